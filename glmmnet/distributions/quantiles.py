"""Inverting a mixture's cdf."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import torch
from scipy.optimize.elementwise import find_root
from torch import Tensor

from glmmnet.distributions.mixture import Mixture

LOG_RANGE = 700.0
NEWTON_STEPS = 10


class Axis:
    """A coordinate t for each row, in which the bulk of a continuous mixture lies within a few units of 0.

    y is centre + spread·t on the whole line, and its exponential for a non-negative mixture.
    """

    def __init__(self, mixture: Mixture) -> None:
        mean, variance = mixture.mean(), mixture.variance()
        self.logarithmic = mixture.lower >= 0
        if self.logarithmic:
            claimed = mixture.sf(torch.zeros_like(mean))
            self.centre = (mean / claimed).log().nan_to_num(0, 0, 0).clamp(-LOG_RANGE / 2, LOG_RANGE / 2)
            self.spread = (claimed * (1 + variance / mean.square())).log().sqrt().nan_to_num(1, 1).clamp(1e-9, 2)
        else:
            self.centre, self.spread = mean.nan_to_num(0, 0, 0), variance.sqrt().nan_to_num(1, 1).clamp(min=1e-300)

    def value(self, rows: Tensor, t: Tensor) -> Tensor:
        line = self.centre[rows] + self.spread[rows] * t
        return line.exp() if self.logarithmic else line

    def slope(self, rows: Tensor, t: Tensor) -> Tensor:
        """dy/dt."""
        return self.spread[rows] * (self.value(rows, t) if self.logarithmic else torch.ones_like(t))

    def search(self, rows: Tensor, start: float, found: Callable[[Tensor, Tensor], Tensor]) -> Tensor:
        """Move t outwards from ``start`` until ``found(rows, y)`` holds, or y leaves the range of a double."""
        edge = (math.copysign(LOG_RANGE, start) - self.centre[rows]).abs() if self.logarithmic else 1e300
        limit = (edge / self.spread[rows]).clamp(max=1e300)
        distance = torch.full_like(limit, abs(start)).minimum(limit)
        active = torch.arange(len(rows))
        while len(active):
            done = found(rows[active], self.value(rows[active], math.copysign(1, start) * distance[active]))
            active = active[~done & (distance[active] < limit[active])]
            distance[active] = (2 * distance[active]).minimum(limit[active])
        return math.copysign(1, start) * distance


def first_count(mixture: Mixture, reached: Callable[[Tensor, Tensor], Tensor]) -> Tensor:
    """For each row the least whole k at which ``reached(rows, k × step)`` holds; it must hold from there on."""
    steps, everyone = mixture.steps(), torch.arange(mixture.n_rows)
    high = (mixture.mean() / steps).nan_to_num(0, 0).floor()
    low, active = torch.full_like(high, -1), everyone
    while len(active := active[~reached(active, high[active] * steps[active]) & (high[active] < 2**52)]):
        low[active], high[active] = high[active], 2 * high[active] + 1
    active = everyone
    while len(active := active[high[active] - low[active] > 1 + high[active] / 2**52]):
        middle = ((low[active] + high[active]) / 2).floor()
        holds = reached(active, middle * steps[active])
        high[active[holds]], low[active[~holds]] = middle[holds], middle[~holds]
    return high


def quantile(mixture: Mixture, p: Tensor) -> Tensor:
    """The smallest y with cdf(y) >= p; the ends of the support where p is 0 or 1."""
    result = torch.where(p == 1, mixture.upper(), mixture.lower)
    inner = ((p > 0) & (p < 1)).nonzero()[:, 0]
    if len(inner):
        result[inner] = (_on_lattice if mixture.discrete else _on_line)(mixture.take(inner), p[inner])
    return result


def _on_lattice(mixture: Mixture, p: Tensor) -> Tensor:
    # The slack lets a level that came from the cdf find its own count again, whatever the rounding.
    level = p * (1 - 4e-16)
    return mixture.steps() * first_count(mixture, lambda rows, y: mixture.take(rows).cdf(y) >= level[rows])


def _on_line(mixture: Mixture, p: Tensor) -> Tensor:
    result = torch.zeros_like(p)
    at_zero = mixture.cdf(result)
    # A mixture on the whole line has its point mass, if any, part of the way up.
    below_zero = mixture.cdf(result - 1e-300) if mixture.lower < 0 else torch.zeros_like(p)
    result[(p <= below_zero) | (p > at_zero)] = math.nan
    for upper in (False, True):
        if len(rows := (result.isnan() & ((p > 0.5) == upper)).nonzero()[:, 0]):
            result[rows] = _by_newton(mixture.take(rows), p[rows], upper)
    if len(rows := result.isnan().nonzero()[:, 0]):
        result[rows] = _by_bracketing(mixture.take(rows), p[rows])
    return result


def _by_newton(mixture: Mixture, p: Tensor, upper: bool) -> Tensor:
    """Newton's method on the normal score of the cdf, which is nearly straight in t. NaN where it does not settle."""
    axis, rows, result = Axis(mixture), torch.arange(mixture.n_rows), torch.full_like(p, math.nan)
    claimed = mixture.sf(torch.zeros_like(p)) if axis.logarithmic else torch.ones_like(p)

    def normal_score(tail: Tensor, rows: Tensor) -> Tensor:
        """Among the values that are not a point mass at the bottom."""
        if upper:
            return -torch.special.ndtri(tail / claimed[rows])
        return torch.special.ndtri((tail - (1 - claimed[rows])) / claimed[rows])

    target = normal_score(1 - p if upper else p, rows)
    t = target - axis.spread / 2 if axis.logarithmic else target
    for _ in range(NEWTON_STEPS):
        left, y = mixture.take(rows), axis.value(rows, t)
        score = normal_score(left.sf(y) if upper else left.cdf(y), rows)
        density = (left.log_prob(y) + score.square() / 2).exp() * math.sqrt(2 * math.pi) / claimed[rows]
        slope = density * axis.slope(rows, t)
        step = ((target[rows] - score) / slope).clamp(-3, 3)
        t = t + step
        # On a flat stretch between two members, only a bracket can find the first y that reaches p.
        settled = (step.abs() * slope.clamp(min=1) < 1e-6) & (slope > 1e-3)
        # The nudge outweighs what error is left, so that the cdf there does reach p.
        result[rows[settled]] = axis.value(rows, t + 1e-11 * step.sign().abs())[settled]
        rows, t = rows[~settled & t.isfinite()], t[~settled & t.isfinite()]
        if not len(rows):
            break
    return result


