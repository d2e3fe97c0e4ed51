"""One response's forecasts beside its outcomes: what every figure and score of the report starts from."""

from __future__ import annotations

import warnings
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from glmmnet.distributions.predictive import PredictiveDistribution
from glmmnet.errors import FitWarning, InputError, listing
from glmmnet.models.base import Estimator
from glmmnet.models.evaluation import record_of
from glmmnet.models.targets import UNNAMED, as_targets, exposed_rows
from glmmnet.scoring.intervals import Interval
from glmmnet.tables.checks import as_table, column, refuse_rows

CAP_QUANTILE = 0.995
"""Where a mean is infinite, outcomes and forecasts are both capped at this quantile of the outcomes."""
PIT_SEED = 2_718_281
"""Not a seed that a user is likely to simulate rows with, which would tie the PIT's draws to their features."""
_SIZES = ("weights", "exposure", "trials")


def outcome_of(model: Estimator, table: pd.DataFrame, y: Any, response: str) -> pd.Series:
    """One response's column of ``y``, by name or else by position."""
    targets, responses = as_targets(y, table), model.schema_.targets
    if response not in targets and targets.shape[1] != len(responses):
        raise InputError(f"y has {targets.shape[1]} columns, but the model's responses are: {listing(responses)}.")
    return targets[response] if response in targets else targets.iloc[:, responses.index(response)]


class Review:
    """A fitted model on the rows ``X``, whose outcomes are ``y``. With several responses, name the one wanted.

    Each array has one value a row. ``size`` is how much risk the row stands for, so that weights × value, summed,
    over the summed size is a rate. Rows with no exposure are left out, and ``kept`` marks the others.
    """

    def __init__(self, model: Estimator, X: Any, y: Any, response: str | None = None) -> None:
        check_is_fitted(model)
        table = as_table(X)
        self.kept = exposed_rows(table, y := as_targets(y, table), model.schema_.amounts)
        self.model, self.table, y = (model, table, y) if self.kept.all() else (model, table[self.kept], y[self.kept])
        self.forecast = model.predict_distribution(self.table, response)
        self.response = model.schema_.targets[0] if response is None else response
        self.outcome = outcome = outcome_of(model, self.table, y, self.response)
        self.name = self.response if self.response != UNNAMED else "target"
        self.rows = model.schema_.encode(self.table)

        low, high, floor, ceiling = (
            ends.numpy() for ends in record_of(model, self.table, outcome, self.response).bounds
        )
        refuse_rows(np.isnan(low), outcome, "is the target, so it cannot be blank", "Remove those rows.")
        self.exact, self.known, self.window = low == high, Interval(low, high), Interval(floor, ceiling)
        self.y = np.where(self.exact, low, np.nan)

        usable = self.forecast.roles | {"offset"}
        self.roles: dict[str, Any] = {
            role: name
            for role, name in model.schema_.amounts.items()
            if getattr(self.rows, role) is not None and role in usable
        }
        self.weights, self.exposure, trials = (
            getattr(self.rows, role) if role in self.roles else np.ones(len(self.table)) for role in _SIZES
        )
        self.size = self.weights * self.exposure * trials

    def column(self, name: str) -> pd.Series:
        return column(self.table, name, "a feature or group")

    @property
    def size_name(self) -> str:
        return next((role for role in ("exposure", "trials", "weights") if role in self.roles), "rows")

    @property
    def rate_name(self) -> str:
        units = {"exposure": " per unit of exposure", "trials": " per trial"}
        return ("capped " if self.cap < np.inf else "") + self.name + units.get(self.size_name, "")

    @cached_property
    def mean(self) -> np.ndarray:
        with warnings.catch_warnings(action="ignore", category=FitWarning):
            return self.forecast.mean()

    @cached_property
    def cap(self) -> float:
        """The limit under which outcomes are compared with forecasts. It is infinite unless a mean is."""
        if np.isfinite(self.mean).all():
            return np.inf
        seen = np.concatenate([self.known.low, self.known.high])
        seen = seen[np.isfinite(seen) & (seen > 0)]
        return float(f"{np.quantile(seen, CAP_QUANTILE):.2g}") if len(seen) else 1.0

    def price(self, forecast: PredictiveDistribution) -> np.ndarray:
        """The mean of any forecast of this response, under the cap."""
        with warnings.catch_warnings(action="ignore", category=FitWarning):
            return forecast.mean() if self.cap == np.inf else forecast.limited_mean(self.cap)

    @cached_property
    def premium(self) -> np.ndarray:
        """Each row's price, from the ground up."""
        return self.mean if self.cap == np.inf else self.price(self.forecast)

    @cached_property
    def expected(self) -> np.ndarray:
        """The premium, given that a truncated row came to be recorded."""
        if not self.window.bounded.any():
            return self.premium
        return np.where(self.window.bounded, self.window.mean(self.forecast, self.cap), self.premium)

    @cached_property
    def actual(self) -> np.ndarray:
        """The outcome under the cap. A censored row counts for what the model expects within its interval."""
        capped = np.minimum(self.y, self.cap)
        return capped if self.exact.all() else np.where(self.exact, capped, self.known.mean(self.forecast, self.cap))

    @cached_property
    def noise(self) -> np.ndarray:
        """The variance of actual less expected. It is the model's own, unless that ignores the rows' bounds or is
        so much wider than the errors that it would excuse any of them; then it is the squared error."""
        with warnings.catch_warnings(action="ignore", category=FitWarning):
            variance, squares = self.forecast.variance(), (self.actual - self.expected) ** 2
        plain = self.exact.all() and not self.window.bounded.any()
        return variance if plain and variance.sum() <= 10 * squares.sum() else squares

    @cached_property
    def pit(self) -> np.ndarray:
        """Each outcome's place in its forecast, from 0 to 1, drawn at random over a point mass or a censoring
        interval, and measured within any truncation bounds. It is uniform if the model is right."""
        before, through = self.known.chances(self.forecast)
        place = before + np.random.default_rng(PIT_SEED).random(len(before)) * (through - before)
        if self.window.bounded.any():
            first, last = self.window.chances(self.forecast)
            place = (place - first) / np.maximum(last - first, np.finfo(float).tiny)
        return place.clip(0, 1)

    def totals(self, codes: np.ndarray, count: int) -> pd.DataFrame:
        """For each of ``count`` cells: its size, its actual and expected rates, and the 95% margin between them."""
        size = np.bincount(codes, self.size, count)
        sums = {"actual": self.weights * self.actual, "expected": self.weights * self.expected}
        columns: dict[str, np.ndarray] = {name: np.bincount(codes, values, count) for name, values in sums.items()}
        columns["margin"] = 1.96 * np.sqrt(np.bincount(codes, self.weights**2 * self.noise, count))
        return pd.DataFrame(columns).div(np.where(size > 0, size, np.nan), axis=0).assign(size=size)

    def ranks(self, count: int) -> np.ndarray:
        """Which of ``count`` equal slices of the size each row is in, from the cheapest. Ties stay together."""
        return slices_of(self.rates, self.size, count)

    @property
    def rates(self) -> np.ndarray:
        """Each row's price for one unit of size."""
        return self.weights * self.premium / self.size


def slices_of(values: np.ndarray, sizes: np.ndarray, count: int) -> np.ndarray:
    codes = np.unique(values.astype(np.float32), return_inverse=True)[1]
    shares = np.bincount(codes, sizes) / sizes.sum()
    return ((shares.cumsum() - shares / 2) * count).astype(int).clip(0, count - 1)[codes]
