# Your own models on your own data: data=file data.path=... experiment.family=... 'experiment.models=[glmmnet,glmm]'
_target_: glmmnet.studies.compare.compare
tiny:
  data: { _target_: glmmnet.datasets.friedman.simulate_friedman, n_train: 400, n_test: 200, n_levels: 20 }
  models: [glmm, glm_ignore, gbm_glmm, lightgbm]
