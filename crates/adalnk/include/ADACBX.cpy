      *> The extended Adabas control block, 192 bytes, for
      *>   CALL 'ADABAS' USING ADABAS-CBX reserved token abd abd ...
      *> where reserved and token are any four bytes (GnuCOBOL only), or
      *>   CALL 'ADABASX' USING ADABAS-CBX BY VALUE count
      *>                        BY REFERENCE table-of-abd-pointers
       01  ADABAS-CBX.
           05  FILLER               PIC XX      VALUE LOW-VALUES.
           05  ACBX-VERSION         PIC XX      VALUE 'F2'.
           05  ACBX-LENGTH          PIC 9(4)    COMP-5 VALUE 192.
           05  ACBX-COMMAND         PIC XX      VALUE SPACES.
           05  FILLER               PIC XX      VALUE LOW-VALUES.
           05  ACBX-RESPONSE        PIC 9(4)    COMP-5 VALUE 0.
           05  ACBX-COMMAND-ID      PIC X(4)    VALUE SPACES.
           05  ACBX-DATABASE-ID     PIC 9(9)    COMP-5 VALUE 0.
           05  ACBX-FILE            PIC 9(9)    COMP-5 VALUE 0.
           05  ACBX-ISN             PIC 9(18)   COMP-5 VALUE 0.
           05  ACBX-ISN-LOWER-LIMIT PIC 9(18)   COMP-5 VALUE 0.
           05  ACBX-ISN-QUANTITY    PIC 9(18)   COMP-5 VALUE 0.
           05  ACBX-OPTIONS                     VALUE SPACES.
               10  ACBX-OPTION      PIC X       OCCURS 8.
           05  ACBX-ADDITIONS-1     PIC X(8)    VALUE SPACES.
           05  ACBX-ADDITIONS-2     PIC X(4)    VALUE LOW-VALUES.
           05  ACBX-ADDITIONS-3     PIC X(8)    VALUE SPACES.
           05  ACBX-ADDITIONS-4     PIC X(8)    VALUE SPACES.
           05  ACBX-ADDITIONS-5     PIC X(8)    VALUE SPACES.
           05  FILLER               PIC X(12)   VALUE LOW-VALUES.
           05  ACBX-ERROR-OFFSET    PIC 9(18)   COMP-5 VALUE 0.
           05  ACBX-ERROR-FIELD     PIC XX      VALUE LOW-VALUES.
           05  ACBX-SUBCODE         PIC 9(4)    COMP-5 VALUE 0.
           05  ACBX-ERROR-BUFFER    PIC X       VALUE LOW-VALUE.
           05  FILLER               PIC X       VALUE LOW-VALUE.
           05  ACBX-ERROR-BUFFER-NO PIC 9(4)    COMP-5 VALUE 0.
           05  FILLER               PIC X(8)    VALUE LOW-VALUES.
           05  ACBX-COMPRESSED      PIC 9(18)   COMP-5 VALUE 0.
           05  ACBX-DECOMPRESSED    PIC 9(18)   COMP-5 VALUE 0.
           05  ACBX-COMMAND-TIME    PIC 9(18)   COMP-5 VALUE 0.
           05  ACBX-USER-AREA       PIC X(16)   VALUE SPACES.
           05  ACBX-SESSION-TIME    PIC 9(18)   COMP-5 VALUE 0.
           05  FILLER               PIC X(16)   VALUE LOW-VALUES.
