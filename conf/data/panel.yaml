_target_: glmmnet.datasets.public.fremotor_panel
