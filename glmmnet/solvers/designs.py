"""A term on some rows: it maps coefficients to the rows' values, and sums the rows' slopes by coefficient."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import reduce
from typing import TypeVar

import torch
from torch import Tensor

from glmmnet.distributions.family import picked

ROWS_AT_A_TIME = 2**20
BLOCK_ELEMENTS = 2**17
THREADED_ROWS, MOST_THREADS = 50_000, 4
Item = TypeVar("Item")
Result = TypeVar("Result")


def weighted_gram(left: Tensor, weights: Tensor, right: Tensor | None = None) -> Tensor:
    """Xᵀ diag(w) Z for each w in the (..., rows) ``weights``. Z is X unless ``right`` is given."""
    right, batch = left if right is None else right, weights.reshape(-1, len(left))
    # Blocks of rows keep the weighted copy in the cache.
    size = max(BLOCK_ELEMENTS // max(len(batch) * left.shape[1], 1), 256)
    total = left.new_zeros(len(batch) * left.shape[1], right.shape[1])
    for x, w, z in zip(left.split(size), batch.split(size, dim=1), right.split(size), strict=True):
        total.addmm_((w[:, None, :] * x.T).reshape(len(total), len(x)), z)
    return total.view(*weights.shape[:-1], left.shape[1], right.shape[1])


def symmetric_product(left: Tensor, right: Tensor) -> Tensor:
    """Xᵀ Z where that is known to be symmetric, for about half the work."""
    product = left.new_empty(size := left.shape[1], size)
    for start in range(0, size, step := max(size // 6, 64)):
        band = left[:, start : start + step].T @ right[:, start:]
        product[start:, start : start + step], product[start : start + step, start:] = band.T, band
    return product


def in_threads(work: Callable[[Item], Result], items: Iterable[Item], by_row: Tensor) -> list[Result]:
    """Torch sums by cell on one core, so with many rows the items share out its threads."""
    if by_row.numel() < THREADED_ROWS or by_row.device.type != "cpu" or torch.get_num_threads() == 1:
        return list(map(work, items))
    with ThreadPoolExecutor(min(torch.get_num_threads(), MOST_THREADS)) as pool:
        return list(pool.map(work, items))


class Design(ABC):
    """The matrix X of (rows, ``size``), which need not be formed. Vectors may have further axes after their first."""

    size: int
    components: Tensor | None = None
    """(parts, ``size``). A coefficient's prior variance is its column's sum, under a learned weight for each part.
    With none, or a column of zeros, its prior is flat."""

    @abstractmethod
    def values(self, coefficients: Tensor) -> Tensor:
        """X b, or something that broadcasts to it."""

    @abstractmethod
    def sums(self, by_row: Tensor) -> Tensor:
        """Xᵀ w."""

    @abstractmethod
    def cross(self, other: Design, weights: Tensor) -> Tensor:
        """Xᵀ diag(w) Z. Of two kinds of design, the one lower in this file knows their product."""

    @abstractmethod
    def take(self, rows: Tensor | slice, device: torch.device) -> Design: ...


class Intercept(Design):
    """One value for all rows, which stays a single number so that a family computes with it once."""

    size = 1

    def values(self, coefficients: Tensor) -> Tensor:
        return coefficients[0]

    def sums(self, by_row: Tensor) -> Tensor:
        return by_row.sum(0, keepdim=True)

    def cross(self, other: Design, weights: Tensor) -> Tensor:
        return other.sums(weights)[None]

    def take(self, rows: Tensor | slice, device: torch.device) -> Design:
        return self


class Columns(Design):
    def __init__(self, matrix: Tensor, components: Tensor | None = None) -> None:
        self.matrix, self.size, self.components = matrix, matrix.shape[1], components

    def values(self, coefficients: Tensor) -> Tensor:
        return self.matrix @ coefficients

    def sums(self, by_row: Tensor) -> Tensor:
        return self.matrix.T @ by_row

    def cross(self, other: Design, weights: Tensor) -> Tensor:
        if isinstance(other, Columns):
            return weighted_gram(self.matrix, weights, other.matrix)
        return other.cross(self, weights).T

    def take(self, rows: Tensor | slice, device: torch.device) -> Design:
        return Columns(self.matrix[rows].to(device), self.components)


@dataclass(frozen=True)
class Cells(Design):
    """Each row lies in one of ``size`` cells, such as a group's levels, and takes that cell's coefficient."""

    codes: Tensor
    size: int

    def values(self, coefficients: Tensor) -> Tensor:
        return coefficients.index_select(0, self.codes)

    def sums(self, by_row: Tensor) -> Tensor:
        if by_row.dim() == 1 and self.codes.dtype != torch.int64:
            return self.codes.bincount(by_row, self.size)
        return by_row.new_zeros((self.size, *by_row.shape[1:])).index_add_(0, self.codes, by_row)

    def cross(self, other: Design, weights: Tensor) -> Tensor:
        if isinstance(other, Cells):
            # In stretches: the small tables that a caller keeps would pin each full-length temporary in the heap.
            count = self.size * other.size
            stretches = (own.split(max(ROWS_AT_A_TIME, 4 * count)) for own in (self.codes, other.codes, weights))
            tables = (b.add(a, alpha=other.size).bincount(w, count) for a, b, w in zip(*stretches, strict=True))
            return reduce(Tensor.add_, tables).view(self.size, other.size)
        if not isinstance(other, Columns):
            return other.cross(self, weights).T
        total, step = weights.new_zeros((other.size, self.size)), max(4 * BLOCK_ELEMENTS // other.size, 256)
        for codes, x, w in zip(self.codes.split(step), other.matrix.split(step), weights.split(step), strict=True):
            total.scatter_add_(1, codes.long().expand(other.size, -1), x.T * w)
        return total.T

    def take(self, rows: Tensor | slice, device: torch.device) -> Cells:
        return replace(self, codes=picked(self.codes, rows).to(device))


class Basis(Design):
    """A row takes its cell's value, and the cells' values are ``matrix``, (cells, size), times the coefficients."""

    def __init__(self, cells: Cells, matrix: Tensor, components: Tensor) -> None:
        self.cells, self.matrix, self.components, self.size = cells, matrix, components, matrix.shape[1]

    def values(self, coefficients: Tensor) -> Tensor:
        return self.cells.values(self.matrix @ coefficients)

    def sums(self, by_row: Tensor) -> Tensor:
        return self.matrix.T @ self.cells.sums(by_row)

    def cross(self, other: Design, weights: Tensor) -> Tensor:
        if other is self:
            return weighted_gram(self.matrix, self.cells.sums(weights))
        if isinstance(other, Basis):
            return self.cross(other.cells, weights) @ other.matrix
        if isinstance(other, Cells) and other.size * self.cells.size > 4 * len(weights) + BLOCK_ELEMENTS:
            # Most of so large a table of cells would be empty.
            at, shape = torch.stack([other.codes.long(), self.cells.codes.long()]), (other.size, self.cells.size)
            return (torch.sparse_coo_tensor(at, weights, shape, check_invariants=False).coalesce() @ self.matrix).T
        return self.matrix.T @ self.cells.cross(other, weights)

    def take(self, rows: Tensor | slice, device: torch.device) -> Design:
        assert self.components is not None
        return Basis(self.cells.take(rows, device), self.matrix.to(device), self.components)
