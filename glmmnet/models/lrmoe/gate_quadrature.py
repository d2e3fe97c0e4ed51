"""A mixture's log-likelihood, averaged over Gaussian effects that enter its gate.

Given the effects, a row has the log-likelihood log Σ exp(a) f - log Σ exp(a) T, over classes with logits a,
densities f and chances T of escaping truncation. At a node z the logits are ``basis[0] + Σ z[l] basis[1 + l]``.
"""

from __future__ import annotations

import bisect
import math
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

import torch
from torch import Tensor

from glmmnet.distributions.quadrature import gauss_hermite

ELEMENTS = 2**17
"""How many (node, class, row) triples are worked on at a time: few enough to stay in the processor's cache."""
LOGIT_REACH = 300.0
FITTING_WIDTHS, FITTING_COUNTS = (0.2, 0.8, 1.5, 2.2, 3.2), (2, 3, 5, 7, 11, 15)
"""The nodes that a fit gives a group, by how far one posterior sd of its effect can move a difference of logits."""
MOST_FITTING_NODES, MOST_PRICING_NODES = 64, 1024


class Rule(NamedTuple):
    """``points`` is (nodes, 1 + groups): a column of ones, then standard normal nodes. ``weights`` is (nodes,)."""

    points: Tensor
    weights: Tensor


