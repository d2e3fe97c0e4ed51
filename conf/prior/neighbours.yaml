# Adjacent levels share experience. prior.pairs is a file of two columns; it also takes prior.sd and prior.groups.
_target_: glmmnet.priors.Neighbours
