"""The contract of a prior, against SciPy."""

import numpy as np
import pytest
import torch
from scipy import stats

from glmmnet import InputError
from glmmnet.priors import Normal, Prior

PRIORS = {"normal": (Normal(), stats.norm)}
EFFECTS = torch.tensor([-3.0, -0.4, 0.1, 2.0], dtype=torch.float64)
each_prior = pytest.mark.parametrize(("prior", "law"), PRIORS.values(), ids=PRIORS)


@each_prior
def test_the_density_and_the_precision_are_scipys(prior, law):
    np.testing.assert_allclose(prior.log_density(EFFECTS.square()), law.logpdf(EFFECTS))
    slope = (law.logpdf(EFFECTS + 1e-6) - law.logpdf(EFFECTS - 1e-6)) / 2e-6
    for precision in (prior.precision(EFFECTS.square()), Prior.precision(prior, EFFECTS.square())):
        np.testing.assert_allclose(-precision * EFFECTS, slope, rtol=1e-6)


@each_prior
def test_the_kl_is_a_close_bound_on_the_integral(prior, law):
    posterior = stats.norm(0.5, 0.1)
    integral = posterior.expect(lambda u: posterior.logpdf(u) - law.logpdf(u, scale=0.3), lb=-1, ub=2)
    square, variance, scale = torch.tensor([0.26, 0.01, 0.09], dtype=torch.float64)
    assert integral - 1e-7 < prior.kl(square, variance.log(), scale) < integral + 0.04


@each_prior
def test_a_bad_sd_is_refused(prior, law):
    with pytest.raises(InputError, match="above 0"):
        type(prior)(sd=-1)
