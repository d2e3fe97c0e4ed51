# French motor claims averaged by policy, with their rating factors.
_target_: glmmnet.datasets.french_severities.fremtpl_average_claims
