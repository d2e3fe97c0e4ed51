# The GLMMNet paper's simulation study. experiment.samples_dir=FOLDER runs it on the authors' own samples.
_target_: glmmnet.studies.glmmnet.simulations.glmmnet_simulations
tiny:
  environments: [6]
  models: [glm_one_hot, gbm_glmm, glmm, entity_embedding_paper, glmmnet]
  repeats: 2
  n_train: 400
  n_test: 200
  settings: { entity_embedding_paper: { max_epochs: 3 }, glmmnet: { max_epochs: 4 } }
