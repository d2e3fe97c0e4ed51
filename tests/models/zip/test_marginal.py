import numpy as np
import pytest
import torch

from glmmnet.models.zip.marginal import MarginalLikelihood
from glmmnet.solvers.zip_regression import ZipRegression

LOG_THETA = torch.linspace(-25, 5, 700, dtype=torch.float64)


def brute_force(regression, levels, point):
    log_rate, log_odds = regression.predictors(point[:-1])
    y, gamma = regression.y[:, None], point[-1].exp()
    rows = torch.distributions.Poisson((log_rate[:, None] + LOG_THETA).exp()).log_prob(y)
    if regression.zero_design is not None:
        inflation = log_odds.sigmoid()[:, None]
        rows = torch.where(y == 0, (inflation + (1 - inflation) * rows.exp()).log(), (1 - inflation).log() + rows)
    prior = torch.distributions.Gamma(gamma, gamma).log_prob(LOG_THETA.exp()) + LOG_THETA
    joint = rows.new_zeros(int(levels.max()) + 1, len(LOG_THETA)).index_add(0, levels, rows) + prior
    return (joint.logsumexp(1) + (LOG_THETA[1] - LOG_THETA[0]).log()).sum()


@pytest.mark.parametrize("inflated", [True, False])
def test_value_and_derivatives_match_autograd_on_a_shuffled_unbalanced_panel(inflated):
    rng = np.random.default_rng(0)
    levels = torch.tensor(rng.permutation(np.repeat(np.arange(8), [1, 2, 3, 3, 5, 9, 11, 70])))
    design = torch.tensor(np.c_[np.ones(len(levels)), rng.normal(size=(len(levels), 2))])
    y = torch.tensor(rng.poisson(1.0, len(levels)) * rng.integers(2, size=len(levels))).double()
    regression = ZipRegression(y, torch.tensor(rng.normal(0, 0.3, len(y))), design, design[:, :2] if inflated else None)
    point = torch.tensor([*[0.1, 0.4, -0.3, -0.5, 0.8][: regression.n_terms], 0.5], dtype=torch.float64)

    def reference(at):
        return brute_force(regression, levels, at)

    expansion = MarginalLikelihood(regression, levels)(point)
    assert expansion.value == pytest.approx(float(reference(point)), abs=1e-7)
    np.testing.assert_allclose(expansion.gradient, torch.autograd.functional.jacobian(reference, point), atol=1e-6)
    np.testing.assert_allclose(expansion.information, -torch.autograd.functional.hessian(reference, point), atol=1e-5)
