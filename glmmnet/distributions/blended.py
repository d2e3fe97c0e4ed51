"""A mixture of whole predictive distributions, with the same weights in every row."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from torch import Tensor

from glmmnet.distributions.components import Block, Components, GaussianPredictor
from glmmnet.distributions.predictive import PredictiveDistribution
from glmmnet.errors import FitWarning


@dataclass(frozen=True)
class Weighted:
    """Some members, whose weights are all multiplied by ``weight``."""

    part: Components
    weight: float

    def sizes(self) -> Tensor:
        return self.part.sizes()

    def block(self, rows: Tensor, size: int) -> Block:
        block = self.part.block(rows, size)
        return block._replace(log_weight=block.log_weight + math.log(self.weight))


class BlendedDistribution(PredictiveDistribution):
    """Each row's outcome comes from one of ``forecasts``, chosen with these positive ``weights``, which sum to 1."""

    def __init__(self, forecasts: Sequence[PredictiveDistribution], weights: Sequence[float]) -> None:
        self._forecasts, self._weights = forecasts, weights
        super().__init__([Weighted(p, w) for own, w in zip(forecasts, weights, strict=True) for p in own._parts])

    def mean(self) -> np.ndarray:
        """The expected value. Infinite, with a warning, where it does not exist."""
        # Each forecast may have its mean in closed form, which the members of the whole mixture would not show.
        with warnings.catch_warnings(action="ignore", category=FitWarning):
            means = [weight * own.mean() for own, weight in zip(self._forecasts, self._weights, strict=True)]
        return self._warn_if_infinite("mean", np.sum(means, axis=0))

    def log_prob(self, y: ArrayLike) -> np.ndarray:
        """The log density, or the log probability at a point mass."""
        terms = np.array([own.log_prob(y) for own in self._forecasts]) + np.log(self._weights)[:, None]
        if len(self) and (zero := self._per_row("y", y).numpy() == 0).any():
            # Beside a point mass, a density adds nothing to the chance of exactly zero.
            masses = np.array([any(family.has_zero_mass for family in own.families) for own in self._forecasts])
            terms[np.ix_(~masses & masses.any(), zero)] = -np.inf
        return special.logsumexp(terms, axis=0)


def rescaled(forecast: PredictiveDistribution, log_factor: float) -> PredictiveDistribution:
    """A forecast with a ``single_predictor`` under a log link, with every mean multiplied by one factor."""
    part = single_predictor(forecast) if log_factor else None
    return forecast if part is None else PredictiveDistribution([replace(part, eta=part.eta + log_factor)])


def single_predictor(forecast: PredictiveDistribution) -> GaussianPredictor | None:
    """The family and its predictor, if the forecast is nothing more."""
    return forecast._gaussian
