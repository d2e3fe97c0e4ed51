_target_: glmmnet.datasets.public.lgpif_inland_marine
