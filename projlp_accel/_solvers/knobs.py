O=dict(V=0,hb=.5,hm=1e-2,hf=.03,he=.45,wy=1e-2,wz=1e-2,cg=1e-5)
