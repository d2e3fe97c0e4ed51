"""The posterior of one policyholder's effect, against brute-force integration with SciPy's densities."""

import itertools

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats
from torch.nn.functional import logsigmoid

from glmmnet.distributions.components import Members
from glmmnet.distributions.predictive import PredictiveDistribution
from glmmnet.distributions.zero import Zero
from glmmnet.models.zip.history import History
from glmmnet.models.zip.mcmc import sampled_means
from glmmnet.models.zip.posterior import bonus_malus, summarise
from glmmnet.models.zip.predictive import AtRisk
from glmmnet.models.zip.variational import EvidenceBound

LOG_THETA = np.linspace(-90, 9, 33_001)
THETA = np.exp(LOG_THETA)
RNG = np.random.default_rng(0)
CASES = {
    "no claims": (3.8, [0, 0, 0, 0, 0], [0.1, 0.5, 2, 8, 0.3], [1, 0, -1, -4, 2]),
    "200 claims in a year": (3.8, [0, 200, 0, 1, 0], [0.5, 1.0, 2, 0.2, 0.3], [1, 0, -1, -2, 2]),
    "200 claims, long": (0.7, [200] + [0] * 9, np.linspace(0.01, 3, 10), np.linspace(-8, 2, 10)),
    "two modes": (9.0, [0] * 7, [30.0] * 7, [-4.0] * 7),
    "small shape": (0.3, [0] * 6, [0.2, 50, 1, 3, 0.1, 0.4], [0, -3, 1, 0, 0, -1]),
    "120 months": (2.0, RNG.poisson(0.1, 120), RNG.uniform(0.02, 0.3, 120), RNG.normal(0, 1, 120)),
}


def tensor(values):
    return torch.tensor(np.asarray(values, dtype=float))


def history_of(y, rate, log_odds, copies=1):
    levels = torch.arange(copies).repeat(len(y))
    columns = (tensor(values).repeat_interleave(copies) for values in (y, np.log(rate), log_odds))
    return History.empty().extended(copies, levels, *columns)


def log_joint(shape, y, rate, log_odds):
    """The log density of log θ and the claims, on a dense grid."""
    total = stats.gamma.logpdf(THETA, shape, scale=1 / shape) + LOG_THETA
    for count, mean, odds in zip(y, rate, log_odds, strict=True):
        drawn = special.log_expit(-odds) + stats.poisson.logpmf(count, mean * THETA)
        total += np.logaddexp(special.log_expit(odds), drawn) if count == 0 else drawn
    return total


def forecast(history, shape, rate, log_odds):
    odds = tensor([log_odds])
    at_risk = AtRisk(history, torch.tensor([0]), tensor([shape]), tensor([rate]).log(), odds)
    return PredictiveDistribution([at_risk, Members(Zero(), logsigmoid(odds)[None], {"zero": tensor([0])})])


@pytest.mark.parametrize("case", CASES)
def test_moments_and_premium_agree_with_brute_force(case):
    shape, *rows = CASES[case]
    weight, history = special.softmax(log_joint(shape, *rows)), history_of(*rows)
    mean, summary = weight @ THETA, summarise(history, shape)
    assert float(summary["mean"]) == pytest.approx(mean, rel=1e-7)
    assert float(summary["sd"]) == pytest.approx(np.sqrt(weight @ (THETA - mean) ** 2), rel=1e-6)
    assert forecast(history, shape, 0.8, 0.0).mean()[0] == pytest.approx(0.4 * mean, abs=1e-6, rel=0)


@pytest.mark.parametrize("rate", [0.2, 40.0])
@pytest.mark.parametrize("case", ["no claims", "200 claims, long", "two modes", "small shape"])
def test_predictive_probabilities_agree_with_brute_force(case, rate):
    shape, *rows = CASES[case]
    weight, predicted = special.softmax(log_joint(shape, *rows)), forecast(history_of(*rows), shape, rate, -1.0)
    for count in (0, *predicted.quantile(0.6), *predicted.quantile(0.99999)):
        drawn = weight @ stats.poisson.pmf(count, rate * THETA)
        expected = special.expit(-1.0) * (count == 0) + special.expit(1.0) * drawn
        assert np.exp(predicted.log_prob(count)[0]) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("case", ["no claims", "200 claims in a year", "two modes", "small shape"])
