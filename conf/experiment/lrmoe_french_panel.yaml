# Section 5 of the Mixed LRMoE paper, on six years of French motor claim counts.
_target_: glmmnet.studies.lrmoe.ratemaking.lrmoe_french_panel
tiny: {n_policyholders: 150, n_classes: [2], max_epochs: 3}
