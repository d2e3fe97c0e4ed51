# Keeps the best round's Lightning checkpoint in the run folder.
model_checkpoint:
  _target_: pytorch_lightning.callbacks.ModelCheckpoint
  monitor: validation/loss
  filename: best
  save_on_train_epoch_end: true
