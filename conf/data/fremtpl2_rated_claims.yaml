# freMTPL2sev averaged by policy, with the rating factors of freMTPL2freq: the boosted mixture paper's policies.
_target_: glmmnet.datasets.french_severities.fremtpl2_rated_claims
