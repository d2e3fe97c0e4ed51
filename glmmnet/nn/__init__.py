"""Ordinary torch modules, from which the estimators are built: effects, likelihoods, inputs and networks."""

from glmmnet.nn.embeddings import EntityEmbeddings
from glmmnet.nn.feature_encoder import FeatureEncoder
from glmmnet.nn.likelihood_head import LikelihoodHead
from glmmnet.nn.localglmnet import LocalGLMnet
from glmmnet.nn.network import MLP
from glmmnet.nn.neural_gate import NeuralGate
from glmmnet.nn.random_effect import RandomEffect
from glmmnet.nn.transformer import Transformer

__all__ = [
    "MLP",
    "EntityEmbeddings",
    "FeatureEncoder",
    "LikelihoodHead",
    "LocalGLMnet",
    "NeuralGate",
    "RandomEffect",
    "Transformer",
]
