defaults:
  - _self_
  - data: simulated
  - model: glmmnet
  - experts: null
  - prior: null
  - network: null
  - optimizer: null
  - scheduler: null
  - callbacks: null
  - trainer: auto
  - logger: tensorboard

# model.NAME=... sets any argument of the estimator.
# data.NAME=... sets target, features, groups, exposure, weights, offset, trials, censoring or truncation;
#   split (random, group, time or none), split_column, test_fraction or test_from;
#   and for data=file, path, test_path, claims_path, key and the options for reading.
# trainer.NAME=... sets an argument of Lightning's Trainer, such as max_epochs, precision or gradient_clip_val.
# -m sweeps over lists of values: -m model=glmmnet,glmm seed=0,1,2
seed: 0
output_dir: null # by default, a new folder under runs/
report: true # write report.html
validation_fraction: 0 # training rows to set aside; their NLL is then what a sweeper is given
resume: null # the folder of an interrupted run, to go on with its own settings
against: null # a column of current prices, or a model's or tariff's file, for the report to compare with
plugins: [] # your own modules or .py files, imported first so that what they register is known
