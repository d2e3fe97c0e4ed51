"""Tests for zero inflation in a Poisson regression: Van den Broek's (1995) score, and the likelihood ratio."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from glmmnet.errors import InputError

# Beyond this the statistic's square would overflow, and the p-value has long been 0.
LARGEST_LOG_Z = 300.0


class ScoreTest(NamedTuple):
    """``statistic`` is χ² with one degree of freedom. ``p_value`` is one-sided: small when there are too many zeros."""

    statistic: float
    p_value: float


def zero_inflation_test(y: ArrayLike, mean: ArrayLike) -> ScoreTest:
    """Test counts against their fitted means, from a log-link Poisson regression with an intercept.

    Overdispersion of any kind also brings excess zeros, so a small p-value does not show that they are structural.
    """
    counts, means = np.asarray(y, dtype=float), np.asarray(mean, dtype=float)
    if counts.ndim != 1 or counts.shape != means.shape or not len(counts):
        raise InputError("y and mean must each hold one value for every row.")
    if not (np.isfinite(counts + means).all() and (counts >= 0).all() and (means >= 0).all()):
        raise InputError("y and mean must be finite, and 0 or more.")
    # 1 / P(0) = exp(mean) overflows for a large risk, so sums are taken in logs.
    log_score, sign = special.logsumexp(
        np.r_[means[counts == 0], 0], b=np.r_[np.ones((counts == 0).sum()), -len(counts)], return_sign=True
    )
    top = means.max()
    # At the fit Σ y = Σ mean, and with the means each row's term is positive.
    variance = (np.exp(means - top) * special.gammainc(2, means)).sum()
    if variance == 0 or sign == 0:
        return ScoreTest(0.0, 0.5)
    z = sign * np.exp(min(log_score - (np.log(variance) + top) / 2, LARGEST_LOG_Z))
    return ScoreTest(float(z**2), float(special.ndtr(-z)))


def boundary_p_value(gain: float, n_parameters: int) -> float:
    """Of a gain in log-likelihood from a part that is absent under the null, such as zero inflation or an effect.

    A lone parameter is then at the edge of its range, and half of all samples leave it there, which halves the chance
    (Self and Liang, 1987). Further slopes have no meaning under the null, so with those the whole χ² tail is kept.
    """
    if not gain > 0:
        return 1.0
    return float(special.chdtrc(n_parameters, 2 * gain)) / (2 if n_parameters == 1 else 1)
