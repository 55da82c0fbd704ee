      *> A batch program on CALL 'ADABAS', with both control blocks.
      *> Its argument is an empty file defined from staff.fdt.
      *> With -D BIG-ENDIAN its binary fields are COMP, as in source
      *> from a mainframe; run it with NUCLEUS_BYTE_ORDER=big.
       IDENTIFICATION DIVISION.
       PROGRAM-ID. STAFF.
       >>IF BIG-ENDIAN IS DEFINED
       REPLACE ==COMP-5== BY ==COMP==.
       >>END-IF

       DATA DIVISION.
       WORKING-STORAGE SECTION.
       COPY ADACB.
       COPY ADACBX.
       01  FORMAT-ABD.
           COPY ADAABD.
           05  FILLER               PIC X(6)    VALUE 'AB,AD.'.
       01  RECORD-ABD.
           COPY ADAABD.
       01  RESERVED-WORD            PIC X(4)    VALUE LOW-VALUES.
       01  TOKEN                    PIC X(4)    VALUE LOW-VALUES.

       01  FORMAT-BUFFER            PIC X(32).
       01  RECORD-BUFFER.
           05  STAFF-ID             PIC 9(4).
           05  NAME-AND-SALARY.
               10  STAFF-NAME       PIC X(10).
               10  SALARY           PIC S9(9)   COMP-5.
           05  CITY                 PIC X(10).
       01  PACKED-BUFFER            REDEFINES RECORD-BUFFER.
           05  PACKED-SALARY        PIC S9(7)   COMP-3.
       01  SEARCH-BUFFER            PIC X(16).
       01  VALUE-BUFFER             PIC X(10).
       01  ISN-BUFFER.
           05  FOUND-ISN            PIC 9(9)    COMP-5 OCCURS 4.

       01  PEOPLE                   VALUE
           'NOVAK     OSLO      BERG      LAGOS     TANAKA    OSLO'.
           05  PERSON               OCCURS 3.
               10  PERSON-NAME      PIC X(10).
               10  PERSON-CITY      PIC X(10).
       01  FILE-ARGUMENT            PIC X(5).
       01  N                        PIC 9(4).
       01  WHAT                     PIC X(30).
       01  EXPECTED                 PIC X(40).
       01  ACTUAL                   PIC X(40).
       01  NEXT-COLUMN              PIC 99.

       PROCEDURE DIVISION.
           ACCEPT FILE-ARGUMENT FROM ARGUMENT-VALUE
           MOVE FUNCTION NUMVAL(FILE-ARGUMENT) TO ACB-FILE ACBX-FILE
           MOVE LENGTH OF FORMAT-BUFFER TO ACB-FORMAT-LENGTH
           MOVE LENGTH OF RECORD-BUFFER TO ACB-RECORD-LENGTH
           MOVE LENGTH OF SEARCH-BUFFER TO ACB-SEARCH-LENGTH
           MOVE LENGTH OF VALUE-BUFFER TO ACB-VALUE-LENGTH
           MOVE LENGTH OF ISN-BUFFER TO ACB-ISN-LENGTH

           MOVE 'OP' TO ACB-COMMAND
           MOVE 'UPD.' TO RECORD-BUFFER
           PERFORM CALL-AND-SUCCEED
           PERFORM STORE-PEOPLE
           PERFORM FIND-BY-CITY
           PERFORM READ-BY-NAME
           PERFORM RAISE-SALARY
           PERFORM DELETE-AND-BACK-OUT
           PERFORM READ-EXTENDED
           MOVE 'CL' TO ACB-COMMAND
           PERFORM CALL-WITHOUT-BUFFERS
           STOP RUN RETURNING 0.

       STORE-PEOPLE.
           MOVE 'AA,AB,AD,AC.' TO FORMAT-BUFFER
           MOVE 'N1' TO ACB-COMMAND
           PERFORM VARYING N FROM 1 BY 1 UNTIL N > 3
               MOVE N TO STAFF-ID
               MOVE PERSON-NAME(N) TO STAFF-NAME
               MOVE PERSON-CITY(N) TO CITY
               COMPUTE SALARY = 1000 * N
               PERFORM CALL-AND-SUCCEED
           END-PERFORM
           MOVE 'ET' TO ACB-COMMAND
           PERFORM CALL-WITHOUT-BUFFERS.

       FIND-BY-CITY.
           MOVE 'S1' TO ACB-COMMAND
           MOVE 'AC.' TO SEARCH-BUFFER
           MOVE 'OSLO' TO VALUE-BUFFER
           MOVE 0 TO ACB-ISN-LOWER-LIMIT
           PERFORM CALL-AND-SUCCEED
           MOVE 'find' TO WHAT
           MOVE '0213 NOVAK' TO EXPECTED
           COMPUTE N = 100 * ACB-ISN-QUANTITY
               + 10 * FOUND-ISN(1) + FOUND-ISN(2)
           STRING N ' ' STAFF-NAME DELIMITED SIZE INTO ACTUAL
           PERFORM CHECK-RESULT.

       READ-BY-NAME.
           MOVE 'L3' TO ACB-COMMAND
           MOVE 'NAME' TO ACB-COMMAND-ID
           MOVE 'AB' TO ACB-ADDITIONS-1
           MOVE 1 TO NEXT-COLUMN
           PERFORM CALL-ADABAS
           PERFORM UNTIL NOT ACB-OK
               STRING STAFF-NAME DELIMITED SPACE ',' DELIMITED SIZE
                   INTO ACTUAL POINTER NEXT-COLUMN
               PERFORM CALL-ADABAS
           END-PERFORM
           MOVE ACB-RESPONSE TO N
           STRING N DELIMITED SIZE INTO ACTUAL POINTER NEXT-COLUMN
           MOVE SPACES TO ACB-COMMAND-ID ACB-ADDITIONS-1
           MOVE 'read logical' TO WHAT
           MOVE 'BERG,NOVAK,TANAKA,0003' TO EXPECTED
           PERFORM CHECK-RESULT.

      *> The program wants packed decimal; the file holds an integer.
       RAISE-SALARY.
           MOVE 'AD,4,P.' TO FORMAT-BUFFER
           MOVE 'L4' TO ACB-COMMAND
           MOVE 2 TO ACB-ISN
           PERFORM CALL-AND-SUCCEED
           ADD 345 TO PACKED-SALARY
           MOVE 'A1' TO ACB-COMMAND
           PERFORM CALL-AND-SUCCEED
           MOVE 'ET' TO ACB-COMMAND
           PERFORM CALL-WITHOUT-BUFFERS.

       DELETE-AND-BACK-OUT.
           MOVE 'E1' TO ACB-COMMAND
           MOVE 2 TO ACB-ISN
           PERFORM CALL-WITHOUT-BUFFERS
           MOVE 'L1' TO ACB-COMMAND
           PERFORM CALL-ADABAS
           MOVE 'delete' TO WHAT
           MOVE '0113' TO EXPECTED
           MOVE ACB-RESPONSE TO N
           MOVE N TO ACTUAL
           PERFORM CHECK-RESULT
           MOVE 'BT' TO ACB-COMMAND
           PERFORM CALL-WITHOUT-BUFFERS.

      *> The format follows its ABD; the record's ABD points to it.
       READ-EXTENDED.
           MOVE 'F' TO ABD-KIND OF FORMAT-ABD
           MOVE 6 TO ABD-SIZE OF FORMAT-ABD ABD-SEND OF FORMAT-ABD
           MOVE 'R' TO ABD-KIND OF RECORD-ABD
           MOVE 'I' TO ABD-LOCATION OF RECORD-ABD
           MOVE LENGTH OF NAME-AND-SALARY TO ABD-SIZE OF RECORD-ABD
           SET ABD-ADDRESS OF RECORD-ABD TO ADDRESS OF NAME-AND-SALARY
           MOVE 'L1' TO ACBX-COMMAND
           MOVE 2 TO ACBX-ISN
           CALL 'ADABAS' USING ADABAS-CBX RESERVED-WORD TOKEN
               FORMAT-ABD RECORD-ABD
           MOVE 'update, backout and ACBX' TO WHAT
           MOVE 'BERG      2345 0014' TO EXPECTED
           MOVE STAFF-NAME TO ACTUAL
           MOVE SALARY TO N
           MOVE N TO ACTUAL(11:4)
           MOVE ABD-RECEIVED OF RECORD-ABD TO N
           MOVE N TO ACTUAL(16:4)
           PERFORM CHECK-RESULT.

       CALL-ADABAS.
           MOVE 12 TO ACB-DATABASE-ID
           CALL 'ADABAS' USING ADABAS-CB FORMAT-BUFFER RECORD-BUFFER
               SEARCH-BUFFER VALUE-BUFFER ISN-BUFFER.

       CALL-AND-SUCCEED.
           PERFORM CALL-ADABAS
           PERFORM CHECK-RESPONSE.

       CALL-WITHOUT-BUFFERS.
           MOVE 12 TO ACB-DATABASE-ID
           CALL 'ADABAS' USING ADABAS-CB
           PERFORM CHECK-RESPONSE.

       CHECK-RESPONSE.
           IF NOT ACB-OK
               DISPLAY ACB-COMMAND ': response ' ACB-RESPONSE
                   ', subcode ' ACB-SUBCODE UPON SYSERR
               STOP RUN RETURNING 1
           END-IF.

       CHECK-RESULT.
           IF ACTUAL NOT = EXPECTED
               DISPLAY FUNCTION TRIM(WHAT) ': expected ' EXPECTED
                   ', got ' ACTUAL UPON SYSERR
               STOP RUN RETURNING 1
           END-IF
           DISPLAY 'ok ' FUNCTION TRIM(WHAT)
           MOVE SPACES TO ACTUAL.
