"""The continuous ranked probability score of a mixture.

With S the survival function, CRPS(y) = y - 2·E min(Y, y) + E min(Y, Y'). The limited mean has a closed form. The
last term is the integral of S², which does not depend on y and is finite for tails too heavy to have a mean.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import torch
from numpy.polynomial import chebyshev
from torch import Tensor

from glmmnet.distributions.mixture import Mixture
from glmmnet.distributions.quantiles import Axis, first_count

ROWS = 2048
TAIL = 1e-9
PANEL_TOLERANCE = 2e-5
"""The allowed gap between a panel's 9-point and 17-point rules. The 17-point value is far closer than that."""
MOST_SPLITS = 40
SMALL_COUNTS = 32


def crps(mixture: Mixture, y: Tensor, share_of_mean: Tensor | None = None) -> Tensor:
    """``share_of_mean`` is E min(Y, Y') / E Y, if that is already known."""
    if mixture.size == 1:
        family, _, parameters = mixture.blocks[0]
        if (closed := family.crps(y, parameters)) is not None:
            return closed.reshape(-1).masked_fill(y.isinf(), math.inf)
    smaller = smaller_of_two(mixture) if share_of_mean is None else share_of_mean * mixture.mean()
    return torch.where(y.isfinite(), (y - 2 * mixture.limited_mean(y) + smaller).clamp(min=0), math.inf)


def smaller_of_two(mixture: Mixture) -> Tensor:
    """E min(Y, Y') for two independent draws."""
    if mixture.discrete:
        return _sum_on_lattice(mixture)
    return torch.cat([_integrate_on_line(mixture.take(rows)) for rows in torch.arange(mixture.n_rows).split(ROWS)])


def _sum_on_lattice(mixture: Mixture) -> Tensor:
    """Σ S(k)² over the counts. The small ones are walked through, as a probability costs far less than a tail."""
    steps, rows, left = mixture.steps(), torch.arange(mixture.n_rows), mixture
    survival = mixture.sf(torch.zeros_like(steps))
    total, mean_count = survival.square(), mixture.mean() / steps
    for count in range(1, SMALL_COUNTS):
        survival = survival - left.log_prob(count * steps[rows]).exp()
        total[rows] += survival.square()
        # What is left is at most S(k) times the mean count, however far off a small member lies.
        open_rows = (survival * mean_count[rows].clamp(min=survival) > TAIL * total[rows]).nonzero()[:, 0]
        if not len(open_rows):
            return total * steps
        rows, survival, left = rows[open_rows], survival[open_rows], left.take(open_rows)
    for some in torch.arange(len(rows)).split(ROWS):
        total[rows[some]] += _sum_large_counts(left.take(some), total[rows[some]])
    return total * steps


def _parabola_sum(first: Tensor, middle: Tensor, last: Tensor, width: Tensor) -> Tensor:
    """The sum over 0, 1, ... width - 1 of the parabola with these values at 0, width / 2 and width."""
    bulge = middle - (first + last) / 2
    return width * first - (width - 1) * (first - last) / 2 + 2 * bulge * (width - 1 / width) / 3


def _sum_large_counts(mixture: Mixture, size: Tensor) -> Tensor:
    """Σ S(k)² from SMALL_COUNTS up, by Simpson's rule for sums. Stretches are halved until it holds or is exact."""
    steps, rows = mixture.steps(), torch.arange(mixture.n_rows)

    def squared(rows: Tensor, counts: Tensor) -> Tensor:
        each = rows.repeat(len(counts))
        return mixture.at(Mixture.sf, each, counts.flatten() * steps[each]).square().view_as(counts)

    def negligible(rows: Tensor, y: Tensor) -> Tensor:
        return mixture.take(rows).sf(y).square() * (1 + y / steps[rows]) <= TAIL * size[rows]

    low, total = torch.full_like(size, SMALL_COUNTS), torch.zeros_like(size)
    width = 2 ** (first_count(mixture, negligible) - low).clamp(min=4).log2().ceil()
    first, middle, last = squared(rows, torch.stack([low, low + width / 2, low + width]))
    while len(rows):
        early, late = squared(rows, torch.stack([low + width / 4, low + 3 * width / 4]))
        fine = _parabola_sum(first, early, middle, width / 2) + _parabola_sum(middle, late, last, width / 2)
        gap = fine - _parabola_sum(first, middle, last, width)
        rough = ((gap.abs() > 1e-7 * size[rows] + 1e-8 * fine) | (first - last > 0.1)) & (width > 4 + low / 2**48)
        total.index_add_(0, rows[~rough], torch.where(width > 4, fine + gap / 15, fine)[~rough])
        halves = ((rows, rows), (low, low + width / 2), (first, middle), (early, late), (middle, last))
        rows, low, first, middle, last = (torch.cat([left[rough], right[rough]]) for left, right in halves)
        width = (width[rough] / 2).repeat(2)
    return total