def _by_bracketing(mixture: Mixture, p: Tensor) -> Tensor:
    axis, rows = Axis(mixture), torch.arange(mixture.n_rows)

    def excess(rows: Tensor, y: Tensor) -> Tensor:
        return mixture.take(rows).cdf(y) - p[rows]

    def excess_at(t: np.ndarray, index: np.ndarray) -> np.ndarray:
        which = torch.tensor(index).long()
        # Never exactly zero, so the search ends on a bracket around the first y that reaches p.
        gap = excess(which, axis.value(which, torch.tensor(t)))
        return torch.where(gap == 0, 1e-17 * p[which], gap).numpy()

    low = axis.search(rows, -1, lambda rows, y: excess(rows, y) < 0)
    high = axis.search(rows, 1, lambda rows, y: excess(rows, y) >= 0)
    tolerances = {"xatol": 1e-12, "xrtol": 1e-14, "fatol": 0.0}
    root = find_root(excess_at, (low.numpy(), high.numpy()), args=(rows.numpy(),), tolerances=tolerances)
    t = np.where(root.f_bracket[0] > 0, root.bracket[0], root.bracket[1])
    beyond_doubles = torch.as_tensor(np.maximum(*root.f_bracket) < 0)
    return axis.value(rows, torch.as_tensor(t)).masked_fill(beyond_doubles, math.inf)
