# The Mixed LRMoE paper's simulations. data.simulation=1 or 2 chooses between them.
_target_: glmmnet.datasets.lrmoe.simulate_lrmoe
