O=dict(V=0,wy=1e-2,wz=1e-2,cg=1e-5)
