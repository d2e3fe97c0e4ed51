"""The predictive mixture against SciPy's members, mixed and integrated by brute force."""

import math

import numpy as np
import properscoring
import pytest
import torch
from scipy import integrate, special, stats

from glmmnet import FitWarning, InputError
from glmmnet.distributions import predictive
from glmmnet.distributions.components import GaussianPredictor, Members
from glmmnet.distributions.family import Volume
from glmmnet.distributions.predictive import PredictiveDistribution
from glmmnet.distributions.registry import make_family

NOTHING = stats.bernoulli(0)
MIDDLES = (np.arange(400) + 0.5) / 400


def tensor(values):
    return torch.tensor(np.asarray(values), dtype=torch.float64)


def effect(family, eta, sd, shapes=None, rows=1, **volume):
    eta, variance = tensor(eta).expand(rows), tensor(sd).square().expand(rows)
    shapes = {name: tensor(value) for name, value in (shapes or {}).items()}
    volume = Volume(**{role: tensor(value).expand(rows) for role, value in volume.items()})
    return PredictiveDistribution([GaussianPredictor(make_family(family), eta, variance, shapes, volume)])


def mixed(*members, rows=1):
    """Each member is (weight, family, parameters)."""
    return PredictiveDistribution(
        [
            Members(make_family(family), tensor([[weight] * rows]).log(), {k: tensor([[v]]) for k, v in p.items()})
            for weight, family, p in members
        ]
    )


class Truth:
    """A mixture of SciPy distributions, each given with its weight, or with an array of weights for its members."""

    def __init__(self, *members):
        self.members = [(np.atleast_1d(weight), frozen) for weight, frozen in members]
        self.discrete = all(hasattr(frozen, "pmf") for _, frozen in members)

    @classmethod
    def of_effect(cls, member, eta, sd, zeros=0.0):
        z = np.linspace(-11, 11, 441)
        drawn = ((1 - zeros) * special.softmax(-(z**2) / 2), member(eta + sd * z))
        return cls(drawn, (zeros, NOTHING)) if zeros else cls(drawn)

    def cdf(self, y):
        return sum(f.cdf(np.asarray(y)[..., None]) @ weight for weight, f in self.members)

    def sf(self, y):
        # SciPy's inverse Gaussian gives NaN far beyond where its tail has underflowed.
        with np.errstate(all="ignore"):
            return sum(np.nan_to_num(f.sf(np.asarray(y)[..., None])) @ weight for weight, f in self.members)

    def log_prob(self, y):
        if self.discrete:
            return np.log(sum(f.pmf(y[:, None]) @ weight for weight, f in self.members))
        density = sum(f.pdf(y[:, None]) @ weight for weight, f in self.members if f is not NOTHING)
        return np.log(np.where((y == 0) & any(f is NOTHING for _, f in self.members), self.cdf(0), density))

    def moment(self, order):
        return sum((weight * (f.mean() if order == 1 else f.var() + f.mean() ** 2)).sum() for weight, f in self.members)

    def integral(self, function, cuts):
        """The integral of function(y) over y > 0: a sum for counts, or Gauss-Legendre panels in log y."""
        if self.discrete:
            return function(np.arange(3000.0)).sum()
        even = np.concatenate([np.arange(-20, -4, 2), np.arange(-4, 10, 0.25), np.arange(10, 60, 2)])
        edges, (nodes, weights) = np.union1d(even, np.log([c for c in cuts if c > 0])), special.roots_legendre(6)
        y = np.exp(edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2)
        return ((function(y) * y) @ weights) @ np.diff(edges) / 2


def gammas(dispersion):
    return lambda eta: stats.gamma(1 / dispersion, scale=np.exp(eta) * dispersion)


