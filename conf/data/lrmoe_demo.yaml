# A count and a cost under deductibles and limits. It goes with model=mixed_lrmoe experts=lrmoe_demo.
_target_: glmmnet.datasets.lrmoe.lrmoe_demo
