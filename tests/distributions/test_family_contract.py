"""Every family, held against SciPy or against sums and integrals written out here."""

import json
import math
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np
import pytest
import torch
from scipy import integrate, special, stats

from glmmnet.distributions.family import Volume
from glmmnet.distributions.registry import FAMILIES, make_family

INVERSE_LINKS = {
    "identity": lambda eta: eta,
    "log": math.exp,
    "sqrt": lambda eta: eta**2,
    "inverse": lambda eta: 1 / eta,
    "logit": special.expit,
    "probit": special.ndtr,
    "cloglog": lambda eta: -math.expm1(-math.exp(eta)),
}


class SciPyTruth:
    """A SciPy distribution, divided by ``weights``."""

    def __init__(self, frozen, weights=1.0):
        self.frozen, self.weights, self.discrete = frozen, weights, hasattr(frozen, "pmf")
        self.mean = frozen.mean() / weights
        self.variance = np.nan_to_num(frozen.var() / weights**2, nan=np.inf, posinf=np.inf)
        if self.discrete:
            counts = np.round(frozen.mean() + frozen.std() * np.array([-12, -5, -1, 0, 1, 5, 12, 25]))
            self.points = np.unique(np.append(counts, [0, 1]).clip(*frozen.support())) / weights
        else:
            # SciPy cannot invert the inverse Gaussian's farthest tail, so that point is a multiple of a nearer one.
            tails = [1e-12, 1e-3, 0.3] if frozen.dist.name == "invgauss" else [1e-60, 1e-12, 1e-3, 0.3]
            points = np.concatenate([frozen.ppf(tails), frozen.isf(tails), 2 * frozen.isf([1e-12])])
            self.points = np.unique(points[points > frozen.support()[0] * (1 + 1e-6)])

    def _count(self, y):
        return np.round(y * self.weights) if self.discrete else y

    def log_prob(self, y):
        return (self.frozen.logpmf if self.discrete else self.frozen.logpdf)(self._count(y))

    def cdf(self, y):
        return self.frozen.cdf(self._count(y))

    def sf(self, y):
        return self.frozen.sf(self._count(y))


class LoggammaTruth:
    discrete = False

    def __init__(self, mean, dispersion):
        self.log = stats.gamma(1 / dispersion, scale=mean * dispersion)
        self.points = np.exp([*self.log.ppf([1e-6, 0.3]), *self.log.isf([0.3, 1e-3, 1e-12, 1e-40])])
        self.mean, second = (self._moment(order, mean * dispersion) for order in (1, 2))
        self.variance = second - self.mean**2 if second < np.inf else np.inf

    def _moment(self, order, scale):
        if order * scale >= 1:
            return np.inf
        return integrate.quad(lambda x: np.exp(order * x + self.log.logpdf(x)), 0, 400, points=[1, 5, 20])[0]

    def log_prob(self, y):
        return self.log.logpdf(np.log(y)) - np.log(y)

    def cdf(self, y):
        return self.log.cdf(np.log(y))

    def sf(self, y):
        return self.log.sf(np.log(y))


class TweedieTruth:
    """A Poisson number of gamma claims, summed over every count that could matter."""

    discrete = False

    def __init__(self, mean, dispersion, power):
        rate = mean ** (2 - power) / (dispersion * (2 - power))
        counts = np.arange(1, 3 * rate + 250)[:, None]
        self.rate, self.log_chances = rate, stats.poisson.logpmf(counts, rate)
        self.total = stats.gamma(counts * (2 - power) / (power - 1), scale=mean / rate * (power - 1) / (2 - power))
        self.mean, self.variance = mean, dispersion * mean**power
        points = mean + math.sqrt(self.variance) * np.array([-8, -3, -0.5, 0, 0.01, 1, 5, 15, 40])
        self.points = np.unique([0, 1e-3 * mean, *points[points > 0]])

    def log_prob(self, y):
        density = special.logsumexp(self.log_chances + self.total.logpdf(np.where(y > 0, y, 1)), axis=0)
        return np.where(y > 0, density, -self.rate)

    def cdf(self, y):
        return np.exp(-self.rate) + (np.exp(self.log_chances) * self.total.cdf(y)).sum(0)

    def sf(self, y):
        return (np.exp(self.log_chances) * self.total.sf(y)).sum(0)


