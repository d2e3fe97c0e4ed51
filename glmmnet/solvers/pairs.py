"""Finding the pairs of features that the data supports, from a fitted model's residuals."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from glmmnet.solvers.axes import Axis
from glmmnet.solvers.designs import Cells
from glmmnet.solvers.table_terms import TableTerm, sizes_of, walk_modes
from glmmnet.tables.schema import Rows, Schema

MOST_CELLS = 16
"""Along each axis of a pair."""
MOST_PAIRS, LEAST_GAIN = 20, 2.5
LEAST_SIGNAL, MOST_PATTERNS = 0.05, 64
"""A pair keeps the patterns whose prior variance is at least this share of their noise's."""
EMPTY_WEIGHT = 1e-5


class Pair(NamedTuple):
    """``gain`` is in nats of marginal likelihood, when the term's prior has this ``variance``."""

    term: TableTerm
    gain: float
    variance: float


class _Side(NamedTuple):
    """One feature of a pair. ``root`` times independent standard normals is its centred first-order prior."""

    axis: Axis
    cells: Cells
    shares: Tensor
    root: Tensor


def _side(schema: Schema, rows: Rows, main: Axis, sizes: np.ndarray) -> _Side:
    values = schema.values(rows, main.name)
    axis = main.coarser(np.bincount(main.codes(values), sizes, len(main) + 1), MOST_CELLS)
    cells = Cells(torch.from_numpy(axis.codes(values).astype(np.int16)), len(axis) + 1)
    shares, root = cells.sums(torch.from_numpy(sizes / sizes.sum())), torch.eye(len(axis) + 1, dtype=torch.float64)
    if axis.ordered:
        modes, variances = walk_modes(len(axis))
        root = torch.cat([modes * (variances / variances.sum()).sqrt(), root[:, -1:]], 1)
    root = root if shares[-1] else root[:, :-1]
    root = root - shares @ root
    if not shares[-1]:
        root[-1] = 0 if axis.stand_in is None else root[axis.stand_in]
    return _Side(axis, cells, shares, root / (shares @ root.square()).sum().sqrt().clamp(min=1e-300))


def _centred(one: _Side, other: _Side, volumes: Tensor) -> Tensor:
    """The pair's prior root, less all that the two main tables could do: each row and column then averages zero."""
    root = torch.kron(one.root.contiguous(), other.root.contiguous())
    mains = []
    for side in (one, other):
        cells = torch.eye(len(side.shares), dtype=torch.float64)
        if not side.shares[-1]:
            cells[-1] = side.shares if side.axis.stand_in is None else cells[side.axis.stand_in]
        mains.append(cells)
    additive = torch.cat([mains[0].repeat_interleave(len(mains[1]), 0), mains[1].repeat(len(mains[0]), 1)], 1)
    weighted = additive.T * (volumes / volumes.sum() + EMPTY_WEIGHT * torch.kron(one.shares, other.shares))
    return root - additive @ (torch.linalg.pinv(weighted @ additive, rtol=1e-12, hermitian=True) @ (weighted @ root))


def screen(
    schema: Schema,
    rows: Rows,
    axes: Mapping[str, Axis],
    candidates: Iterable[tuple[str, str]],
    slope: Tensor,
    curvature: Tensor,
    scale: float,
) -> list[Pair]:
    """Each candidate as a term, the greatest gain first. The rows' derivatives are at the model without it."""
    sizes, pairs = sizes_of(rows), []
    sides = {name: _side(schema, rows, axis, sizes) for name, axis in axes.items()}
    grid = torch.logspace(-7, 1, 49, dtype=torch.float64)[:, None] * scale**2
    for one, other in ((sides[first], sides[second]) for first, second in candidates):
        volumes, pull, information = (
            one.cells.cross(other.cells, by_row).flatten() for by_row in (torch.from_numpy(sizes), slope, curvature)
        )
        if not (root := _centred(one, other, volumes)).numel():
            continue
        strengths, patterns = torch.linalg.eigh(root.T @ (information[:, None] * root))
        strengths, root = strengths.clamp(min=0).flip(0), root @ patterns.flip(1)
        gains = (grid * (pull @ root).square() / (1 + grid * strengths) - (grid * strengths).log1p()).sum(1) / 2
        variance = float(grid[gains.argmax()])
        count = min(max(int((variance * strengths > LEAST_SIGNAL).sum()), 4), MOST_PATTERNS)
        basis = root[:, :count].contiguous()
        term = TableTerm(schema, [one.axis, other.axis], basis, torch.ones_like(basis[:1]), volumes.numpy())
        pairs.append(Pair(term, float(gains.max()), variance / scale**2))
    return sorted(pairs, key=lambda pair: -pair.gain)


def supported(pairs: list[Pair]) -> list[Pair]:
    return [pair for pair in pairs if pair.gain > LEAST_GAIN][:MOST_PAIRS]
