"""Scores of a predictive distribution, as torchmetrics metrics that can be fed in batches."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor
from torchmetrics import Metric, MetricCollection
from torchmetrics.utilities import dim_zero_cat

from glmmnet.distributions.predictive import PredictiveDistribution
from glmmnet.errors import require_choice
from glmmnet.scoring.lorenz import ordered_lorenz


class Outcomes:
    """Some rows' forecasts beside what happened. ``levels`` are codes of a group, from 0; the rest default to 1."""

    def __init__(
        self,
        forecast: PredictiveDistribution,
        y: ArrayLike,
        weights: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        levels: ArrayLike | None = None,
    ) -> None:
        self.forecast, self.y = forecast, np.array(y, dtype=float)
        self.weights, self.exposure, self.levels = (
            np.ones_like(self.y) if values is None else np.array(values, dtype=float)
            for values in (weights, exposure, levels)
        )

    @cached_property
    def mean(self) -> np.ndarray:
        return self.forecast.mean()


Column = Callable[[Outcomes], np.ndarray]


class Ratio(Metric):
    """One sum over the rows divided by another, to a ``power``."""

    full_state_update = False
    sums: Tensor

    def __init__(self, above: Column, below: Column, power: float = 1.0) -> None:
        super().__init__()
        self.above, self.below, self.power = above, below, power
        self.add_state("sums", torch.zeros(2, dtype=torch.float64), dist_reduce_fx="sum")

    def update(self, outcomes: Outcomes) -> None:
        self.sums += self.sums.new_tensor([self.above(outcomes).sum(), self.below(outcomes).sum()])

    def compute(self) -> Tensor:
        return (self.sums[0] / self.sums[1]) ** self.power


class OfAllRows(Metric):
    """A score that needs every row at once: ``reduce`` is called with the ``columns``."""

    full_state_update = False
    kept: list[Tensor]

    def __init__(self, reduce: Callable[..., Any], columns: Callable[[Outcomes], Iterable[np.ndarray]]) -> None:
        super().__init__()
        self.reduce, self.columns = reduce, columns
        self.add_state("kept", [], dist_reduce_fx="cat")

    def update(self, outcomes: Outcomes) -> None:
        self.kept.append(torch.from_numpy(np.column_stack(list(self.columns(outcomes)))))

    def compute(self) -> Tensor:
        return torch.tensor(self.reduce(*dim_zero_cat(self.kept).cpu().numpy().T), dtype=torch.float64)


def _rmse_of_level_means(errors: np.ndarray, weights: np.ndarray, levels: np.ndarray) -> float:
    codes = np.unique(levels, return_inverse=True)[1]
    return math.sqrt(np.mean((np.bincount(codes, errors * weights) / np.bincount(codes, weights)) ** 2))


def _gini(loss: np.ndarray, premium: np.ndarray, base: np.ndarray) -> float:
    return ordered_lorenz(loss, premium, base).gini if loss.sum() > 0 else math.nan


def _weighted_mean(values: Column, power: float = 1.0) -> Metric:
    return Ratio(lambda rows: rows.weights * values(rows), lambda rows: rows.weights, power)


def _plain_mean(values: Column) -> Metric:
    return Ratio(values, lambda rows: np.ones_like(rows.y))


METRICS: dict[str, Callable[[], Metric]] = {
    "rmse": lambda: _weighted_mean(lambda rows: (rows.y - rows.mean) ** 2, power=0.5),
    "mae": lambda: _weighted_mean(lambda rows: np.abs(rows.y - rows.mean)),
    "median_ae": lambda: OfAllRows(np.median, lambda rows: [np.abs(rows.y - rows.forecast.quantile(0.5))]),
    "category_rmse": lambda: OfAllRows(_rmse_of_level_means, lambda r: [r.y - r.mean, r.weights, r.levels]),
    # A row's distribution already narrows with its weight, so these two count each row once.
    "crps": lambda: _plain_mean(lambda rows: rows.forecast.crps(rows.y)),
    "nll": lambda: _plain_mean(lambda rows: -rows.forecast.log_prob(rows.y)),
    "deviance": lambda: _weighted_mean(lambda rows: rows.forecast.deviance(rows.y)),
    "gini": lambda: OfAllRows(_gini, lambda r: [r.weights * r.y, r.weights * r.mean, r.weights * r.exposure]),
    "predicted_over_actual": lambda: Ratio(lambda r: r.weights * r.mean, lambda r: r.weights * r.y),
}


def metric_collection(names: Iterable[str] = METRICS) -> MetricCollection:
    """The named metrics. Call ``update`` with each batch's ``Outcomes``, and then ``compute``."""
    chosen = list(names)
    for name in chosen:
        require_choice("A score", name, METRICS)
    return MetricCollection({name: METRICS[name]() for name in chosen}, compute_groups=False)


def score(
    forecast: PredictiveDistribution,
    y: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    exposure: ArrayLike | None = None,
    levels: ArrayLike | None = None,
    names: Iterable[str] = METRICS,
) -> dict[str, float]:
    """The named scores. One that has no meaning on these rows, such as a Gini index with no losses, is left out."""
    chosen = [name for name in names if name != "category_rmse" or levels is not None]
    metrics = metric_collection(chosen)
    with np.errstate(invalid="ignore"):
        metrics.update(Outcomes(forecast, y, weights, exposure, levels))
        values = metrics.compute()
    return {name: float(values[name]) for name in chosen if not values[name].isnan()}
