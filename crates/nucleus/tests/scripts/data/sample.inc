# File 1 has the fields of the manual's examples, and one each of NC, LA, LB and DT.
define 1 "1,GA; 2,AA,8,A,DE,NU; 2,AB,2,P,DE,NU; 1,AC,20,A,NU; 1,MF,3,A,MU,DE,NU"
  "1,GB,PE; 2,BA,1,B,DE,NU; 2,BB,5,P,NU; 2,BC,10,A,NU; 1,GC,PE; 2,CA,7,A,DE,NU; 2,CB,10,A,MU,NU"
  "1,NF,2,F,NC,DE; 1,LX,0,A,LA,NU; 1,L1,0,A,LB,NV,NB,NU; 1,DA,8,U,NU,DT=E(DATE)"
N1 fb="AA,2,AB,AC,5,MF1-2,BA1-2,BB1-2,2,BC1-2,1,CA1-2,1,CB1(1-2),1,CB2(1),1,LX,2,L1,10,DA."
  rb="K1"+x'025C'+"HELLO"+"ABCDEF"+x'0102'+x'500C007D'+"XY"+"PQ"+"UV"+"W"+"HI"+"0123456789"+"20081231"
  => isn=1
N1 fb="AA,2,AB,MF1,BA1,NF." rb="K2"+x'030C'+"DEF"+x'02'+i16(0)  => isn=2
N1 fb="AA,2,AB,NF."         rb="K3"+x'005D'+i16(7)              => isn=3
ET
