_target_: glmmnet.BoostedMixture
