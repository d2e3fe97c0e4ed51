import math

import numpy as np
import torch
from scipy import optimize

from glmmnet.solvers.newton import Expansion, by_differences, maximise


def tensor(*values):
    return torch.tensor(values, dtype=torch.float64)


def rosenbrock(point):
    x = point.numpy()
    return Expansion(
        torch.tensor(-optimize.rosen(x)), -torch.tensor(optimize.rosen_der(x)), torch.tensor(optimize.rosen_hess(x))
    )


def test_climbs_a_curved_ridge_from_where_it_is_not_concave():
    values = []
    found = maximise(rosenbrock, tensor(-1.2, 3.0), tolerance=1e-14, after_step=values.append)
    assert found.converged
    np.testing.assert_allclose(found.point, [1, 1], atol=1e-6)
    np.testing.assert_allclose(found.covariance(), np.linalg.inv(optimize.rosen_hess([1.0, 1.0])), rtol=1e-4)
    assert values == sorted(values)


def test_says_when_it_runs_out_of_steps_and_resumes():
    partway = maximise(rosenbrock, tensor(-1.2, 1.0), max_steps=2)
    assert not partway.converged
    assert maximise(rosenbrock, partway).converged


def test_a_prior_gives_the_ridge_estimate_whatever_the_units():
    information, centre, precision = tensor([4.0, 1.0], [1.0, 2.0]), tensor(30.0, -2.0), tensor(0.0, 5.0)

    def quadratic(point):
        gradient = information @ (centre - point)
        return Expansion(gradient @ (point - centre) / 2, gradient, information)

    found = maximise(quadratic, tensor(0.0, 0.0), precision=precision, units=tensor(1.0, 0.01))
    covariance = torch.linalg.inv(information + precision.diag())
    np.testing.assert_allclose(found.point, covariance @ information @ centre)
    np.testing.assert_allclose(found.covariance(), covariance)


def test_steps_back_from_where_the_objective_is_not_finite():
    def gamma_kernel(point):
        return Expansion((point.log() - 10 * point)[0], 1 / point - 10, point[None] ** -2)

    assert math.isclose(maximise(gamma_kernel, tensor(1.0), tolerance=1e-16).point, 0.1, rel_tol=1e-6)
    assert not maximise(gamma_kernel, tensor(-1.0)).converged


def test_problems_in_a_batch_are_solved_apart():
    rates = tensor([10.0], [0.01])

    def gamma_kernels(point):
        return Expansion((point.log() - rates * point)[:, 0], 1 / point - rates, point[..., None] ** -2)

    np.testing.assert_allclose(maximise(gamma_kernels, torch.ones_like(rates), tolerance=1e-14).point, 1 / rates, 1e-6)


def test_differences_give_scipys_derivatives():
    at = tensor(0.3, -0.8, 1.1)
    found = by_differences(lambda move: rosenbrock(at + move).value, 3, at)
    np.testing.assert_allclose(found.gradient, rosenbrock(at).gradient, rtol=1e-5)
    np.testing.assert_allclose(found.information, rosenbrock(at).information, rtol=1e-5, atol=1e-5)
