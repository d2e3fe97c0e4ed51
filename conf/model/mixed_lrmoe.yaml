_target_: glmmnet.MixedLRMoE
