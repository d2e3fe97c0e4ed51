"""A blend's weights, from its members' forecasts of rows that they were not fitted to."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from glmmnet.distributions.blended import BlendedDistribution
from glmmnet.distributions.predictive import PredictiveDistribution
from glmmnet.models.evaluation import censored_losses
from glmmnet.models.records import Record

LEAST_ROWS = 500
FOLDS, MOST_ROWS_FOR_FOLDS = 3, 10_000
MOST_FITTED, MOST_JUDGED = 50_000, 100_000
PULL = 3.0
"""The prior is this many nats times the sum of the weights' logarithms, which is greatest where they are equal."""
WORST_LOSS = 50.0
"""A row counts at most this many nats against one member, beside the best."""


def splits(n_rows: int, seed: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """The rows to fit and the rows to judge. A larger table has enough to judge in one part, and is dear to refit."""
    order = np.random.default_rng(seed).permutation(n_rows)
    if n_rows <= MOST_ROWS_FOR_FOLDS:
        return [(np.flatnonzero(order % FOLDS != at), np.flatnonzero(order % FOLDS == at)) for at in range(FOLDS)]
    cut = min(n_rows - n_rows // FOLDS, MOST_FITTED)
    return [(np.sort(order[:cut]), np.sort(order[cut : cut + MOST_JUDGED]))]


class Evidence(NamedTuple):
    """Each member's ``errors`` of price over the row's standard deviation, and its ``losses``, both (members, rows).

    An error is NaN for a row that is censored or truncated, or that has no variance.
    """

    errors: np.ndarray
    losses: np.ndarray

    @classmethod
    def of(cls, forecasts: Sequence[PredictiveDistribution], record: Record) -> Evidence:
        variance = BlendedDistribution(forecasts, [1 / len(forecasts)] * len(forecasts)).variance()
        usable = record.exact & ~record.bounds.truncated.numpy() & np.isfinite(variance) & (variance > 0)
        errors = (record.bounds.low.numpy() - [own.mean() for own in forecasts]) / np.sqrt(variance)
        return cls(np.where(usable, errors, np.nan), np.array([censored_losses(own, record) for own in forecasts]))

    @classmethod
    def joined(cls, parts: Sequence[Evidence]) -> Evidence:
        return cls(*(np.concatenate(values, axis=1) for values in zip(*parts, strict=True)))

    def loss(self, weights: np.ndarray) -> float:
        """The mixture's mean negative log-likelihood."""
        return float(-special.logsumexp(np.log(weights)[:, None] - self.losses, axis=0).mean())

    def weights(self) -> np.ndarray:
        """Those that give the best prices or, where some row has no error, the best likelihood."""
        if np.isfinite(self.errors).all():
            # This is the quasi-likelihood about the equal blend, with Pearson's dispersion, so that a heavy tail does
            # not pass for evidence. The full likelihood would sooner reward a member's spread than its prices.
            products = self.errors @ self.errors.T
            products = products / max(products.diagonal().min() / self.errors.shape[1], 1e-300)
            return _best(lambda weights: (weights @ products @ weights / 2, products @ weights), len(products))
        behind = np.nan_to_num(self.losses - self.losses.min(0), nan=0)
        chances = np.exp(-behind.clip(max=WORST_LOSS))
        return _best(
            lambda weights: (-np.log(weights @ chances).sum(), -chances @ (1 / (weights @ chances))), len(behind)
        )


def _best(loss: Callable[[np.ndarray], tuple[float, np.ndarray]], count: int) -> np.ndarray:
    """The weights that minimise a convex loss in nats, which comes with its gradient, under the pull toward equal."""

    def penalised(logits: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = loss(weights := special.softmax(logits))
        slopes = weights * (gradient - weights @ gradient) - PULL * (1 - count * weights)
        return value - PULL * special.log_softmax(logits).sum(), slopes

    found = optimize.minimize(penalised, np.zeros(count), jac=True, bounds=[(-15, 15)] * count, tol=1e-13)
    return special.softmax(found.x)
