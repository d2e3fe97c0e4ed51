# freMTPL2sev averaged by policy. data.policies_path=FILE joins the rating factors of your copy of freMTPL2freq.
_target_: glmmnet.datasets.french_severities.fremtpl2_average_claims
