# Nearby levels share experience. It takes prior.coordinates, prior.degrees, prior.sd and prior.groups.
_target_: glmmnet.priors.Spatial
