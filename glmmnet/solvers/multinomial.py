"""Multinomial logit on fractional responses: the M step of a mixture's linear mixing probabilities.

``design`` is (rows, terms), the intercept first. ``shares`` is (classes, rows), and a row's shares sum to its weight.
``coefficients`` is (classes, terms); the first class is the reference, so its row is zero.
"""

from __future__ import annotations

import itertools

import torch
from torch import Tensor

# A vague Gaussian prior on standardised terms, which keeps estimates finite where a class is separated or empty.
RIDGE = 1e-3
HALVINGS = 30


def log_mixing(design: Tensor, coefficients: Tensor, offset: Tensor | None = None) -> Tensor:
    """The log probability of each class, (classes, rows). ``offset`` is added to the logits."""
    logits = coefficients @ design.T
    return (logits if offset is None else logits + offset).log_softmax(0)


@torch.no_grad()
def fit_multinomial(
    design: Tensor,
    shares: Tensor,
    start: Tensor | None = None,
    *,
    offset: Tensor | None = None,
    free: Tensor | None = None,
    ridge: float = RIDGE,
    steps: int = 50,
    tolerance: float = 1e-8,
) -> Tensor:
    """Raise Σ shares · log p, less the ridge, by damped Newton steps. It never falls, so EM may take ``steps=1``.

    It stops once a step would gain fewer nats than ``tolerance``. ``free`` marks the coefficients to estimate, in
    place of all but the first class's; the others stay as they start.
    """
    coefficients = design.new_zeros(len(shares), design.shape[1]) if start is None else start
    if free is None:
        coefficients, free = coefficients - coefficients[0], _all_but_first(coefficients)
    if not free.any():
        return coefficients
    weights = shares.sum(0)

    def objective(at: Tensor) -> tuple[Tensor, Tensor]:
        log_p = log_mixing(design, at, offset)
        return (shares * log_p).sum() - ridge / 2 * at.square().sum(), log_p

    value, log_p = objective(coefficients)
    for _ in range(steps):
        p = log_p.exp()
        slope = ((shares - weights * p) @ design - ridge * coefficients)[free]
        direction = torch.linalg.solve(_information(design, p, weights, ridge, free), slope)
        if not slope @ direction / 2 > tolerance:
            break
        step = torch.zeros_like(coefficients).masked_scatter(free, direction)
        for _ in range(HALVINGS):
            trial, trial_log_p = objective(coefficients + step)
            if trial > value:
                break
            step = step / 2
        else:
            break
        coefficients, value, log_p = coefficients + step, trial, trial_log_p
    return coefficients


def multinomial_covariance(
    design: Tensor, shares: Tensor, coefficients: Tensor, *, offset: Tensor | None = None, ridge: float = RIDGE
) -> Tensor:
    """The covariance of ``coefficients[1:].flatten()``, as if the shares had been observed."""
    p = log_mixing(design, coefficients, offset).exp()
    return torch.linalg.inv(_information(design, p, shares.sum(0), ridge, _all_but_first(coefficients)))


def _all_but_first(coefficients: Tensor) -> Tensor:
    free = torch.ones_like(coefficients, dtype=torch.bool)
    free[0] = False
    return free


def _information(design: Tensor, p: Tensor, weights: Tensor, ridge: float, free: Tensor) -> Tensor:
    moving = free.any(1)
    p, kept, terms = p[moving], free[moving].flatten(), design.shape[1]
    blocks = design.new_empty(len(p), terms, len(p), terms)
    for j, k in itertools.combinations_with_replacement(range(len(p)), 2):
        curvature = weights * p[j] * (float(j == k) - p[k])
        blocks[j, :, k] = blocks[k, :, j] = (design.T * curvature) @ design
    information = blocks.reshape(len(kept), len(kept))[kept][:, kept]
    information.diagonal().add_(max(ridge, 1e-12))
    return information
