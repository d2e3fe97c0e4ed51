"""One rank's whole fit of a network."""

from __future__ import annotations

from glmmnet.training.batches import RowBatches
from glmmnet.training.callbacks import Review, StopUnlessLearning
from glmmnet.training.ensemble import EnsembleModule
from glmmnet.training.network_module import NetworkModule, Share
from glmmnet.training.recipe import EnsembleRecipe, PaperRecipe
from glmmnet.training.runtime import Monitor
from glmmnet.training.single_network import PaperModule
from glmmnet.training.trainer import train


def fit_network(monitor: Monitor, share: Share, recipe: EnsembleRecipe | PaperRecipe) -> NetworkModule:
    """Train by the recipe. The module's predictor and solver end with the fitted values, the same on every rank."""
    share = share.to(monitor.device)
    module = EnsembleModule(share, recipe) if isinstance(recipe, EnsembleRecipe) else PaperModule(share, recipe)
    batches = RowBatches(module.trained_rows, module.batch_rows, share.seed, monitor.device, module.steps_per_round)
    monitor.expect(module.rounds * module.steps_per_round)
    callbacks = [Review(monitor, patience=module.patience), StopUnlessLearning(monitor, module.rounds)]
    train(module, batches, monitor, module.rounds + module.spare_rounds, callbacks)
    module.finish()
    return module
