"""Multinomial logit on fractional responses: the M step of a mixture's linear mixing probabilities.

``design`` is (rows, terms), the intercept first. ``shares`` is (classes, rows), and a row's shares sum to its weight.
``coefficients`` is (classes, terms).
"""

from __future__ import annotations

import itertools

import torch
from torch import Tensor

from glmmnet.solvers import newton
from glmmnet.solvers.designs import weighted_gram


def log_mixing(design: Tensor, coefficients: Tensor, offset: Tensor | None = None) -> Tensor:
    """The log probability of each class, (classes, rows). ``offset`` is added to the logits."""
    logits = coefficients @ design.T
    return (logits if offset is None else logits + offset).log_softmax(0)


@torch.no_grad()
def step_multinomial(
    design: Tensor, shares: Tensor, coefficients: Tensor, free: Tensor, ridge: float, offset: Tensor | None = None
) -> Tensor:
    """One Newton step up Σ shares · log p, less the ridge. Only the coefficients marked ``free`` move."""
    if not free.any():
        return coefficients

    def value(point: Tensor) -> Tensor:
        log_p = log_mixing(design, coefficients.masked_scatter(free, point), offset)
        return (shares * log_p).sum() - ridge / 2 * point.square().sum()

    log_p, weights, start = log_mixing(design, coefficients, offset), shares.sum(0), coefficients[free]
    p, (classes, terms) = log_p.exp(), free.shape
    blocks = design.new_zeros(classes, terms, classes, terms)
    for j, k in itertools.combinations_with_replacement(free.any(1).nonzero()[:, 0].tolist(), 2):
        blocks[j, :, k] = blocks[k, :, j] = weighted_gram(design, weights * p[j] * (float(j == k) - p[k]))
    here = newton.Expansion((shares * log_p).sum(), ((shares - weights * p) @ design)[free], blocks[free][:, free])
    point, _ = newton.step(start, here.penalised(start, torch.full_like(start, ridge)), value)
    return coefficients.masked_scatter(free, point)
