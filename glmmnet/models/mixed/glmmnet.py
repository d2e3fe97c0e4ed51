"""GLMMNet: a network of the rating factors, plus Gaussian random effects."""

from __future__ import annotations

from dataclasses import dataclass

from glmmnet.errors import InputError
from glmmnet.models.base import Training
from glmmnet.models.mixed.base import MixedEstimator
from glmmnet.models.mixed.level_features import level_axes
from glmmnet.models.neural import NeuralEstimator
from glmmnet.priors import Normal
from glmmnet.solvers.table_terms import TableTerm


@dataclass(kw_only=True, repr=False, eq=False)
class GLMMNet(NeuralEstimator, MixedEstimator):
    """The predictor is a network of the features plus one random effect for each group, inferred variationally.

    It takes the column roles, ``family``, ``link``, ``power``, ``prior_sd`` and the network's settings, which
    docs/models/glmmnet.md lists. ``GLMMNet(recipe="paper", prior_sd=0.1)`` is the paper's own recipe.

    After fitting: ``random_effects()``, ``group_sd_``, ``dispersion_`` and ``history_``.
    """

    def _fit(self, training: Training) -> None:
        recipe = self._recipe(training.monitor.runtime.trainer)
        rows, data = training.rows, self._training_observations(training)
        paper = self.recipe == "paper"
        if paper and (self._slopes() or any(type(prior) is not Normal for prior in self._priors().values())):
            raise InputError("recipe='paper' has independent normal intercepts alone. Use the default recipe.")
        mean = self._mean_plan(rows, data, sorted(set().union(*self._slopes().values())), nest=not paper)
        # The effects would explain a level's own feature before the network could, and then leave it nothing to learn.
        # As a table it is solved together with them.
        axes = [] if paper else level_axes(*self.schema_.narrowed(rows, self._own_features()))
        mean.tables = [TableTerm.of_feature(self.schema_, rows, axis, self.family_.pooling) for axis in axes]
        self._train(training, recipe, data, mean)
