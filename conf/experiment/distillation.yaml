# What a model loses as a tariff, on the league's tasks: experiment.model=blend
_target_: glmmnet.studies.league.distillation.distillation
tiny: { model: glmm, tasks: [belgian_severity] }
