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


def diebold_mariano(
    first: ArrayLike, second: ArrayLike, weights: ArrayLike | None = None, clusters: ArrayLike | None = None
) -> PairedTest:
    """The Diebold-Mariano test of the weighted mean difference. An infinite loss, or one case, leaves it undefined.

    Rows are independent cases, unless ``clusters`` labels those that belong together, such as a policyholder's.
    """
    differences = _differences(first, second)
    shares = np.ones(len(differences)) if weights is None else np.asarray(weights, dtype=float)
    shares = shares / shares.sum()
    codes = np.arange(len(shares)) if clusters is None else np.unique(np.asarray(clusters), return_inverse=True)[1]
    with np.errstate(invalid="ignore"):
        mean, cases = float(shares @ differences), int(codes.max()) + 1
    if cases < 2 or not np.isfinite(differences).all():
        return PairedTest(mean, math.nan, math.nan)
    if np.ptp(differences) == 0:
        return PairedTest(float(differences[0]), 0.0, float(mean == 0))
    error = math.sqrt(np.square(np.bincount(codes, shares * (differences - mean))).sum() * cases / (cases - 1))
    return PairedTest(mean, error, float(2 * stats.t.sf(abs(mean / error), cases - 1)) if error else float(mean == 0))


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
