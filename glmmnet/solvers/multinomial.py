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
    ridge: float = RIDGE,
    steps: int = 50,
    tolerance: float = 1e-8,
) -> Tensor:
    """Raise Σ shares · log p, less the ridge, by damped Newton steps. It never falls, so EM may take ``steps=1``.

    It stops once a step would gain fewer nats than ``tolerance``.
    """
    coefficients = design.new_zeros(len(shares), design.shape[1]) if start is None else start - start[0]
    if len(shares) == 1:
        return coefficients
    weights = shares.sum(0)

    def objective(at: Tensor) -> tuple[Tensor, Tensor]:
        log_p = log_mixing(design, at, offset)
        return (shares * log_p).sum() - ridge / 2 * at.square().sum(), log_p

    value, log_p = objective(coefficients)
    for _ in range(steps):
        p = log_p.exp()
        slope = ((shares - weights * p) @ design - ridge * coefficients)[1:].flatten()
        direction = torch.linalg.solve(_information(design, p, weights, ridge), slope)
        if not slope @ direction / 2 > tolerance:
            break
        step = torch.cat([torch.zeros_like(coefficients[:1]), direction.view(len(shares) - 1, -1)])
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
    return torch.linalg.inv(_information(design, p, shares.sum(0), ridge))


def _information(design: Tensor, p: Tensor, weights: Tensor, ridge: float) -> Tensor:
    free, terms = len(p) - 1, design.shape[1]
    blocks = design.new_empty(free, terms, free, terms)
    for j, k in itertools.combinations_with_replacement(range(free), 2):
        curvature = weights * p[j + 1] * (float(j == k) - p[k + 1])
        blocks[j, :, k] = blocks[k, :, j] = (design.T * curvature) @ design
    information = blocks.reshape(free * terms, -1)
    information.diagonal().add_(max(ridge, 1e-12))
    return information
