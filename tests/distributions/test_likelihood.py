"""The contract of a likelihood, against SciPy and quadrature."""

import numpy as np
import pytest
import torch
from scipy import stats

from glmmnet.distributions.family import Volume
from glmmnet.distributions.likelihood import Likelihood
from glmmnet.distributions.observations import Bounds, Observations
from glmmnet.distributions.registry import make_family

INF = np.inf
LOW, HIGH, FLOOR = np.array([[2, 3, 1, 4, 2], [2, INF, 3, 4, INF], [-INF, -INF, -INF, 1, 1]])
ETA, SHARES = np.array([0.3, 0.5, 1.0, 1.2, 0.1]), np.array([1, 0.5, 0.2, 2, 1])
FAMILIES = {
    "gamma": ({"dispersion": 0.5}, lambda eta: stats.gamma(2, scale=np.exp(eta) / 2)),
    "lognormal": ({"dispersion": 0.49}, lambda eta: stats.lognorm(0.7, scale=np.exp(eta))),
    "poisson": ({}, lambda eta: stats.poisson(np.exp(eta))),
    "negative_binomial": ({"dispersion": 0.5}, lambda eta: stats.nbinom(2, 2 / (2 + np.exp(eta)))),
}


def reference(name, eta, variance, bounded):
    nodes, weights = np.polynomial.hermite_e.hermegauss(30)
    law = FAMILIES[name][1](eta + np.sqrt(variance) * nodes[:, None])
    step = hasattr(law.dist, "pmf")
    values = law.logpmf(LOW) if step else law.logpdf(LOW)
    if bounded:
        with np.errstate(divide="ignore"):
            values = np.where(LOW < HIGH, np.log(law.sf(LOW - step) - law.sf(HIGH)), values) - law.logsf(FLOOR - step)
    return SHARES * (weights @ values) / weights.sum()


@pytest.mark.parametrize("bounded", [False, True])
@pytest.mark.parametrize("variance", [0, 0.04])
@pytest.mark.parametrize("name", FAMILIES)
def test_value_slope_and_curvature(name, variance, bounded):
    low, high, floor, eta, shares = map(torch.tensor, (LOW, HIGH, FLOOR, ETA, SHARES))
    bounds = Bounds(low, high, floor, torch.full_like(low, INF)) if bounded else None
    likelihood = Likelihood(make_family(name), Observations(low, Volume(), 0 * low, low[None][:0], bounds), shares)
    shapes = {key: low.new_tensor(value) for key, value in FAMILIES[name][0].items()}
    at = eta, torch.full_like(eta, variance) if variance else None, shapes
    below, here, above = (reference(name, ETA + move, variance, bounded) for move in (-1e-3, 0, 1e-3))
    _, slope, curvature = likelihood.derivatives(*at)
    np.testing.assert_allclose(likelihood.log_prob(*at), here, rtol=1e-7)
    np.testing.assert_allclose(slope, (above - below) / 2e-3, atol=1e-5)
    np.testing.assert_allclose(curvature, (2 * here - above - below) / 1e-6, atol=1e-4)
