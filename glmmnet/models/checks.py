"""What every model checks of itself once it is fitted, on the rows that it was fitted to."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from glmmnet.distributions.predictive import PredictiveDistribution
from glmmnet.errors import FitWarning
from glmmnet.models.records import Record
from glmmnet.scoring.intervals import Interval
from glmmnet.tables.columns import UNSEEN
from glmmnet.tables.schema import Rows

MOST_ROWS, MOST_BOUNDED_ROWS, FEW_ROWS = 100_000, 10_000, 200
MOST_IMBALANCE = 0.1
ABSURD = 10.0
"""A price is absurd at this multiple of the largest outcome."""
NARROW, WIDE, LEAST_TIES = 0.01, 0.1, 5
"""A class has narrowed onto an amount if the chance within the first share of it is half of that within the second."""

Forecaster = Callable[[Rows], PredictiveDistribution]


def concerns(forecaster: Forecaster, rows: Rows, record: Record, name: str, has_classes: bool) -> list[str]:
    """What is amiss with one response's prices."""
    with warnings.catch_warnings(action="ignore", category=FitWarning), np.errstate(all="ignore"):
        found = list(_prices(forecaster, rows, record, name))
        return found + (list(_narrowing(forecaster, rows, record)) if has_classes else [])


def _sample(n_rows: int, most: int) -> np.ndarray | slice:
    return (
        slice(None) if n_rows <= most else np.random.default_rng(0).choice(n_rows, most, replace=False, shuffle=False)
    )


def _prices(forecaster: Forecaster, rows: Rows, record: Record, name: str) -> Iterator[str]:
    bounded = not record.exact.all() or bool(record.bounds.truncated.any())
    some = _sample(len(rows), MOST_BOUNDED_ROWS if bounded else MOST_ROWS)
    forecast = forecaster(own := rows.take(some))
    prices, ends = forecast.mean(), np.abs(np.concatenate([record.bounds.low, record.bounds.high]))
    largest = max(ends[np.isfinite(ends)].max(initial=0), forecast.families[0].discrete)
    if not np.isfinite(prices).all():
        yield (
            f"The mean of {name} is infinite for some training rows, and so is their total: the fitted tail is too "
            "heavy for a mean to exist. Price with limited_mean, or choose a family with a lighter tail."
        )
    elif largest and (highest := np.abs(prices).max()) > ABSURD * largest:
        yield (
            f"Some prices of {name} are absurd: the highest is {highest:.3g}, and no training row is above "
            f"{largest:.3g}. The usual cause is an extreme feature value, too few claims for the model, or a tail "
            "that the data cannot fix. Cap that feature, or choose a simpler model."
        )
    elif largest and rows.groups.size:
        few = own.take(_sample(len(own), FEW_ROWS))
        if (
            new := np.median(forecaster(replace(few, groups=np.full_like(few.groups, UNSEEN))).mean())
        ) > ABSURD * largest:
            yield (
                f"A new level's price of {name} is absurd: {new:.3g}, where no training row is above {largest:.3g}. "
                "The usual cause is a group whose levels differ so much that its sd is huge. Set prior_sd, or add "
                "the exposure or the feature that explains the difference."
            )
    if bounded or np.isfinite(prices).all():
        actual, expected = (
            _observed(forecast, record, some, largest) if bounded else (record.bounds.low.numpy()[some], prices)
        )
        weights = own.weights if own.weights is not None and "weights" in forecast.roles else 1.0
        errors, total = weights * (expected - actual), np.abs(weights * actual).sum()
        # A sample's totals differ by chance, where all the rows' would not.
        chance = 3 * math.sqrt((1 - len(own) / len(rows)) * (errors @ errors))
        if total > 0 and abs(errors.sum()) > MOST_IMBALANCE * total + chance:
            yield (
                f"On the training rows, the {'expected observed amounts' if bounded else 'prices'} of {name} total "
                f"{1 + errors.sum() / total:.3g} times the actual ones. The usual cause is a family whose tail does "
                "not suit the data, so that the fitted mean rests on its shape. The poisson, gamma and tweedie "
                "families keep totals in balance; otherwise cap large claims, or price with limited_mean."
            )


def _observed(
    forecast: PredictiveDistribution, record: Record, some: np.ndarray | slice, largest: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's amount and its expectation, both under the limits and given that the row was recorded."""
    low, high, floor, ceiling = (ends.numpy()[some] for ends in record.bounds)
    # Where only the censored rows show their limit, nothing is known beyond the largest value.
    unknown = (np.isinf(high) & np.isinf(record.limit[some])).any() or not np.isfinite(forecast.mean()).all()
    cap = record.limit[some].clip(max=largest if unknown else math.inf)
    actual = np.where(low < high, Interval(low, high).mean(forecast, cap), np.minimum(low, cap))
    return actual, Interval(floor, ceiling).mean(forecast, cap)


def _narrowing(forecaster: Forecaster, rows: Rows, record: Record) -> Iterator[str]:
    y = np.where(record.exact, record.bounds.low.numpy(), 0)
    amounts, counts = np.unique(y[y != 0], return_counts=True)
    for at in (at for at in np.argsort(-counts)[:3] if counts[at] >= LEAST_TIES):
        forecast = forecaster(rows.take(np.flatnonzero(y == amounts[at])[:FEW_ROWS]))
        if any(family.discrete for family in forecast.families):
            return
        near, around = (
            np.mean(forecast.cdf(amounts[at] + width) - forecast.cdf(amounts[at] - width))
            for width in abs(amounts[at]) * np.array([NARROW, WIDE])
        )
        if near > around / 2:
            yield (
                f"A class has narrowed onto the amount {amounts[at]:.10g}, which {counts[at]:,} rows repeat. Prices "
                "are usable, but the likelihood, the AIC and the NLL are flattered by it. If that amount is a limit, "
                "give it as policy_limit; if it is a standard reserve or payment, model those rows apart."
            )
