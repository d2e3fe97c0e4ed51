_target_: glmmnet.GAMM
family: poisson
