early_stopping:
  _target_: pytorch_lightning.callbacks.EarlyStopping
  monitor: validation/loss
  patience: 3 # rounds; a default fit has ten
  check_on_train_epoch_end: true
  strict: false
