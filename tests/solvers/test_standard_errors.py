import numpy as np
import pytest
import torch

from glmmnet.solvers.standard_errors import variances_of


@pytest.mark.parametrize("size", [1, 128, 129, 300])
def test_the_variances_are_the_diagonal_of_the_inverse(size):
    design = np.random.default_rng(0).normal(size=(2 * size, size))
    information = design.T @ design
    found = variances_of(torch.tensor(np.linalg.cholesky(information)))
    np.testing.assert_allclose(found, np.linalg.inv(information).diagonal())
