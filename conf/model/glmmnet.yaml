_target_: glmmnet.GLMMNet
