_target_: glmmnet.datasets.public.fremtpl_severity
