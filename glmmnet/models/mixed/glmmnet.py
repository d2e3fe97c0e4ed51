"""GLMMNet: a network of the rating factors, plus Gaussian random effects."""

from __future__ import annotations

from dataclasses import dataclass

from torch import Tensor

from glmmnet.models.base import Training
from glmmnet.models.mixed.base import MixedEstimator
from glmmnet.models.neural import NeuralEstimator
from glmmnet.solvers.designs import Intercept
from glmmnet.tables.schema import Rows


@dataclass(kw_only=True, repr=False, eq=False)
class GLMMNet(NeuralEstimator, MixedEstimator):
    """The predictor is a network of the features plus one random effect for each group, inferred variationally.

    It takes the column roles, ``family``, ``link``, ``power``, ``prior_sd`` and the network's settings, which
    docs/models/glmmnet.md lists. ``GLMMNet(recipe="paper", prior_sd=0.1)`` is the paper's own recipe.

    After fitting: ``random_effects()``, ``group_sd_``, ``dispersion_`` and ``history_``.
    """

    def _fit(self, training: Training) -> None:
        recipe, data = self._recipe(), self._training_observations(training)
        self._keep(self._train(training, recipe, self._start_solver(data, Intercept()), self._effects))

    def _fixed_part(self, rows: Rows) -> Tensor:
        return self._network_part(rows)
