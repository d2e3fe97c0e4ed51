"""The compound distribution, against claims simulated one by one, quadrature and the Tweedie."""

import numpy as np
import pytest
import torch
from scipy import integrate, stats

from glmmnet import FitWarning, InputError
from glmmnet.distributions.components import GaussianPredictor
from glmmnet.distributions.compound import CompoundDistribution
from glmmnet.distributions.family import Volume
from glmmnet.distributions.predictive import PredictiveDistribution
from glmmnet.distributions.registry import make_family

RATES, COUNT_SDS = np.array([0.1, 1.5, 20.0]), np.array([0.3, 0.0, 0.2])
MEANS, CLAIM_SDS = np.array([1000.0, 50.0, 300.0]), np.array([0.1, 0.4, 0.25])
LOADING, DRAWS = 1.1, 200_000
DISPERSIONS = {"gamma": 1.4, "inverse_gaussian": 0.004, "lognormal": 0.64}


def forecast(family, location, sd, **shapes):
    eta, variance = torch.tensor(np.log(location)), torch.tensor(np.square(sd))
    shapes = {name: eta.new_tensor(value) for name, value in shapes.items()}
    return PredictiveDistribution([GaussianPredictor(make_family(family), eta, variance, shapes, Volume())])


def compound(family, rows=slice(None), at_risk=True):
    count = forecast("poisson", RATES[rows], COUNT_SDS[rows])
    claim = forecast(family, MEANS[rows], CLAIM_SDS[rows], dispersion=DISPERSIONS.get(family, 1.0))
    return CompoundDistribution(count, claim, LOADING, np.broadcast_to(at_risk, len(count)))


def simulated(family):
    rng, dispersion, totals = np.random.default_rng(0), DISPERSIONS[family], []
    for rate, count_sd, mean, claim_sd in zip(RATES, COUNT_SDS, MEANS, CLAIM_SDS, strict=True):
        policy = np.arange(DRAWS).repeat(rng.poisson(rate * rng.lognormal(0, count_sd, DRAWS)))
        own = (mean * rng.lognormal(0, claim_sd, DRAWS))[policy]
        if family == "gamma":
            claims = rng.gamma(1 / dispersion, own * dispersion)
        else:
            claims = own * rng.lognormal(0, 0.8, len(own)) if family == "lognormal" else rng.wald(own, 1 / dispersion)
        totals.append(LOADING * np.bincount(policy, claims, DRAWS))
    return np.column_stack(totals)


@pytest.mark.parametrize("family", ["gamma", "inverse_gaussian"])
def test_quantiles_and_the_rest_match_simulation(family):
    total, draws = compound(family), simulated(family)
    for p in (0.92, 0.95, 0.99, 0.999):
        np.testing.assert_allclose((draws <= total.quantile(p)).mean(0), p, atol=4 * np.sqrt(p * (1 - p) / DRAWS))
    y, tail = np.array([500.0, 0.0, 9000.0]), np.sort(draws, axis=0)[-DRAWS // 20 :]
    each = {
        "mean": (total.mean(), draws),
        "variance": (total.variance(), (draws - draws.mean(0)) ** 2),
        "limited_mean": (total.limited_mean(800), draws.clip(max=800)),
        "crps": (total.crps(y), np.abs(draws - y) - np.abs(draws - np.roll(draws, 1, 0)) / 2),
        "sample": (total.mean(), total.sample(20_000, random_state=0)),
    }
    for what, (found, values) in each.items():
        assert (np.abs(found - values.mean(0)) < 4 * values.std(0) / np.sqrt(len(values))).all(), what
    np.testing.assert_allclose(total.cte(0.95), tail.mean(0), rtol=0.03)
    assert not total.error_bound().any()


@pytest.mark.parametrize("family", ["gamma", "inverse_gaussian"])
def test_the_density_integrates_to_the_cdf(family):
    total, grid = compound(family, np.full(201, 1)), np.linspace(20, 400, 201)
    area = integrate.simpson(np.exp(total.log_prob(grid)), x=grid)
    assert area == pytest.approx(np.ptp(total.cdf(grid)), rel=1e-5)
    assert total.log_prob(0)[0] == pytest.approx(-1.5)
    assert total.log_prob(-1)[0] == -np.inf


def test_without_effects_it_is_the_tweedie():
    shape, none, y = 2.0, np.zeros(3), np.array([0.0, 140.0, 5000.0])
    count, claim = forecast("poisson", RATES, none), forecast("gamma", MEANS, none, dispersion=1 / shape)
    total, power = CompoundDistribution(count, claim, 1.0, np.ones(3, bool)), (shape + 2) / (shape + 1)
    dispersion = (RATES * MEANS) ** (2 - power) / (RATES * (2 - power))
    tweedie = forecast("tweedie", RATES * MEANS, none, dispersion=dispersion, power=power)
    for method in ("log_prob", "cdf", "crps", "limited_mean"):
        np.testing.assert_allclose(getattr(total, method)(y), getattr(tweedie, method)(y), rtol=1e-5, err_msg=method)


def test_an_outlier_has_the_density_that_quadrature_gives():
    y, z, n = 400_000.0, np.linspace(-5, 30, 3501)[:, None], np.arange(1, 30)
    chances = integrate.simpson(stats.poisson.pmf(n, 0.1 * np.exp(0.3 * z)) * stats.norm.pdf(z), x=z[:, 0], axis=0)
    given = stats.gamma.pdf(y, n / 1.4, scale=LOADING * 1400 * np.exp(0.1 * z)) @ chances
    expected = np.log(integrate.simpson(given * stats.norm.pdf(z[:, 0]), x=z[:, 0]))
    assert compound("gamma", [0]).log_prob(y)[0] == pytest.approx(expected, rel=1e-3)


def test_the_tabulated_crps_is_the_integrated_one():
    total, y = compound("gamma", [0, 1]), np.array([700.0, 0.0])
    assert total._tabulated_shares().isfinite().all()
    np.testing.assert_allclose(total.crps(y), PredictiveDistribution.crps(total, y), rtol=1e-5)


def test_other_claims_are_approximated_within_the_stated_bound():
    total, draws = compound("lognormal"), simulated("lognormal")
    np.testing.assert_allclose(total.mean(), draws.mean(0), rtol=0.03)
    np.testing.assert_allclose(total.variance()[1:], draws.var(0)[1:], rtol=0.05)
    with pytest.warns(FitWarning, match="approximated by a gamma"):
        total.cdf(0)
    assert total.error_bound()[1] == pytest.approx(stats.poisson.sf(1, 1.5))
    for at in np.quantile(draws, [0.3, 0.92, 0.99], axis=0):
        assert (np.abs(total.cdf(at) - (draws <= at).mean(0)) < total.error_bound().clip(max=0.03)).all()


def test_a_row_that_is_not_at_risk_costs_nothing():
    total = compound("gamma", at_risk=[False, True, False])
    for values in (total.mean(), total.variance(), total.quantile(0.99), total.cte(0.9), total.sample(1, 0)[0]):
        assert not values[[0, 2]].any()
    for values in (total.crps(0), total.log_prob(0), total.deviance(0)):
        np.testing.assert_allclose(values[[0, 2]], 0, atol=1e-100)


def test_claims_that_may_be_negative_are_refused():
    with pytest.raises(InputError, match="gaussian family is not one of positive amounts"):
        compound("gaussian")
