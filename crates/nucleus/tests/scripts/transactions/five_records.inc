# File 1 has ISNs 1 to 5, with keys A to E and the value 00. File 2 has ISN 1. No session is open.
define 2 "1,KY,1,A,DE,UQ; 1,XX,2,A; 1,YY,2,A"
N1 fb="KY,XX,YY." rb="A0000"
define 1 "1,KY,1,A,DE,UQ; 1,XX,2,A,DE; 1,YY,2,A"
N1 fb="KY,XX,YY." rb="A0000"
N1 again rb="B0000"
N1 again rb="C0000"
N1 again rb="D0000"
N1 again rb="E0000"
CL
