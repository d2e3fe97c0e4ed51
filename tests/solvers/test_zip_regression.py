import numpy as np
import pytest
import torch
from scipy import special, stats

from glmmnet.solvers.zip_regression import ZipRegression

TRUTH = torch.tensor([0.3, 0.5, -0.4, -0.5, 1.0], dtype=torch.float64)


@pytest.fixture(scope="module")
def regression():
    rng = np.random.default_rng(0)
    design = np.c_[np.ones(4000), rng.normal(size=(4000, 2))]
    offset = np.log(rng.uniform(0.2, 1, 4000))
    at_risk = rng.random(4000) > special.expit(design[:, :2] @ TRUTH[3:].numpy())
    y = at_risk * rng.poisson(np.exp(design @ TRUTH[:3].numpy() + offset))
    return ZipRegression(*(torch.tensor(a, dtype=torch.float64) for a in (y, offset, design, design[:, :2])))


def test_log_likelihoods_match_scipy(regression):
    y = regression.y.numpy()
    rate = (regression.count_design @ TRUTH[:3] + regression.offset).exp()
    inflation = special.expit((regression.zero_design @ TRUTH[3:]).numpy())
    expected = np.log(inflation * (y == 0) + (1 - inflation) * stats.poisson.pmf(y, rate))
    np.testing.assert_allclose(regression.log_likelihoods(TRUTH), expected)


@pytest.mark.parametrize("inflated", [True, False])
def test_derivatives_match_autograd(regression, inflated):
    regression = regression if inflated else regression.without_inflation()
    point, share = TRUTH[: regression.n_terms], torch.linspace(0, 1, 4000, dtype=torch.float64)

    def total(coefficients):
        return share @ regression.log_likelihoods(coefficients)

    expansion = regression.expansion(point, share)
    np.testing.assert_allclose(expansion.gradient, torch.autograd.functional.jacobian(total, point))
    np.testing.assert_allclose(expansion.information, -torch.autograd.functional.hessian(total, point))


def test_recovers_the_truth_within_its_errors(regression):
    found = regression.fit()
    assert found.converged
    assert ((found.point - TRUTH).abs() < 3 * found.covariance().diag().sqrt()).all()


def test_a_share_counts_as_that_many_copies(regression):
    copies = torch.arange(4000) % 3
    repeated = regression.take(torch.arange(4000).repeat_interleave(copies)).fit(tolerance=1e-14)
    np.testing.assert_allclose(regression.fit(copies / 2, tolerance=1e-14).point, repeated.point, atol=1e-6)
