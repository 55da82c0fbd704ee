      *> An Adabas buffer description, 48 bytes on a 64-bit machine.
      *> Copy it under a level 01 of your own. With a blank location
      *> the buffer follows it; with I, it is at ABD-ADDRESS.
           05  ABD-LENGTH           PIC 9(4)    COMP-5 VALUE 48.
           05  ABD-VERSION          PIC XX      VALUE 'G2'.
           05  ABD-KIND             PIC X       VALUE SPACE.
           05  FILLER               PIC X       VALUE LOW-VALUE.
           05  ABD-LOCATION         PIC X       VALUE SPACE.
           05  FILLER               PIC X(9)    VALUE LOW-VALUES.
           05  ABD-SIZE             PIC 9(18)   COMP-5 VALUE 0.
           05  ABD-SEND             PIC 9(18)   COMP-5 VALUE 0.
           05  ABD-RECEIVED         PIC 9(18)   COMP-5 VALUE 0.
           05  ABD-ADDRESS          USAGE POINTER VALUE NULL.
