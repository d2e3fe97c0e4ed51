# Partial dependence of a boosted mixture's parts on any data=. experiment.model_path=FILE takes a saved model.
_target_: glmmnet.studies.boosting.dependence.boosted_dependence
tiny: { features: [x1] }
