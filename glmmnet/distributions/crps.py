"""The continuous ranked probability score of a mixture.

With S the survival function, CRPS(y) = y - 2·E min(Y, y) + E min(Y, Y'). The limited mean has a closed form. The
last term is the integral of S², which does not depend on y and is finite for tails too heavy to have a mean.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np
import torch
from torch import Tensor

from glmmnet.distributions.mixture import Mixture
from glmmnet.distributions.quantiles import Axis, first_count

ROWS = 2048
TAIL = 1e-9
PANEL_TOLERANCE = 2e-5
"""The allowed gap between a panel's 9-point and 17-point rules. The 17-point value is far closer than that."""
MOST_SPLITS = 30


def crps(mixture: Mixture, y: Tensor) -> Tensor:
    if mixture.size == 1:
        family, _, parameters = mixture.blocks[0]
        if (closed := family.crps(y, parameters)) is not None:
            return closed.reshape(-1)
    integrate = _sum_on_lattice if mixture.discrete else _integrate_on_line
    smaller_of_two = torch.cat([integrate(mixture.take(rows)) for rows in torch.arange(mixture.n_rows).split(ROWS)])
    return torch.where(y.isfinite(), (y - 2 * mixture.limited_mean(y) + smaller_of_two).clamp(min=0), math.inf)


def _sum_on_lattice(mixture: Mixture) -> Tensor:
    """Σ S(k)² over the counts. Stretches are halved until they are single counts or S² is nearly straight on them."""
    steps, rows = mixture.steps(), torch.arange(mixture.n_rows)

    def squared(rows: Tensor, counts: Tensor) -> Tensor:
        return mixture.at(Mixture.sf, rows, counts * steps[rows]).square()

    low = torch.zeros(mixture.n_rows, dtype=torch.float64)
    high = 1 + first_count(mixture, lambda rows, y: mixture.take(rows).sf(y).square() * (1 + y / steps[rows]) < 1e-13)
    left, right, total = squared(rows, low), squared(rows, high), torch.zeros_like(low)
    while len(rows):
        width, drop = high - low, left - right
        straight = (drop < 5e-4) & (drop < 0.02 * left) & (high > 64)
        done = (width <= 1) | straight | (drop * width < 1e-11) | drop.isnan()
        total.index_add_(0, rows[done], (width * left - (width - 1) * drop / 2)[done])
        rows, low, high, left, right = (column[~done] for column in (rows, low, high, left, right))
        if len(rows):
            middle = ((low + high) / 2).floor()
            value = squared(rows, middle)
            rows, low, high = rows.repeat(2), torch.cat([low, middle]), torch.cat([middle, high])
            left, right = torch.cat([left, value]), torch.cat([value, right])
    return total * steps


@cache
def _clenshaw_curtis(count: int) -> tuple[Tensor, Tensor]:
    """Nodes and weights on [0, 1]. Every second node of a rule is a node of the rule of half its order."""
    nodes = -np.cos(np.linspace(0, np.pi, count))
    moments = np.eye(count)[0]
    weights = np.linalg.solve(np.polynomial.legendre.legvander(nodes, count - 1).T, moments)
    return torch.as_tensor((nodes + 1) / 2), torch.as_tensor(weights)


def _integrate_on_line(mixture: Mixture) -> Tensor:
    """E min(Y, Y') by adaptive panels. They include their ends, so no narrow member can hide between nodes."""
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

    (nodes, fine), (_, coarse) = _clenshaw_curtis(17), _clenshaw_curtis(9)
    rows, begin, width = everyone.repeat(2), torch.cat([low, origin]), torch.cat([-low, high])
    keep = ~diverges[rows]
    for splits in range(MOST_SPLITS + 1):
        rows, begin, width = rows[keep], begin[keep], width[keep]
        if not len(rows):
            break
        t, each = (begin[:, None] + width[:, None] * nodes).flatten(), rows.repeat_interleave(len(nodes))
        values = (mixture.at(Mixture.sf, each, axis.value(each, t)).square() * axis.slope(each, t)).view(-1, len(nodes))
        area = width * (values @ fine)
        error = (area - width * (values[:, ::2] @ coarse)).abs()
        rough = (error > PANEL_TOLERANCE * size[rows] + 1e-12 * area) & (splits < MOST_SPLITS)
        total.index_add_(0, rows[~rough], area[~rough])
        rows, begin, width = rows.repeat(2), torch.cat([begin, begin + width / 2]), (width / 2).repeat(2)
        keep = rough.repeat(2)
    return total.masked_fill(diverges, math.inf)


def _height(mixture: Mixture, axis: Axis, rows: Tensor, t: Tensor) -> Tensor:
    """min(F², S²)·dy/dt, whose integral over t no score can fall below."""
    survival = mixture.sf(axis.value(rows, t))
    return survival.minimum(1 - survival).square() * axis.slope(rows, t)
