import numpy as np
import pytest
import torch
from scipy import integrate, special, stats

from glmmnet.models.lrmoe import gate_quadrature as quadrature

CPU = torch.device("cpu")


def draws(*shape, seed):
    return torch.randn(shape, dtype=torch.float64, generator=torch.Generator().manual_seed(seed))


@pytest.mark.parametrize("truncated", [False, True])
def test_closed_form_derivatives_match_differences(truncated):
    rule, window = quadrature.fitting_rule((3, 2), CPU), -draws(3, 4, seed=2).abs().requires_grad_()
    inputs = (
        draws(3, 3, 4, seed=0).requires_grad_(),
        draws(3, 4, seed=1).requires_grad_(),
        window if truncated else None,
    )
    assert torch.autograd.gradcheck(lambda a, f, t: quadrature.expected_log_likelihood(a, rule, f, t), inputs)


@pytest.mark.parametrize("loading", [0.1, 1.0, 4.0])
def test_class_probabilities_match_adaptive_integration(loading):
    basis = torch.tensor([[[-1.5], [0.0]], [[loading], [0.0]]], dtype=torch.float64)
    expected = integrate.quad(lambda w: special.expit(loading * w - 1.5) * stats.norm.pdf(w), -10, 10)[0]
    found = quadrature.mean_probabilities(basis, quadrature.pricing_rule([loading], CPU))
    assert float(found[0]) == pytest.approx(expected, abs=1e-5)


def test_many_groups_get_a_bounded_rule_with_exact_moments():
    points, weights = quadrature.fitting_rule((5,) * 6, CPU)
    assert len(weights) <= quadrature.MOST_FITTING_NODES
    np.testing.assert_allclose(points.T * weights @ points, np.eye(7), atol=1e-12)


def test_extreme_logits_and_densities_stay_finite():
    basis, density = 1e4 * draws(2, 3, 50, seed=0), -1e5 * draws(3, 50, seed=1).abs()
    found = quadrature.derivatives(basis, quadrature.fitting_rule((5,), CPU), density, None)
    assert all(part.isfinite().all() for part in found)