def test_interval_is_the_posteriors_in_a_large_portfolio_and_wider_in_a_small_one(case):
    shape, *rows = CASES[case]
    below = integrate.cumulative_trapezoid(special.softmax(log_joint(shape, *rows)), initial=0)
    many, few = (summarise(history_of(*rows, copies=copies), shape) for copies in (3000, 3))
    covered = np.interp(np.log([many["lower"][0], many["upper"][0]]), LOG_THETA, below)
    np.testing.assert_allclose(covered, [0.025, 0.975], atol=1.5e-3)
    assert few["lower"][0] <= many["lower"][0] and few["upper"][0] > many["upper"][0]


@given(
    log_shape=st.floats(-4, 8),
    rows=st.lists(
        st.tuples(st.sampled_from([0, 0, 0, 1, 3, 200]), st.floats(-6, 6), st.floats(-12, 12)), min_size=1, max_size=11
    ),
)
def test_quadrature_equals_the_finite_gamma_mixture(log_shape, rows):
    shape, (y, log_rate, log_odds) = np.exp(log_shape), np.array(rows).T
    at_risk = np.array(list(itertools.product(*[(1,) if count else (0, 1) for count in y])))
    rates = shape + at_risk @ np.exp(log_rate)
    weight = special.softmax(-at_risk @ log_odds - (shape + y.sum()) * np.log(rates))
    mean = summarise(history_of(y, np.exp(log_rate), log_odds), shape)["mean"]
    assert float(mean) == pytest.approx(weight @ ((shape + y.sum()) / rates), rel=1e-7)


def test_nodes_do_not_grow_with_the_length_of_a_history():
    def nodes(length):
        history = history_of(np.arange(length) % 10 == 0, np.full(length, 0.15), np.zeros(length))
        ((_, kernel),) = history.kernels(torch.tensor([0]), 2.0)
        return int(kernel.span().sizes(kernel.shape))

    assert nodes(50_000) <= nodes(120) <= 32


def test_gibbs_sampling_agrees():
    shape, *rows = CASES["no claims"]
    sampled = sampled_means(history_of(*rows, copies=200), shape, 300, np.random.default_rng(0))
    assert sampled.mean() == pytest.approx(special.softmax(log_joint(shape, *rows)) @ THETA, rel=0.01)


def test_bonus_malus_averages_over_the_ways_that_the_claims_could_fall():
    table = bonus_malus(1.5, np.log(0.7), -0.4, years=3, claims=2)
    for years, claims in ((1, 0), (2, 2), (3, 0), (3, 2)):
        patterns = [y for y in itertools.product(range(3), repeat=years) if sum(y) == claims]
        joint = sum(np.exp(log_joint(1.5, y, [0.7] * years, [-0.4] * years)) for y in patterns)
        assert float(table[years - 1, claims]) == pytest.approx(joint @ THETA / joint.sum(), rel=1e-9)


def test_the_bound_falls_short_of_the_evidence_by_the_divergence():
    shape, y, rate, log_odds = 2.0, np.array([0, 2, 0, 0]), np.array([0.5, 1.0, 3.0, 0.2]), np.array([0, 1, -1, 2])
    expected = special.expit(-log_odds) @ rate
    bound = EvidenceBound(history_of(y, rate, log_odds), tensor([expected]), shape)
    left_out = special.log_expit(-1) + 2 * np.log(1.0) - np.log(2)
    for variational in (0.8, 5.0):
        log_q = stats.gamma.logpdf(THETA, variational + 2, scale=1 / (variational + expected)) + LOG_THETA
        elbo = special.softmax(log_q) @ (log_joint(shape, y, rate, log_odds) - log_q)
        assert bound(variational) + left_out == pytest.approx(elbo, abs=1e-6)