def gaussian_effects():
    members = {
        "poisson": ({}, lambda eta: stats.poisson(np.exp(eta))),
        "negative_binomial": ({"dispersion": 0.5}, lambda eta: stats.nbinom(2, 2 / (2 + np.exp(eta)))),
        "bernoulli": ({}, lambda eta: stats.bernoulli(special.expit(eta))),
        "gamma": ({"dispersion": 1.6}, gammas(1.6)),
        "inverse_gaussian": ({"dispersion": 0.05}, lambda eta: stats.invgauss(0.05 * np.exp(eta), scale=20)),
        "lognormal": ({"dispersion": 0.5}, lambda eta: stats.lognorm(0.5**0.5, scale=np.exp(eta))),
        "weibull": ({"shape": 2.0}, lambda eta: stats.weibull_min(2, scale=np.exp(eta))),
        "burr": ({"shape": 2.0, "tail": 1.5}, lambda eta: stats.burr12(2, 1.5, scale=np.exp(eta))),
    }
    for name, (shapes, member) in members.items():
        for eta, sd in ((-1.5, 0.15), (0.5, 1.0), (3.0, 0.4)):
            yield (
                f"{name}-{eta}-{sd}",
                (
                    lambda rows, n=name, e=eta, s=sd, shapes=shapes: effect(n, e, s, shapes, rows),
                    Truth.of_effect(member, eta, sd),
                ),
            )


SEVERITY = [
    (0.1, "gamma", {"mean": 77.0, "dispersion": 0.05}),
    (0.4, "gamma", {"mean": 1171.0, "dispersion": 0.02}),
    (0.3, "lognormal", {"mean": 7.0, "dispersion": 1.0}),
    (0.05, {"family": "pareto", "threshold": 8158.13}, {"tail": 2.5}),
    (0.15, "zero", {"zero": 0.0}),
]
CASES = {
    **dict(gaussian_effects()),
    "an effect ten times the noise": (
        lambda rows: effect("gamma", 2.0, 1.0, {"dispersion": 0.01}, rows),
        Truth.of_effect(gammas(0.01), 2.0, 1.0),
    ),
    "zi_gamma over half a year": (
        lambda rows: effect("zi_gamma", 5.0, 0.5, {"dispersion": 0.7, "inflation": 0.64}, rows, exposure=0.5),
        Truth.of_effect(gammas(0.7), 5.0, 0.5, zeros=0.8),
    ),
    "zi_poisson": (
        lambda rows: effect("zi_poisson", 1.0, 0.5, {"inflation": 0.3}, rows, exposure=2.0),
        Truth.of_effect(lambda eta: stats.poisson(2 * np.exp(eta)), 1.0, 0.5, zeros=0.3),
    ),
    "severity classes": (
        lambda rows: mixed(*SEVERITY, rows=rows),
        Truth(
            (0.1, gammas(0.05)(math.log(77))),
            (0.4, gammas(0.02)(math.log(1171))),
            (0.3, stats.lognorm(1, scale=math.exp(7))),
            (0.05, stats.pareto(2.5, scale=8158.13)),
            (0.15, NOTHING),
        ),
    ),
    "count classes far apart": (
        lambda rows: mixed(
            (0.5, "zero", {"zero": 0.0}), (0.49, "poisson", {"rate": 0.3}), (0.01, "poisson", {"rate": 2e3}), rows=rows
        ),
        Truth((0.5, NOTHING), (0.49, stats.poisson(0.3)), (0.01, stats.poisson(2000))),
    ),
}
every_case = pytest.mark.parametrize(("build", "truth"), CASES.values(), ids=CASES)
LEVELS = np.array([0.001, 0.3, 0.85, 0.995])


@every_case
def test_moments(build, truth):
    assert build(1).mean() == pytest.approx(truth.moment(1), rel=1e-6)
    assert build(1).variance() == pytest.approx(truth.moment(2) - truth.moment(1) ** 2, rel=1e-5)


@every_case
def test_quantiles_cdf_and_log_prob(build, truth):
    d = build(len(LEVELS))
    y = d.quantile(LEVELS)
    assert (d.cdf(y) >= LEVELS).all()
    assert (d.cdf(y - 0.5 if truth.discrete else y * (1 - 1e-8) - 1e-200) < LEVELS).all()
    np.testing.assert_allclose(d.cdf(y), truth.cdf(y), atol=2e-6)
    np.testing.assert_allclose(d.log_prob(y), truth.log_prob(y), atol=1e-4)


