# The GLMMNet paper's case study, on Belgian claim amounts. data=... runs it on others.
_target_: glmmnet.studies.glmmnet.severity.glmmnet_severity
tiny:
  data: { _target_: glmmnet.datasets.friedman.simulate_friedman, environment: 2, n_train: 400, n_test: 200, n_levels: 20 }
  models: [glm_one_hot, glmm, glmmnet]
  settings: { glmmnet: { max_epochs: 4 } }