@cache
def _rule(counts: tuple[int, ...], most: int) -> Rule:
    """A Gauss-Hermite grid, or where that has too many nodes, Sobol points with exact first and second moments."""
    points, weights = torch.ones((1, 1), dtype=torch.float64), torch.ones(1, dtype=torch.float64)
    if math.prod(counts) > most:
        half = max(most // 2, 2 * len(counts))
        uniform = torch.quasirandom.SobolEngine(len(counts), scramble=True, seed=0).draw(half, dtype=torch.float64)
        nodes = torch.special.ndtri(torch.cat([uniform, 1 - uniform]))
        nodes = nodes @ torch.linalg.cholesky(nodes.T @ nodes / len(nodes)).inverse().T
        return Rule(torch.cat([points.expand(len(nodes), 1), nodes], 1), weights.expand(len(nodes)) / len(nodes))
    for count in counts:
        nodes, masses = gauss_hermite(count, points)
        points = torch.cat([points.repeat_interleave(count, 0), nodes.repeat(len(points))[:, None]], 1)
        weights = torch.outer(weights, masses).flatten()
    kept = weights > 1e-14
    return Rule(points[kept], weights[kept] / weights[kept].sum())


def fitting_counts(widths: Sequence[float]) -> tuple[int, ...]:
    return tuple(FITTING_COUNTS[bisect.bisect(FITTING_WIDTHS, width)] for width in widths)


def fitting_rule(counts: Sequence[int], device: torch.device) -> Rule:
    return Rule(*(part.to(device) for part in _rule(tuple(counts), MOST_FITTING_NODES)))


def pricing_rule(widths: Sequence[float], device: torch.device) -> Rule:
    """A finer rule, good to about six digits in a class probability."""
    counts = tuple(min(math.ceil(4 + 4 * width + 3 * width**2), 100) for width in widths)
    return Rule(*(part.to(device) for part in _rule(counts, MOST_PRICING_NODES)))


class Derivatives(NamedTuple):
    """Each row's expected log-likelihood, (rows,), and its derivatives.

    ``basis`` is (1 + groups, classes, rows). ``responsibilities``, (classes, rows), is the derivative in log f; that
    in log T is ``basis[0] - responsibilities``.
    """

    value: Tensor
    basis: Tensor
    responsibilities: Tensor


def _odds(basis: Tensor, points: Tensor) -> Iterator[tuple[slice, Tensor]]:
    """exp(logits) up to a factor for each row, (nodes, classes, rows), for a few rows at a time."""
    step = max(ELEMENTS // (len(points) * basis.shape[1]), 64)
    for start in range(0, basis.shape[2], step):
        part = basis[:, :, start : start + step].clone(memory_format=torch.contiguous_format)
        part[0] -= part[0].amax(0)
        logits = (points @ part.flatten(1)).view(len(points), *part.shape[1:])
        yield slice(start, start + step), logits.clamp_(-LOGIT_REACH, LOGIT_REACH).exp_()


def _scaled(log_chance: Tensor) -> tuple[Tensor, Tensor]:
    top = log_chance.amax(0)
    return (log_chance - top).clamp_(min=-LOGIT_REACH).exp_(), top


def _terms(
    basis: Tensor, points: Tensor, log_density: Tensor, log_window: Tensor | None
) -> Iterator[tuple[slice, Tensor, Tensor, Tensor]]:
    """For a few rows at a time: the log-likelihood at each node, and the classes' chances after and before y."""
    for rows, odds in _odds(basis, points):
        density, top = _scaled(log_density[:, rows])
        after, before = odds * density, odds
        if log_window is not None:
            window, window_top = _scaled(log_window[:, rows])
            before, top = odds.mul_(window), top - window_top
        seen, seeable = after.sum(1, keepdim=True), before.sum(1, keepdim=True)
        yield rows, (seen / seeable)[:, 0].log_() + top, after.div_(seen), before.div_(seeable)


@torch.no_grad()
def log_likelihood_at(basis: Tensor, points: Tensor, log_density: Tensor, log_window: Tensor | None) -> Tensor:
    """Each row's log-likelihood at each node, (nodes, rows)."""
    return torch.cat([value for _, value, _, _ in _terms(basis, points, log_density, log_window)], dim=1)


@torch.no_grad()
def derivatives(basis: Tensor, rule: Rule, log_density: Tensor, log_window: Tensor | None) -> Derivatives:
    found = Derivatives(torch.empty_like(log_density[0]), torch.empty_like(basis), torch.empty_like(log_density))
    weighted = (rule.points * rule.weights[:, None]).T
    for rows, value, after, before in _terms(basis, rule.points, log_density, log_window):
        found.value[rows] = rule.weights @ value
        found.responsibilities[:, rows] = (rule.weights @ after.flatten(1)).view(after.shape[1:])
        found.basis[:, :, rows] = (weighted @ after.sub_(before).flatten(1)).view(-1, *after.shape[1:])
    return found


@torch.no_grad()
def mean_probabilities(basis: Tensor, rule: Rule) -> Tensor:
    """The class probabilities with the effects integrated out, (classes, rows)."""
    parts = [torch.tensordot(rule.weights, odds.div_(odds.sum(1, True)), 1) for _, odds in _odds(basis, rule.points)]
    return torch.cat(parts, dim=1)


@torch.no_grad()
def posterior_probabilities(basis: Tensor, rule: Rule, log_density: Tensor, log_window: Tensor | None) -> Tensor:
    """The class probabilities given each row's own outcome, which also reweighs its nodes, (classes, rows)."""
    parts = [
        (after * (value + rule.weights.log()[:, None]).softmax(0)[:, None]).sum(0)
        for _, value, after, _ in _terms(basis, rule.points, log_density, log_window)
    ]
    return torch.cat(parts, dim=1)


class _Expected(torch.autograd.Function):
    """Autograd would keep several (nodes, classes, rows) tensors; the closed-form derivatives need none."""

    @staticmethod
    def forward(ctx: Any, basis: Tensor, rule: Rule, log_density: Tensor, log_window: Tensor | None) -> Tensor:
        found = derivatives(basis, rule, log_density, log_window)
        ctx.save_for_backward(found.basis, found.responsibilities)
        return found.value

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor | None, ...]:
        basis, responsibilities = (saved * upstream for saved in ctx.saved_tensors)
        return basis, None, responsibilities, basis[0] - responsibilities if ctx.needs_input_grad[3] else None


def expected_log_likelihood(basis: Tensor, rule: Rule, log_density: Tensor, log_window: Tensor | None) -> Tensor:
    """Each row's log-likelihood averaged over the nodes, (rows,), differentiable in all three tensors."""
    return _Expected.apply(basis, rule, log_density, log_window)
