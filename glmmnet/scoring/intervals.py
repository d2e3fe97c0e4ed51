"""What a forecast says of an outcome that is known only to lie between two bounds."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from glmmnet.distributions.predictive import PredictiveDistribution

LEAST_CHANCE = 1e-9
"""Below this an interval's mean is lost in rounding, so the end nearer the forecast stands for it."""


class Interval(NamedTuple):
    """Each row's two ends, which belong to it. An end is infinite where there is no bound."""

    low: np.ndarray
    high: np.ndarray

    @property
    def bounded(self) -> np.ndarray:
        return np.isfinite(self.low) | np.isfinite(self.high)

    def chances(self, forecast: PredictiveDistribution) -> tuple[np.ndarray, np.ndarray]:
        """P(Y < low) and P(Y <= high)."""
        through = forecast.cdf(self.high)
        at_low = through if np.array_equal(self.low, self.high) else forecast.cdf(self.low)
        return at_low - forecast.chance_at(self.low), through

    def mean(self, forecast: PredictiveDistribution, cap: np.ndarray | float) -> np.ndarray:
        """E[min(Y, cap) | low <= Y <= high]."""
        before, through = self.chances(forecast)
        low, high = np.minimum(self.low, cap), np.minimum(self.high, cap)

        def share_up_to(end: np.ndarray, chance: np.ndarray) -> np.ndarray:
            limited = forecast.limited_mean(np.where(end == -np.inf, 0, end))
            return np.where(end == -np.inf, 0, limited - np.where(np.isfinite(end), end, 0) * (1 - chance))

        chance = through - before
        inside = (share_up_to(high, through) - share_up_to(low, before)) / np.maximum(chance, LEAST_CHANCE)
        return np.where(chance > LEAST_CHANCE, inside.clip(low, high), np.where(before > 0.5, low, high))