@every_case
def test_crps_limited_mean_and_cte_are_their_integrals(build, truth):
    d, p = build(2), LEVELS[[1, 3]]
    y = d.quantile(p)
    for at, level, crps, limited, cte in zip(y, p, d.crps(y), d.limited_mean(y), d.cte(p), strict=True):
        cuts = [at, 8158.13]
        expected = truth.integral(lambda x, at=at: (truth.sf(x) - (x < at)) ** 2, cuts)
        assert crps == pytest.approx(expected, rel=2e-5)
        below = truth.integral(lambda x, at=at: truth.sf(x) * (x < at), cuts)
        assert limited == pytest.approx(below, rel=1e-5)
        assert cte == pytest.approx(at + (truth.moment(1) - below) / (1 - level), rel=1e-3)


@every_case
def test_samples_are_seeded_and_have_a_uniform_pit(build, truth):
    draws = build(2).sample(1000, random_state=3)
    np.testing.assert_array_equal(draws, build(2).sample(1000, random_state=3))
    assert draws.shape == (1000, 2)
    assert stats.kstest(build(2000).pit(draws.ravel()), "uniform").pvalue > 1e-3


@pytest.mark.parametrize(
    ("family", "shapes", "member", "sd", "y"),
    [
        ("poisson", {}, lambda eta: stats.poisson(np.exp(eta)).logpmf, 0.1, 200.0),
        ("poisson", {}, lambda eta: stats.poisson(np.exp(eta)).logpmf, 1.0, 260.0),
        ("gamma", {"dispersion": 1.6}, lambda eta: gammas(1.6)(eta).logpdf, 0.25, 1500.0),
        ("gamma", {"dispersion": 0.01}, lambda eta: gammas(0.01)(eta).logpdf, 0.3, 0.02),
    ],
)
def test_log_prob_of_an_outlier_that_only_a_far_effect_explains(family, shapes, member, sd, y):
    z = np.linspace(-60, 60, 40_001)
    expected = special.logsumexp(member(sd * z)(y) + stats.norm.logpdf(z)) + math.log(z[1] - z[0])
    assert effect(family, 0.0, sd, shapes).log_prob(y) == pytest.approx(expected, abs=1e-6)


def test_a_gaussian_effect_on_a_gaussian_is_gaussian():
    d, y = effect("gaussian", -2.0, 3.0, {"dispersion": 32.0}, 3, weights=2.0), np.array([-40.0, -2.0, 9.0])
    truth = stats.norm(-2, 5)
    np.testing.assert_allclose(d.log_prob(y), truth.logpdf(y))
    np.testing.assert_allclose(d.quantile([1e-9, 0.5, 0.9]), truth.ppf([1e-9, 0.5, 0.9]), atol=1e-8)
    np.testing.assert_allclose(d.cte(0.99), truth.expect(lb=truth.ppf(0.99), conditional=True), rtol=1e-6)
    np.testing.assert_allclose(
        d.crps(y), properscoring.crps_ensemble(y[:, None], [[truth.ppf(MIDDLES)]] * 3)[:, 0], 2e-3
    )


def test_crps_of_gaussian_classes_has_a_closed_form():
    weights, means, variances = np.array([0.6, 0.3, 0.1]), np.array([-5.0, 1.0, 400.0]), np.array([4.0, 1e-6, 1.0])
    d = mixed(
        *((w, "gaussian", {"mean": m, "dispersion": v}) for w, m, v in zip(weights, means, variances, strict=True))
    )

    def distance(mean, variance):
        return stats.foldnorm.mean(np.abs(mean) / np.sqrt(variance), scale=np.sqrt(variance))

    between = weights @ distance(means[:, None] - means, variances[:, None] + variances) @ weights
    for y in (-30.0, 1.0, 399.0):
        assert d.crps(y) == pytest.approx(weights @ distance(means - y, variances) - between / 2, rel=1e-5)


