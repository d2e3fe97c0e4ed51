import numpy as np
import pytest
import torch
from scipy import optimize, stats
from sklearn.linear_model import GammaRegressor, LinearRegression, LogisticRegression, PoissonRegressor

from glmmnet.distributions.family import Volume
from glmmnet.distributions.observations import Observations
from glmmnet.distributions.registry import make_family
from glmmnet.solvers.designs import weighted_gram
from glmmnet.solvers.glm import GLMs, fit_glms, step_coefficients, step_shapes

ROWS = 400
DRAWS = {
    "gaussian": lambda rng, eta: rng.normal(eta),
    "lognormal": lambda rng, eta: rng.lognormal(eta),
    "gamma": lambda rng, eta: rng.gamma(3, np.exp(eta) / 3),
    "poisson": lambda rng, eta: rng.poisson(np.exp(eta)),
    "bernoulli": lambda rng, eta: rng.random(len(eta)) < 1 / (1 + np.exp(-eta)),
    "weibull": lambda rng, eta: rng.weibull(2, len(eta)) * np.exp(eta),
    "inverse_gaussian": lambda rng, eta: rng.wald(np.exp(eta), 2),
    "zi_poisson": lambda rng, eta: rng.poisson(np.exp(eta)) * (rng.random(len(eta)) < 0.7),
}
PEERS = {
    "gaussian": LinearRegression(),
    "lognormal": LinearRegression(),
    "gamma": GammaRegressor(alpha=0, solver="newton-cholesky", tol=1e-10),
    "poisson": PoissonRegressor(alpha=0, solver="newton-cholesky", tol=1e-10),
    "bernoulli": LogisticRegression(C=np.inf, tol=1e-10),
}


def problem(name):
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(ROWS), rng.normal(size=(ROWS, 2))])
    y = torch.tensor(DRAWS[name](rng, design @ [0.5, 0.6, -0.3])).double()
    data = Observations(y, Volume(), torch.zeros_like(y), torch.zeros(0, ROWS))
    arguments = torch.tensor(design), data, torch.tensor(rng.dirichlet([0.5] * 3, ROWS).T)
    return GLMs.constant(make_family(name).calibrated(y, Volume()), *arguments), *arguments


@pytest.mark.parametrize("name", PEERS)
def test_each_component_matches_a_weighted_scikit_learn_fit(name):
    start, design, data, shares = problem(name)
    fitted = fit_glms(start, design, data, shares)
    for coefficients, share in zip(fitted.coefficients, shares, strict=True):
        y = data.y.log() if name == "lognormal" else data.y
        peer = PEERS[name].fit(design[:, 1:].numpy(), y.numpy(), sample_weight=share.numpy())
        np.testing.assert_allclose(coefficients, np.r_[peer.intercept_, peer.coef_.ravel()], atol=1e-5)


def test_gamma_dispersion_maximises_scipys_likelihood():
    start, design, data, shares = problem("gamma")
    fitted = fit_glms(start, design, data, shares)
    mean = fitted.predictor(design, data.offset)[1].exp().numpy()
    best = optimize.minimize_scalar(
        lambda phi: -shares[1].numpy() @ stats.gamma.logpdf(data.y, 1 / phi, scale=mean * phi), bounds=(0.01, 5)
    )
    assert float(fitted.shapes["dispersion"][1]) == pytest.approx(best.x, rel=1e-4)


@pytest.mark.parametrize("name", DRAWS)
def test_no_step_lowers_the_likelihood_even_from_a_poor_start(name):
    glms, design, data, shares = problem(name)
    glms = glms._replace(coefficients=glms.coefficients + torch.tensor([-3.0, -2.0, 2.0]))
    values = []
    for _ in range(8):
        values.append((shares * glms.log_prob(design, data)).sum(1))
        glms = step_shapes(step_coefficients(glms, design, data, shares)[0], design, data, shares)
    assert torch.stack(values).diff(dim=0).min() > -1e-8
    assert (values[-1] > values[0] + 1).all()


def test_ridge_gives_the_penalised_estimate():
    start, design, data, shares = problem("poisson")
    fitted = fit_glms(start, design, data, shares, ridge=torch.tensor([0.0, 50.0, 50.0]))
    peer = PoissonRegressor(alpha=50 / float(shares[0].sum()), tol=1e-10)
    peer.fit(design[:, 1:].numpy(), data.y.numpy(), sample_weight=shares[0].numpy())
    np.testing.assert_allclose(fitted.coefficients[0, 1:], peer.coef_, atol=1e-5)


def test_an_empty_component_and_tied_values_stay_finite():
    start, design, data, shares = problem("gaussian")
    shares[0], shares[1] = 0, torch.arange(ROWS) < 2
    fitted = fit_glms(start, design, data, shares, least_dispersion=0.01)
    assert fitted.coefficients.isfinite().all()
    assert fitted.shapes["dispersion"][:2, 0].tolist() == [0.01, 0.01]


def test_the_gram_matrix_adds_up_over_blocks():
    generator = torch.Generator().manual_seed(0)
    design, weights = (torch.rand(size, generator=generator).double() for size in ((9000, 10), (4, 9000)))
    torch.testing.assert_close(weighted_gram(design, weights), torch.einsum("kn,ni,nj->kij", weights, design, design))