class GammaCountTruth:
    """More than n events have happened once the first n + 1 waits fit into the time."""

    discrete, weights = True, 1.0

    def __init__(self, time, shape):
        self.time, self.shape, counts = time, shape, np.arange(2000.0)
        self.mean = self.sf(counts).sum()
        self.variance = ((2 * counts + 1) * self.sf(counts)).sum() - self.mean**2
        self.points = np.unique(np.round(time + math.sqrt(time / shape) * np.array([-99, -3, 0, 1, 5, 15])).clip(0))

    def log_prob(self, y):
        upper, lower = self.sf(y - 1) - self.sf(y), self.cdf(y) - self.cdf(y - 1)
        return np.log(np.where(y == 0, self.cdf(y), np.where(y > self.time, upper, lower)))

    def cdf(self, y):
        return stats.gamma.sf(self.time, (y + 1) * self.shape, scale=1 / self.shape)

    def sf(self, y):
        return stats.gamma.cdf(self.time, (y + 1) * self.shape, scale=1 / self.shape)


class InflatedTruth:
    def __init__(self, base, inflation):
        self.base, self.inflation, self.discrete, self.weights = base, inflation, base.discrete, 1.0
        self.mean = (1 - inflation) * base.mean
        finite = base.variance < np.inf
        self.variance = (1 - inflation) * (base.variance + base.mean**2) - self.mean**2 if finite else np.inf
        self.points = np.unique([0, *base.points])

    def log_prob(self, y):
        return np.where(y == 0, np.log(self.cdf(np.zeros(1))), np.log1p(-self.inflation) + self.base.log_prob(y))

    def cdf(self, y):
        return self.inflation + (1 - self.inflation) * np.nan_to_num(self.base.cdf(y))

    def sf(self, y):
        return (1 - self.inflation) * np.nan_to_num(self.base.sf(y), nan=1)


def truth_of(name, at, shapes, exposure=1.0, weights=1.0, trials=1, threshold=None):
    """The distribution that the manual's tables promise, for a location ``at``."""
    if name.startswith("zi_"):
        counts_time = name[3:] in ("poisson", "negative_binomial", "gamma_count", "tweedie")
        base = truth_of(name[3:], at, shapes, exposure if counts_time else 1.0, weights, trials, threshold)
        return InflatedTruth(base, shapes["inflation"] ** (1 if counts_time else exposure))
    phi, shape, tail, power = (shapes.get(key, 1.0) for key in ("dispersion", "shape", "tail", "power"))
    phi /= weights
    return {
        "gaussian": lambda: SciPyTruth(stats.norm(at, math.sqrt(phi))),
        "gamma": lambda: SciPyTruth(stats.gamma(1 / phi, scale=at * phi)),
        "inverse_gaussian": lambda: SciPyTruth(stats.invgauss(at * phi, scale=1 / phi)),
        "lognormal": lambda: SciPyTruth(stats.lognorm(math.sqrt(phi), scale=math.exp(at))),
        "loggamma": lambda: LoggammaTruth(at, phi),
        "tweedie": lambda: TweedieTruth(at * exposure, phi * exposure ** (1 - power), power),
        "poisson": lambda: SciPyTruth(stats.poisson(at * exposure * weights), weights),
        "negative_binomial": lambda: SciPyTruth(stats.nbinom(1 / phi, 1 / (1 + phi * at * exposure))),
        "bernoulli": lambda: SciPyTruth(stats.bernoulli(at)),
        "binomial": lambda: SciPyTruth(stats.binom(trials, at)),
        "weibull": lambda: SciPyTruth(stats.weibull_min(shape, scale=at)),
        "burr": lambda: SciPyTruth(stats.burr12(shape, tail, scale=at)),
        "pareto": lambda: SciPyTruth(stats.pareto(tail, scale=threshold)),
        "gamma_count": lambda: GammaCountTruth(at * exposure, shape),
        "zero": lambda: SciPyTruth(stats.bernoulli(0.0)),
    }[name]()


