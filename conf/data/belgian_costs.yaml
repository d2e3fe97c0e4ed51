_target_: glmmnet.datasets.public.bemtpl97_costs
