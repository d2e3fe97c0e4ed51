"""Numbers, scores and settings as a reader would write them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

SCORES = {
    "deviance": ("Deviance", "Of the mean, per row. The model's variance function measures both."),
    "nll": ("Negative log-likelihood", "Of the whole distribution, per row."),
    "censored_nll": ("Censored negative log-likelihood", "Of every row, censored or not, given any truncation."),
    "crps": ("CRPS", "Of the whole distribution, in the outcome's units."),
    "rmse": ("Root mean squared error", "Of the mean."),
    "mae": ("Mean absolute error", "Of the mean."),
    "median_ae": ("Median absolute error", "Of the median."),
    "category_rmse": ("RMSE of level averages", "Over the levels of the first group."),
    "gini": ("Gini index", "How well risks are ranked. Higher is better."),
    "predicted_over_actual": ("Predicted over actual", "The ratio of the totals. Nearer to 1 is better."),
}
"""Each score's title and meaning, in the order shown."""


def number(value: float, digits: int = 4, *, padded: bool = False) -> str:
    """At least ``digits`` significant digits, with trailing zeros if ``padded``, and an exponent only at extremes."""
    if not math.isfinite(value):
        return "" if math.isnan(value) else "∞" if value > 0 else "−∞"
    if value != 0 and not 1e-4 <= abs(value) < 1e12:
        return f"{value:.{digits - 1}g}".replace("-", "−")
    decimals = max(digits - 1 - math.floor(math.log10(abs(value) or 1)), 0)
    text = f"{value + 0.0:,.{decimals}f}"
    return (text.rstrip("0").rstrip(".") if decimals and not (padded and value) else text).replace("-", "−")


def counted(count: int, noun: str = "row") -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def tick(value: float, position: object = None) -> str:
    """A tick's label. One that rounding has left a hair from zero is zero."""
    return number(round(value, 14), 7)


def percent(share: float, position: object = None) -> str:
    """A share, as a tick's label."""
    return number(100 * share) + "%"


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def text_of(value: Any, digits: int = 4) -> str:
    """Any cell or setting as plain text."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if is_number(value):
        return number(float(value), digits)
    if isinstance(value, Mapping):
        return "; ".join(f"{key}: {text_of(item, digits) or 'none'}" for key, item in value.items())
    if isinstance(value, list | tuple | np.ndarray | pd.Index):
        return ", ".join(text_of(item, digits) or "none" for item in value)
    return "" if value is None or value is pd.NA else str(value)


def shortfall(score: str, value: float) -> float:
    """A score turned so that lower is better."""
    return {"gini": -value, "predicted_over_actual": abs(value - 1)}.get(score, value)
