# ISN     1     2     3     4     5     6     7
# TN      OSLO  BERN  OSLO  ROME  BERN  OSLO  (null)
# NR      30    -5    10    -20   10    0     7
# ID      A     B     C     D     E     F     G
define 3 "1,ID,1,A,DE,UQ; 1,TN,4,A,DE,NU; 1,NR,2,F,DE; 1,TX,1,A; PH=PHON(TN)"
N1 fb="ID,TN,NR,TX." rb="AOSLO"+i16(30)+"x"
N1 again             rb="BBERN"+i16(-5)+"y"
N1 again             rb="COSLO"+i16(10)+"y"
N1 again             rb="DROME"+i16(-20)+"x"
N1 again             rb="EBERN"+i16(10)+"x"
N1 again             rb="FOSLO"+i16(0)+"z"
N1 again             rb="G    "+i16(7)+"z"
ET
