# Simulated annual losses, 98% of them zero, at the size of the Mixed LRMoE paper's portfolio.
_target_: glmmnet.datasets.lrmoe.simulate_bodily_injury
