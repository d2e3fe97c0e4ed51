"""Sums over rows that are spread across processes. Outside a distributed fit there is one rank, and nothing to add."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import torch
from torch import Tensor


class Rank(NamedTuple):
    """One of ``size`` processes. It holds every ``size``-th row, starting at its own ``number``."""

    number: int
    size: int

    @property
    def rows(self) -> slice:
        return slice(self.number, None, self.size)

    def own(self, rows: Tensor) -> Tensor:
        """Those of the table's row numbers that this rank holds, as positions among its own rows."""
        return rows if self.size == 1 else rows[rows % self.size == self.number] // self.size


ALONE = Rank(0, 1)
_current = ContextVar("rank", default=ALONE)


def current_rank() -> Rank:
    return _current.get()


@contextmanager
def acting_as(rank: Rank) -> Iterator[None]:
    token = _current.set(rank)
    try:
        yield
    finally:
        _current.reset(token)


def summed(local: Tensor) -> Tensor:
    """Add up each rank's sum over its own rows. Every rank must call it at the same point."""
    if current_rank().size == 1:
        return local
    total = local.detach().clone(memory_format=torch.contiguous_format)
    torch.distributed.all_reduce(total)
    return total
