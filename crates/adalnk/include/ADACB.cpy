      *> The classic Adabas control block, 80 bytes, for
      *>   CALL 'ADABAS' USING ADABAS-CB format record search value isn
      *> Trailing buffers that a command does not use may be left out.
      *> The response overwrites ACB-DATABASE-ID: set it for every call
      *> (0 is the first database in NUCLEUS_DATABASES).
       01  ADABAS-CB.
           05  ACB-CALL-TYPE        PIC X       VALUE X'30'.
           05  FILLER               PIC X       VALUE LOW-VALUE.
           05  ACB-COMMAND          PIC XX      VALUE SPACES.
           05  ACB-COMMAND-ID       PIC X(4)    VALUE SPACES.
           05  ACB-COMMAND-NUMBER   REDEFINES ACB-COMMAND-ID
                                    PIC 9(9)    COMP-5.
           05  ACB-FILE             PIC 9(4)    COMP-5 VALUE 0.
           05  ACB-RESPONSE         PIC 9(4)    COMP-5 VALUE 0.
               88  ACB-OK                       VALUE 0.
               88  ACB-END-OF-FILE              VALUE 3.
               88  ACB-BACKED-OUT               VALUE 9.
               88  ACB-DUPLICATE                VALUE 98 198.
               88  ACB-NO-SUCH-RECORD           VALUE 113.
               88  ACB-HELD-BY-ANOTHER          VALUE 145.
               88  ACB-NOT-ACTIVE               VALUE 148.
               88  ACB-CONNECTION-LOST          VALUE 149.
           05  ACB-DATABASE-ID      REDEFINES ACB-RESPONSE
                                    PIC 9(4)    COMP-5.
           05  ACB-ISN              PIC 9(9)    COMP-5 VALUE 0.
           05  ACB-ISN-LOWER-LIMIT  PIC 9(9)    COMP-5 VALUE 0.
           05  ACB-ISN-QUANTITY     PIC 9(9)    COMP-5 VALUE 0.
           05  ACB-FORMAT-LENGTH    PIC 9(4)    COMP-5 VALUE 0.
           05  ACB-RECORD-LENGTH    PIC 9(4)    COMP-5 VALUE 0.
           05  ACB-SEARCH-LENGTH    PIC 9(4)    COMP-5 VALUE 0.
           05  ACB-VALUE-LENGTH     PIC 9(4)    COMP-5 VALUE 0.
           05  ACB-ISN-LENGTH       PIC 9(4)    COMP-5 VALUE 0.
           05  ACB-OPTION-1         PIC X       VALUE SPACE.
           05  ACB-OPTION-2         PIC X       VALUE SPACE.
           05  ACB-ADDITIONS-1      PIC X(8)    VALUE SPACES.
           05  ACB-ADDITIONS-2.
               10  ACB-COMPRESSED   PIC 9(4)    COMP-5 VALUE 0.
               10  ACB-ERROR-FIELD  REDEFINES ACB-COMPRESSED
                                    PIC XX.
               10  ACB-DECOMPRESSED PIC 9(4)    COMP-5 VALUE 0.
               10  ACB-SUBCODE      REDEFINES ACB-DECOMPRESSED
                                    PIC 9(4)    COMP-5.
           05  ACB-ADDITIONS-3      PIC X(8)    VALUE SPACES.
           05  ACB-ADDITIONS-4      PIC X(8)    VALUE SPACES.
           05  ACB-ADDITIONS-5      PIC X(8)    VALUE SPACES.
           05  ACB-COMMAND-TIME     PIC 9(9)    COMP-5 VALUE 0.
           05  ACB-USER-AREA        PIC X(4)    VALUE SPACES.
