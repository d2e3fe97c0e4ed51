# Members of your own: 'model.models=[glmm,gamm]', or a list of mappings that each have a _target_.
_target_: glmmnet.Blend
