# Section 4.3 of the boosted mixture paper, on French motor claims. experiment.policies_path=FILE takes freMTPL2freq.
_target_: glmmnet.studies.boosting.severity.boosting_severity
tiny: { models: [constant, boosted_mixing], repeats: 1, n_rows: 1500 }
