"""Making the prices of the training rows total their claims."""

from __future__ import annotations

import math

import numpy as np

from glmmnet.distributions.family import Family

BALANCED = ("poisson", "gamma", "tweedie")


def keeps_totals(family: Family) -> bool:
    """Whether its prices are to be balanced. Those of a censored or truncated fit never are."""
    return family.name in BALANCED and family.multiplicative


def log_shortfall(y: np.ndarray, prices: np.ndarray, weights: np.ndarray | None) -> float:
    """What to add to a log-link predictor so that the totals agree, or 0 if nothing would make them."""
    actual, expected = (float(np.average(values, weights=weights)) for values in (y, prices))
    return math.log(actual / expected) if actual > 0 and 0 < expected < math.inf else 0.0
