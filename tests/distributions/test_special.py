"""Values and gradients of the special functions, against closed forms and integrals."""

import numpy as np
import pytest
import torch
from scipy import integrate, stats
from scipy import special as scipy_special

from glmmnet.distributions import special


def leaves(*values):
    return [torch.tensor(value, dtype=torch.float64, requires_grad=True) for value in values]


@pytest.mark.parametrize(
    ("a", "x"), [(0.005, 0.5), (0.1, 1e-6), (0.6, 1.0), (3.0, 40.0), (400.0, 380.0), (1e4, 1.01e4)]
)
def test_incomplete_gamma_gradients_are_the_density_and_its_score(a, x):
    truth = stats.gamma(a)
    top = truth.isf(1e-15 * truth.sf(x))
    score = integrate.quad(
        lambda t: (t - scipy_special.digamma(a)) * truth.pdf(np.exp(t)) * np.exp(t), np.log(x), np.log(top), epsabs=0
    )[0]
    slopes = np.array([score, -truth.pdf(x)])
    expected = {special.gammaincc: (truth.sf(x), slopes), special.log_gammaincc: (truth.logsf(x), slopes / truth.sf(x))}
    if truth.sf(x) > 1e-6:
        expected[special.gammainc] = (truth.cdf(x), -slopes)
        expected[special.log_gammainc] = (truth.logcdf(x), -slopes / truth.cdf(x))
    for function, (value, gradient) in expected.items():
        arguments = leaves(a, x)
        result = function(*arguments)
        assert result.item() == pytest.approx(value, rel=1e-11, abs=0)
        np.testing.assert_allclose(torch.autograd.grad(result, arguments), gradient, rtol=1e-6)


def test_logarithms_carry_on_where_the_tails_underflow():
    counts = np.arange(5000)
    upper = scipy_special.logsumexp(stats.poisson.logpmf(counts[:5], 2000.0))
    lower = scipy_special.logsumexp(stats.poisson.logpmf(counts[400:], 2.0))
    assert special.log_gammaincc(*leaves(5.0, 2000.0)).item() == pytest.approx(upper, abs=1e-5)
    assert special.log_gammainc(*leaves(400.0, 2.0)).item() == pytest.approx(lower, abs=1e-5)
    assert torch.autograd.gradcheck(special.log_gammaincc, leaves(5.0, 2000.0))
    assert torch.autograd.gradcheck(special.log_gammainc, leaves(400.0, 2.0))


def test_incomplete_beta_gradient_in_the_odds_is_the_beta_prime_density():
    arguments = leaves(2.5, 0.7, [1e-8, 0.3, 50.0])
    slope = torch.autograd.grad(special.betainc_odds(*arguments).sum(), arguments[2])[0]
    np.testing.assert_allclose(slope, stats.betaprime(2.5, 0.7).pdf([1e-8, 0.3, 50.0]), rtol=1e-7)


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (special.gammainc, ([[0.5], [3.0]], [0.2, 1.1, 9.0])),
        (special.gammaincc, (2.0, [0.2, 1.1, 9.0])),
        (special.betainc_odds, ([[0.5], [30.0]], 4.0, [0.2, 1.0, 9.0])),
        (special.hyp1f1, (1.0, [2.5, 11.0], [[-0.5], [-20.0]])),
    ],
)
def test_gradients_broadcast(function, arguments):
    assert torch.autograd.gradcheck(function, leaves(*arguments))


def test_gradients_are_finite_at_the_ends():
    arguments = leaves(2.0, [0.0, np.inf])
    assert special.gammainc(*arguments).tolist() == [0, 1]
    for gradient in torch.autograd.grad(special.gammainc(*arguments).sum(), arguments):
        assert (gradient == 0).all()