def test_crps_of_average_counts_agrees_with_properscoring():
    counts, y = np.arange(200), np.array([0.0, 1.25, 3.1, 70.0])
    chances = np.tile(stats.poisson.pmf(counts, 4 * math.exp(2)), (4, 1))
    expected = properscoring.crps_ensemble(y, np.tile(counts / 4, (4, 1)), chances)
    np.testing.assert_allclose(effect("poisson", 2.0, 0.0, rows=4, weights=4.0).crps(y), expected, rtol=1e-7)


def test_tweedie_scores_agree_with_simulated_claims():
    rng, n, (phi, power) = np.random.default_rng(0), 400_000, (30.0, 1.6)
    mean = np.exp(4 + 0.5 * rng.normal(size=(2, n)))
    claims = rng.poisson(0.5 * mean ** (2 - power) / (phi * (2 - power)))
    first, second = rng.gamma(claims * (2 - power) / (power - 1), phi * (power - 1) * mean ** (power - 1))
    d = effect("tweedie", 4.0, 0.5, {"dispersion": phi, "power": power}, exposure=0.5)
    assert d.log_prob(0) == pytest.approx(math.log((first == 0).mean()), abs=2e-3)
    assert d.quantile(0.5) == 0
    assert d.quantile(0.95) == pytest.approx(np.quantile(first, 0.95), rel=0.02)
    assert d.crps(200) == pytest.approx(np.abs(first - 200).mean() - np.abs(first - second).mean() / 2, rel=0.005)


@pytest.mark.parametrize(
    ("family", "shapes", "roles"),
    [
        ("poisson", {}, ["exposure", "weights"]),
        ("zi_negative_binomial", {"dispersion": 0.5, "inflation": 0.3}, ["exposure"]),
        ("gamma", {"dispersion": 1.6}, ["weights"]),
        ("inverse_gaussian", {"dispersion": 1.0}, []),
        ("tweedie", {"dispersion": 9.0, "power": 1.4}, ["exposure", "weights"]),
        ("zi_lognormal", {"dispersion": 1.0, "inflation": 0.8}, ["exposure"]),
        ("weibull", {"shape": 0.7}, []),
    ],
)
def test_a_large_batch_is_interpolated_to_the_scores_of_a_small_one(family, shapes, roles, monkeypatch):
    rng, n = np.random.default_rng(0), 2000
    eta, sd, volume = rng.normal(0, 0.4, n), rng.uniform(0, 0.5, n), {role: rng.uniform(0.5, 2, n) for role in roles}
    few = effect(family, eta[:10], sd[:10], shapes, 10, **{role: column[:10] for role, column in volume.items()})
    many = effect(family, eta, sd, shapes, n, **volume)
    y = many.sample(random_state=0)[0]
    expected = few.crps(y[:10])
    monkeypatch.setattr("glmmnet.distributions.crps.smaller_of_two", lambda _: pytest.fail("integrated row by row"))
    np.testing.assert_allclose(many.crps(y)[:10], expected, rtol=2e-5)


def test_chunks_do_not_change_a_row(monkeypatch):
    eta, sd = np.linspace(-1, 2, 40), np.tile([0, 0.1, 0.4, 1.5], 10)

    def answers(d):
        return np.stack([d.variance(), d.log_prob(2), d.cdf(2), d.quantile(0.9), d.crps(2), d.cte(0.9)])

    whole = answers(effect("negative_binomial", eta, sd, {"dispersion": 0.2}, 40))
    np.testing.assert_allclose(answers(effect("negative_binomial", eta[7], sd[7], {"dispersion": 0.2})), whole[:, [7]])
    monkeypatch.setattr(predictive, "ELEMENTS", 100)
    np.testing.assert_allclose(answers(effect("negative_binomial", eta, sd, {"dispersion": 0.2}, 40)), whole)


def test_quantiles_and_cte_at_point_masses():
    d = mixed((0.25, "zero", {"zero": 0.0}), (0.75, "gamma", {"mean": 8.0, "dispersion": 1.0}), rows=5)
    np.testing.assert_allclose(d.quantile([0, 0.1, 0.25, 0.625, 1]), [0, 0, 0, 8 * math.log(2), np.inf])
    np.testing.assert_allclose(d.cte([0, 0.1, 0.25, 0.625, 0.625]), [6, 6 / 0.9, 8, *[8 + 8 * math.log(2)] * 2])
    counts = effect("binomial", 0.0, 0.7, rows=6, trials=5.0)
    np.testing.assert_array_equal(counts.quantile(counts.cdf(np.arange(6))), np.arange(6))
    np.testing.assert_array_equal(counts.cte(1), 5)