@cache
def _clenshaw_curtis(count: int) -> tuple[Tensor, Tensor]:
    """Nodes on [0, 1], and in column j the weights that integrate from node j to 1. Every second node of a rule is
    a node of the rule of half its order."""
    nodes = -np.cos(np.linspace(0, np.pi, count))
    from_the_end = chebyshev.chebint(np.linalg.inv(chebyshev.chebvander(nodes, count - 1)), lbnd=1)
    return torch.as_tensor((nodes + 1) / 2), torch.as_tensor(-chebyshev.chebval(nodes, from_the_end) / 2)


class Panels(NamedTuple):
    """Stretches of t, each with its row and the survival function at its two ends."""

    rows: Tensor
    begin: Tensor
    end: Tensor
    first: Tensor
    last: Tensor

    def halved(self, which: Tensor, survival: Callable[[Tensor, Tensor], Tensor]) -> Panels:
        rows, begin, end, first, last = (column[which] for column in self)
        middle = (begin + end) / 2
        between = survival(rows, middle)
        pairs = ((rows, rows), (begin, middle), (middle, end), (first, between), (between, last))
        return Panels(*map(torch.cat, pairs))


def _areas(mixture: Mixture, axis: Axis, panels: Panels) -> tuple[Tensor, Tensor]:
    """Each panel's integral of S², and its likely error.

    Within a panel S comes from integrating the density, which costs far less than a tail. That must account for
    the whole drop between the ends, so no narrow member can hide between nodes.
    """
    (nodes, fine), (_, coarse) = _clenshaw_curtis(17), _clenshaw_curtis(9)
    rows, (begin, end, first, last) = panels.rows, (column[:, None] for column in panels[1:])
    t, each = (begin + (end - begin) * nodes).flatten(), rows.repeat_interleave(len(nodes))
    slope = (end - begin) * axis.slope(each, t).view(-1, len(nodes))
    density = mixture.at(Mixture.log_prob, each, axis.value(each, t)).exp().view_as(slope)
    survival = last + (density * slope).nan_to_num(0, 0) @ fine
    missed = (survival[:, :1] - first).abs().minimum(first - last).clamp(min=0)
    survival = survival.clamp(last, first)
    values = survival.square() * slope
    area = values @ fine[:, 0]
    gap = (area - values[:, ::2] @ coarse[:, 0]).abs()
    return area, gap + 100 * (missed * (2 * survival + missed) * slope) @ fine[:, 0]


def _integrate_on_line(mixture: Mixture) -> Tensor:
    """E min(Y, Y') by adaptive panels."""
    axis, everyone = Axis(mixture), torch.arange(mixture.n_rows)
    origin = torch.zeros(mixture.n_rows, dtype=torch.float64)
    flat = mixture.sf(origin) if axis.logarithmic else origin + 1
    # A first lower bound on the score sets the scale of the tolerances.
    size = torch.stack([_height(mixture, axis, everyone, origin + t) for t in (-64, -16, -4, -1, 0, 1)]).amax(0)

    def left_negligible(rows: Tensor, y: Tensor) -> Tensor:
        missing = flat[rows].square() - mixture.take(rows).sf(y).square()
        return missing * (y if axis.logarithmic else axis.spread[rows]) <= 100 * TAIL * size[rows]

    def right_negligible(rows: Tensor, y: Tensor) -> Tensor:
        return mixture.take(rows).sf(y).square() * (y - axis.value(rows, low[rows])) <= TAIL * size[rows]

    low = axis.search(everyone, -2, left_negligible)
    high = axis.search(everyone, 2, right_negligible)
    total = axis.value(everyone, low) * flat.square()
    diverges = ~right_negligible(everyone, axis.value(everyone, high))

    def survival(rows: Tensor, t: Tensor) -> Tensor:
        return mixture.at(Mixture.sf, rows, axis.value(rows, t))

    panels, rough = Panels(everyone, low, high, survival(everyone, low), survival(everyone, high)), ~diverges
    for splits in range(MOST_SPLITS + 1):
        if not rough.any():
            break
        panels = panels.halved(rough, survival)
        area, error = _areas(mixture, axis, panels)
        rough = (error > PANEL_TOLERANCE * size[panels.rows] + 1e-11 * area) & (splits < MOST_SPLITS)
        total.index_add_(0, panels.rows[~rough], area[~rough])
    return total.masked_fill(diverges, math.inf)


def _height(mixture: Mixture, axis: Axis, rows: Tensor, t: Tensor) -> Tensor:
    """min(F², S²)·dy/dt, whose integral over t no score can fall below."""
    survival = mixture.sf(axis.value(rows, t))
    return survival.minimum(1 - survival).square() * axis.slope(rows, t)