def tensor(values):
    return torch.tensor(values, dtype=torch.float64)


@dataclass
class Case:
    name: str
    eta: float
    shapes: dict = field(default_factory=dict)
    volume: dict = field(default_factory=dict)
    options: dict = field(default_factory=dict)

    def __post_init__(self):
        self.family = make_family(self.name, **self.options)
        self.shape_tensors = {name: tensor(value) for name, value in self.shapes.items()}

    def __str__(self):
        return "-".join([self.name, *(f"{k}={v}" for k, v in (self.options | self.shapes | self.volume).items())])

    @cached_property
    def truth(self):
        return self.truth_at(self.eta)

    def truth_at(self, eta):
        at = INVERSE_LINKS[self.family.link.name](eta)
        shapes = {**self.shapes, **({"power": self.options["power"]} if "power" in self.options else {})}
        return truth_of(self.name, at, shapes, **self.volume, threshold=self.options.get("threshold"))

    def volumes(self, rows):
        return Volume(**{role: tensor([value] * rows) for role, value in self.volume.items()})

    def parameters(self, rows=1):
        return self.family.parameters(tensor([self.eta] * rows), self.shape_tensors, self.volumes(rows))

    def at(self, method, y):
        return getattr(self.family, method)(tensor(y), self.parameters(len(y))).numpy()


