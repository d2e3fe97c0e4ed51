# Section 4.3 of the boosted mixture paper, on its own French motor policies: Table 3 and Figures 1 to 4.
_target_: glmmnet.studies.boosting.severity.boosting_severity
tiny: { models: [constant, boosted_mixing], repeats: 1, n_rows: 1500 }