def test_a_quantile_on_a_flat_stretch_is_its_first_point():
    d = mixed((0.5, "zero", {"zero": 0.0}), (0.5, {"family": "pareto", "threshold": 100}, {"tail": 2.0}), rows=2)
    np.testing.assert_allclose(d.quantile([0.5, 0.5 + 1e-9]), [0, 100], rtol=1e-6)


def test_a_point_mass_inside_the_whole_line():
    d = mixed((0.5, "zero", {"zero": 0.0}), (0.5, "gaussian", {"mean": 0.0, "dispersion": 1.0}), rows=4)
    np.testing.assert_allclose(d.quantile([0.1, 0.3, 0.7, 0.9]), [stats.norm.ppf(0.2), 0, 0, stats.norm.ppf(0.8)])
    np.testing.assert_allclose(d.log_prob(0), math.log(0.5))
    np.testing.assert_allclose(d.crps(0), properscoring.crps_gaussian(0, 0, 1) / 4, rtol=1e-5)


def test_a_heavy_tail_has_an_infinite_mean_but_a_limited_mean_and_a_crps():
    d, truth = mixed((1.0, {"family": "pareto", "threshold": 2.0}, {"tail": 0.8})), stats.pareto(0.8, scale=2)
    for method in (d.mean, d.variance, lambda: d.cte(0.9)):
        with pytest.warns(FitWarning, match="infinite for 1 of 1 rows"):
            assert method() == np.inf
    assert d.limited_mean(50) == pytest.approx(2 + integrate.quad(truth.sf, 2, 50)[0])
    assert d.quantile(0.999) == pytest.approx(truth.ppf(0.999))
    expected = integrate.quad(lambda y: truth.cdf(y) ** 2, 2, 5)[0] + 2**1.6 * 5**-0.6 / 0.6
    assert d.crps(5) == pytest.approx(expected, rel=1e-6)
    with pytest.warns(FitWarning, match="CRPS is infinite"):
        assert mixed((1.0, {"family": "pareto", "threshold": 2.0}, {"tail": 0.4})).crps(5) == np.inf


def test_a_loggamma_mean_is_infinite_once_any_node_has_none():
    d = effect("loggamma", math.log(8), [0.0, 0.01, 0.1], {"dispersion": 0.1}, 3)
    with pytest.warns(FitWarning, match="1 of 3 rows.*limited_mean"):
        mean = d.mean()
    assert mean[0] == pytest.approx(0.2**-10) and mean[0] < mean[1] < mean[2] == np.inf
    assert np.isfinite([d.limited_mean(1e6), d.crps(3e3), d.quantile(0.995)]).all()


@pytest.mark.parametrize("family", ["gaussian", "gamma", "tweedie", "poisson", "lognormal", "zi_gamma"])
def test_infinite_arguments(family):
    d = effect(
        family,
        1.0,
        0.3,
        {"dispersion": 1.0, "power": 1.5, "inflation": 0.5} if family != "gamma" else {"dispersion": 1.0},
        2,
    )
    ends = [-np.inf, np.inf]
    assert d.cdf(ends).tolist() == [0, 1] and d.log_prob(ends).tolist() == [-np.inf] * 2
    np.testing.assert_allclose(d.limited_mean(np.inf), d.mean())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: d.quantile(99.5), "from 0 to 1"),
        (lambda d: d.cdf([1, 2]), "each of the 3 rows"),
        (lambda d: d.crps([1, None, 2]), "blank at position 1"),
        (lambda d: d.log_prob("many"), "must be numbers"),
        (lambda d: d.sample(0), "n_samples"),
        (lambda d: d.sample(1, random_state=-1), "random_state"),
    ],
)
def test_bad_arguments_are_explained(call, message):
    with pytest.raises(InputError, match=message):
        call(effect("poisson", 0.0, 0.1, rows=3))