CASES = [
    Case("gaussian", -3.0, {"dispersion": 4.0}, {"weights": 2.5}),
    Case("gaussian", 1.0, {"dispersion": 0.3}, options={"link": "log"}),
    Case("gamma", 7.0, {"dispersion": 1.6}, {"weights": 3.0}),
    Case("gamma", 0.0, {"dispersion": 10.0}),
    Case("gamma", 5.0, {"dispersion": 1e-4}, options={"link": "identity"}),
    Case("gamma", 0.5, {"dispersion": 0.5}, options={"link": "inverse"}),
    Case("gamma", 3.0, {"dispersion": 1.0}, options={"link": "sqrt"}),
    Case("inverse_gaussian", 3.0, {"dispersion": 0.05}, {"weights": 2.0}),
    Case("inverse_gaussian", 2.0, {"dispersion": 1e-3}, options={"link": "identity"}),
    Case("inverse_gaussian", 0.5, {"dispersion": 4.0}, options={"link": "inverse"}),
    Case("inverse_gaussian", 2.0, {"dispersion": 0.3}, options={"link": "sqrt"}),
    Case("lognormal", 6.0, {"dispersion": 2.1}),
    Case("lognormal", 0.5, {"dispersion": 0.01}, options={"link": "log"}),
    Case("loggamma", 1.0, {"dispersion": 0.1}),
    Case("loggamma", 3.0, {"dispersion": 0.25}, options={"link": "identity"}),
    Case("loggamma", 4.0, {"dispersion": 0.25}, options={"link": "identity"}),
    Case("loggamma", 2.0, {"dispersion": 0.3}),
    Case("tweedie", 5.0, {"dispersion": 150.0, "power": 1.55}, {"exposure": 0.4}),
    Case("tweedie", 1.0, {"dispersion": 1.0, "power": 1.05}, {"weights": 2.0}),
    Case("tweedie", 2.0, {"dispersion": 2.0, "power": 1.95}, {"exposure": 2.0, "weights": 0.5}),
    Case("tweedie", 40.0, {"dispersion": 0.1}, options={"power": 1.5, "link": "identity"}),
    Case("tweedie", 2.0, {"dispersion": 0.7}, options={"power": 1.3, "link": "sqrt"}),
    Case("poisson", -2.0, volume={"exposure": 0.3}),
    Case("poisson", 8.0),
    Case("poisson", 1.5, volume={"exposure": 2.0, "weights": 0.7}, options={"link": "identity"}),
    Case("poisson", 3.0, volume={"weights": 3.0}, options={"link": "sqrt"}),
    Case("negative_binomial", -1.0, {"dispersion": 3.0}, {"exposure": 0.5}),
    Case("negative_binomial", 200.0, {"dispersion": 1e-4}, options={"link": "identity"}),
    Case("negative_binomial", 5.0, {"dispersion": 0.5}, options={"link": "sqrt"}),
    Case("bernoulli", -6.0),
    Case("bernoulli", 1.0, options={"link": "probit"}),
    Case("bernoulli", -1.0, options={"link": "cloglog"}),
    Case("binomial", -1.0, volume={"trials": 400}),
    Case("binomial", 0.5, volume={"trials": 7}, options={"link": "probit"}),
    Case("binomial", 0.5, volume={"trials": 2}, options={"link": "cloglog"}),
    Case("weibull", 6.0, {"shape": 0.5}),
    Case("weibull", 0.0, {"shape": 12.0}),
    Case("burr", 2.0, {"shape": 3.0, "tail": 2.0}),
    Case("burr", 5.0, {"shape": 2.0, "tail": 0.7}),
    Case("burr", 0.0, {"shape": 0.5, "tail": 1.2}),
    Case("burr", 0.0, {"shape": 2.0, "tail": 0.5}),
    Case("burr", 1.0, {"shape": 0.4, "tail": 200.0}),
    Case("pareto", 0.0, {"tail": 3.5}, options={"threshold": 2.0}),
    Case("pareto", 0.0, {"tail": 1.089}, options={"threshold": 8158.13}),
    Case("pareto", 0.0, {"tail": 1.0}, options={"threshold": 0.5}),
    Case("gamma_count", 3.4, {"shape": 0.49}),
    Case("gamma_count", 0.5, {"shape": 6.0}, {"exposure": 1.5}),
    Case("gamma_count", 5.0, {"shape": 0.3}),
    Case("gamma_count", 3.5, {"shape": 9.0}),
    Case("gamma_count", -2.0, {"shape": 0.1}),
    Case("zero", 0.0),
    Case("zi_poisson", 1.0, {"inflation": 0.3}, {"exposure": 0.5}),
    Case("zi_negative_binomial", 1.0, {"dispersion": 0.8, "inflation": 0.6}, {"exposure": 2.0}),
    Case("zi_gamma_count", 2.0, {"shape": 2.0, "inflation": 0.2}, {"exposure": 0.5}),
    Case("zi_binomial", 0.0, {"inflation": 0.2}, {"trials": 9}),
    Case("zi_bernoulli", 0.0, {"inflation": 0.2}),
    Case("zi_tweedie", 1.0, {"dispersion": 2.0, "power": 1.4, "inflation": 0.25}, {"exposure": 0.5}),
    Case("zi_gamma", 4.0, {"dispersion": 2.0, "inflation": 0.9}, {"exposure": 0.25}),
    Case("zi_inverse_gaussian", 1.0, {"dispersion": 0.4, "inflation": 0.5}),
    Case("zi_lognormal", 6.0, {"dispersion": 1.0, "inflation": 0.8}, {"exposure": 3.0}),
    Case("zi_loggamma", 1.0, {"dispersion": 0.1, "inflation": 0.4}),
    Case("zi_weibull", 1.0, {"shape": 1.5, "inflation": 0.4}),
    Case("zi_burr", 1.0, {"shape": 1.5, "tail": 0.6, "inflation": 0.4}),
    Case("zi_pareto", 0.0, {"tail": 2.5, "inflation": 0.4}, options={"threshold": 10.0}),
]
every_case = pytest.mark.parametrize("case", CASES, ids=str)
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::scipy.integrate.IntegrationWarning")


