"""LightningModules and a data module, for a Trainer of one's own. docs/extending.md has an example."""

from glmmnet.models.embedding.module import EntityEmbeddingModule
from glmmnet.models.lrmoe.module import MixedLRMoEModule
from glmmnet.models.mixed.module import GLMMNetModule
from glmmnet.models.policy_data import PolicyDataModule

__all__ = ["EntityEmbeddingModule", "GLMMNetModule", "MixedLRMoEModule", "PolicyDataModule"]
