_target_: glmmnet.GLMMNet
family: poisson
