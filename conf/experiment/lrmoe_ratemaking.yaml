# Section 5 of the Mixed LRMoE paper, on the Wisconsin property fund's annual losses.
_target_: glmmnet.studies.lrmoe.ratemaking.lrmoe_ratemaking
tiny: {n_policyholders: 150, n_classes: [2], max_epochs: 5}
