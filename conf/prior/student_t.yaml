# For a few levels far from the rest. It takes prior.df, prior.sd and prior.groups.
_target_: glmmnet.priors.StudentT
