_target_: glmmnet.datasets.public.lgpif_loss
