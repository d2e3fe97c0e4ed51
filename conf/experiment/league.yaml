# Our models beside tuned rivals on seven real portfolios: 'experiment.models=[glmmnet,glmm]' 'experiment.tasks=[belgian]'
_target_: glmmnet.studies.league.study.league
tiny: { tasks: [belgian_severity], models: [glmm], rivals: [lightgbm] }
