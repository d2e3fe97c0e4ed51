"""The Hydra config, which is installed as glmmnet.conf."""
