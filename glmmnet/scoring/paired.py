"""Tests of whether one model's losses are smaller than another's on the same cases."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from glmmnet.errors import InputError


class PairedTest(NamedTuple):
    """The mean of the first losses minus the second, its standard error, and the two-sided p-value of no difference."""

    difference: float
    std_error: float
    p_value: float


def diebold_mariano(first: ArrayLike, second: ArrayLike) -> PairedTest:
    """The Diebold-Mariano test for independent rows. An infinite loss, or a single row, leaves it undefined."""
    differences = _differences(first, second)
    if len(differences) < 2 or not np.isfinite(differences).all():
        return PairedTest(float(sum(differences) / len(differences)), math.nan, math.nan)
    mean, error = float(differences.mean()), float(stats.sem(differences))
    if error == 0:
        return PairedTest(mean, error, float(mean == 0))
    return PairedTest(mean, error, float(2 * stats.t.sf(abs(mean / error), len(differences) - 1)))


def wilcoxon_p_value(first: ArrayLike, second: ArrayLike) -> float:
    """The two-sided p-value of Wilcoxon's signed-rank test."""
    differences = _differences(first, second)
    return float(stats.wilcoxon(differences).pvalue) if differences.any() else 1.0


def _differences(first: ArrayLike, second: ArrayLike) -> np.ndarray:
    one, other = np.asarray(first, dtype=float), np.asarray(second, dtype=float)
    if one.ndim != 1 or one.shape != other.shape or not len(one):
        raise InputError("A paired test needs one loss from each model for each of the same cases.")
    with np.errstate(invalid="ignore"):
        return one - other