def test_the_cases_cover_every_family_link_and_role():
    inflated = {f"zi_{name}" for name in FAMILIES.keys() - {"gaussian", "zero"}}
    assert {case.name for case in CASES} == FAMILIES.keys() | inflated
    for name, family in FAMILIES.items():
        mine = [case for case in CASES if case.name == name]
        assert {case.family.link.name for case in mine} == set(family.links)
        assert name == "zero" or {role for case in mine for role in case.volume} == family.roles


@every_case
def test_density_and_both_tails_have_full_relative_precision(case):
    truth = case.truth
    y = truth.points
    np.testing.assert_allclose(case.at("log_prob", y), truth.log_prob(y), rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(case.at("cdf", y), truth.cdf(y), rtol=1e-7, atol=1e-250)
    np.testing.assert_allclose(case.at("sf", y), truth.sf(y), rtol=1e-7, atol=1e-250)


@every_case
def test_moments_are_right_or_infinite(case):
    truth, p = case.truth, case.parameters()
    assert float(case.family.mean(p)) == pytest.approx(np.nan_to_num(truth.mean, nan=np.inf, posinf=np.inf), rel=1e-7)
    assert float(case.family.variance(p)) == pytest.approx(truth.variance, rel=1e-7)


def partial_means(truth, lower):
    """E[Y; Y <= y] at each of the truth's points: a sum, or Gauss-Legendre panels between the points."""
    if truth.discrete:
        values = np.arange(round(truth.points[-1] * truth.weights) + 1) / truth.weights
        return np.cumsum(values * np.exp(truth.log_prob(values)))[np.round(truth.points * truth.weights).astype(int)]
    nodes, weights = np.polynomial.legendre.leggauss(20)
    whole_line = lower == -np.inf
    points = truth.points[truth.points > lower]
    ends = points if whole_line else np.log(points - lower)
    areas = []
    for low, high in pairwise([ends[0] - 30, *ends]):
        edges = np.linspace(low, high, 25)
        t = (edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2).ravel()
        y, log_slope = (t, 0) if whole_line else (np.maximum(lower + np.exp(t), np.nextafter(lower, np.inf)), t)
        areas.append((y * np.exp(truth.log_prob(y) + log_slope) * np.tile(weights, 24)).sum() * (high - low) / 48)
    return np.concatenate([np.zeros(len(truth.points) - len(points)), np.cumsum(areas)])


@every_case
def test_partial_mean_is_the_integral_of_the_density(case):
    truth = case.truth
    expected = partial_means(
        truth, getattr(case.family, "base", case.family).lower if "zi_" in case.name else case.family.lower
    )
    np.testing.assert_allclose(case.at("partial_mean", truth.points), expected, rtol=1e-6, atol=1e-11)


@every_case
def test_values_beyond_the_support(case):
    outside = [-np.inf, np.inf] + ([-1e-3, -5.0] if case.family.lower > -np.inf else [])
    beyond = np.array(outside) == np.inf
    assert (case.at("log_prob", outside) == -np.inf).all()
    np.testing.assert_array_equal(case.at("cdf", outside), beyond)
    np.testing.assert_array_equal(case.at("sf", outside), ~beyond)
    assert not case.family.supports(tensor(outside), case.volumes(len(outside))).any()
    points = case.truth.points
    assert case.family.supports(tensor(points), case.volumes(len(points)))[case.at("log_prob", points) > -np.inf].all()


@every_case
def test_extreme_values_give_no_nan(case):
    y = [1e-300, 1e-30, 1e15, 1e100, 1e300]
    for method in ("log_prob", "cdf", "sf", "partial_mean"):
        assert not np.isnan(case.at(method, y)).any(), method
    np.testing.assert_allclose(case.at("cdf", y) + case.at("sf", y), 1, rtol=1e-9)


@pytest.mark.parametrize("case", [case for case in CASES if case.family.discrete], ids=str)
def test_counts_have_no_mass_between_whole_numbers(case):
    step = 1 / case.volume.get("weights", 1)
    assert case.at("log_prob", [0.5 * step]) == -np.inf
    assert case.at("cdf", [0.5 * step]) == case.at("cdf", [0.0])


@every_case
def test_samples_follow_the_distribution(case):
    n, truth = 4000, case.truth
    p = {name: value.expand(n) for name, value in case.parameters(n).items()}
    draws = case.family.sample(p, np.random.default_rng(0))
    assert case.family.supports(tensor(draws), case.volumes(n)).all()
    shares = (draws[:, None] <= truth.points * (1 + 1e-12)).mean(0)
    assert np.abs(shares - truth.cdf(truth.points)).max() < 1.95 / math.sqrt(n)


def central_points(case):
    truth = case.truth
    y = truth.points[truth.log_prob(truth.points) > -np.inf]
    return y[(truth.cdf(y) > 1e-4) & (truth.sf(y) + truth.discrete > 1e-4)][:4]


@every_case
def test_expected_log_prob_averages_over_the_predictor(case):
    y, (nodes, weights) = central_points(case), np.polynomial.hermite_e.hermegauss(5)
    expected = sum(
        w * case.truth_at(case.eta + 0.03 * z).log_prob(y) for z, w in zip(nodes, weights / weights.sum(), strict=True)
    )
    eta, variance = tensor([case.eta] * len(y)), tensor([0.03**2] * len(y))
    value = case.family.expected_log_prob(tensor(y), eta, variance, case.shape_tensors, case.volumes(len(y)))
    np.testing.assert_allclose(value, expected, rtol=1e-8, atol=1e-8)


@every_case
@pytest.mark.parametrize("method", ["log_prob", "cdf", "sf"])
def test_gradients_match_differences(case, method):
    y, family = tensor(central_points(case)), case.family

    def total(eta, free):
        p = family.parameters(eta.expand(len(y)), family.constrain(free), case.volumes(len(y)))
        return getattr(family, method)(y, p).sum() + 0 * eta

    inputs = (tensor(case.eta).requires_grad_(), family.unconstrain(case.shape_tensors).requires_grad_())
    assert torch.autograd.gradcheck(total, inputs, atol=1e-5, rtol=1e-4)
    y = tensor(case.truth.points[case.truth.log_prob(case.truth.points) > -np.inf])
    far = torch.autograd.grad(total(*inputs), inputs, materialize_grads=True)
    assert all(gradient.isfinite().all() for gradient in far)


@every_case
def test_shapes_and_settings_survive_a_round_trip(case):
    family = make_family(json.loads(json.dumps(case.family.with_unit(250.0).spec())))
    assert (family.name, family.link, family.unit) == (case.name, case.family.link, 250.0)
    shapes = family.constrain(family.unconstrain(case.shape_tensors))
    assert {name: float(value) for name, value in shapes.items()} == pytest.approx(case.shapes)


@every_case
def test_the_start_gives_every_row_a_finite_likelihood(case):
    n = 300
    p = {name: value.expand(n) for name, value in case.parameters(n).items()}
    y, volume = tensor(case.family.sample(p, np.random.default_rng(1))), case.volumes(n)
    family = case.family.calibrated(y, volume)
    for share in (None, torch.linspace(0, 1, n, dtype=torch.float64)):
        eta, shapes = family.start(y, volume, share)
        assert shapes.keys() == family.shape_ranges.keys()
        assert family.log_prob(y, family.parameters(eta.expand(n), shapes, volume)).isfinite().all()
