import numpy as np
import torch
from sklearn.linear_model import LogisticRegression

from glmmnet.solvers.multinomial import log_mixing, step_multinomial


def fit_multinomial(design, shares, start=None, free=None, ridge=1e-3, steps=30, offset=None):
    coefficients = design.new_zeros(3, 3) if start is None else start
    free = (torch.arange(3) > 0)[:, None].expand(3, 3) if free is None else free
    for _ in range(steps):
        coefficients = step_multinomial(design, shares, coefficients, free, ridge, offset)
    return coefficients


def sample(rows=400):
    rng = np.random.default_rng(0)
    design = np.c_[np.ones(rows), rng.normal(size=(rows, 2))]
    logits = rng.normal(size=(3, 3)) @ design.T + rng.normal(size=(3, rows))
    return torch.tensor(design), torch.tensor(logits).softmax(0) * torch.tensor(rng.uniform(0.5, 2, rows))


def test_fractional_responses_match_scikit_learn_on_repeated_rows():
    design, shares = sample()
    peer = LogisticRegression(C=np.inf, tol=1e-10, max_iter=1000)
    peer.fit(np.tile(design[:, 1:], (3, 1)), np.repeat([0, 1, 2], len(design)), shares.flatten().numpy())
    coefficients = fit_multinomial(design, shares, ridge=0)
    assert not coefficients[0].any()
    np.testing.assert_allclose(log_mixing(design, coefficients).exp().T, peer.predict_proba(design[:, 1:]), atol=1e-5)


def test_an_offset_is_taken_out_of_the_coefficients():
    design, shares = sample()
    shift = torch.tensor([[0.0, 0, 0], [1, -2, 0], [0, 0.5, 1]], dtype=torch.float64)
    shifted = fit_multinomial(design, shares, offset=shift @ design.T, ridge=0)
    np.testing.assert_allclose(shifted + shift, fit_multinomial(design, shares, ridge=0), atol=1e-4)


def test_separated_and_empty_classes_stay_finite():
    design, _ = sample()
    shares = torch.stack([design[:, 1] > 0, design[:, 1] <= 0, design[:, 0] == 0]).double()
    coefficients = fit_multinomial(design, shares)
    assert coefficients.isfinite().all()
    assert (log_mixing(design, coefficients).argmax(0) == shares.argmax(0)).double().mean() > 0.99


def test_one_step_from_a_bad_start_gains():
    design, shares = sample()
    start = torch.full((3, 3), 20.0, dtype=torch.float64).tril(-1)
    after = fit_multinomial(design, shares, start, steps=1)
    assert (shares * log_mixing(design, after)).sum() > (shares * log_mixing(design, start)).sum()


def test_only_the_free_coefficients_move_and_their_slopes_vanish():
    design, shares = sample()
    free = torch.tensor([[False, True, True], [True, False, False], [True, False, False]])
    coefficients = fit_multinomial(design, shares, free=free, ridge=0).requires_grad_()
    (shares * log_mixing(design, coefficients)).sum().backward()
    assert not coefficients[~free].any()
    assert coefficients.grad[free].abs().max() < 1e-2 < coefficients.grad[~free].abs().max()
