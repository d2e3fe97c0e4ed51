"""One rank's whole fit of a network."""

from __future__ import annotations

from glmmnet.training.ensemble import EnsembleModule
from glmmnet.training.monitor import Monitor
from glmmnet.training.network_module import NetworkModule
from glmmnet.training.network_rows import NetworkRows
from glmmnet.training.recipe import EnsembleRecipe, SingleRecipe
from glmmnet.training.single_network import SingleNetworkModule


def fit_network(monitor: Monitor, share: NetworkRows, recipe: EnsembleRecipe | SingleRecipe) -> NetworkModule:
    """Train by the recipe. The module's predictor and solver end with the fitted values, the same on every rank."""
    share = share.to(monitor.device)
    module = EnsembleModule(share, recipe) if isinstance(recipe, EnsembleRecipe) else SingleNetworkModule(share, recipe)
    module.train_rounds(monitor, share.seed)
    module.eval().finish()
    return module
