"""LightningModules: tensors in, loss out."""
