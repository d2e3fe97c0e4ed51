_target_: glmmnet.GLMMNet
family: gamma
