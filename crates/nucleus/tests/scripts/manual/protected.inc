# The manual's file 2 is security-protected. Checking a password is slow by design, so one run has to do.
architectures ebcdic
password reader PASSWORD
permit reader 2 1 1
protect 2 1 1
