"""Lightning: the Trainer, batches, callbacks and cross-fitting. Nothing here knows a method."""
