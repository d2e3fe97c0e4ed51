"""Entity embeddings: a learned vector for each level of a group."""

from __future__ import annotations

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from glmmnet.nn.network import EVERY_MEMBER

START_WIDTH = 0.05
HIDDEN_ONE_IN = 20
"""In training, one row in this many hides its level, which teaches the vector for unseen levels."""


def starting_table(n_levels: int, size: int, members: int) -> Tensor:
    return torch.empty(members, n_levels + 1, size).uniform_(-START_WIDTH, START_WIDTH)


class Embeddings(nn.Module):
    """One table a group, (members, levels + 1, size). The last vector is for a level that training never saw."""

    def __init__(self, tables: Sequence[Tensor] = ()) -> None:
        super().__init__()
        self.tables = nn.ParameterList(tables)

    @classmethod
    def starting(cls, n_levels: Sequence[int], sizes: Sequence[int], members: int) -> Embeddings:
        return cls([starting_table(count, size, members) for count, size in zip(n_levels, sizes, strict=True)])

    @property
    def width(self) -> int:
        """How many inputs the vectors add to the network."""
        return sum(table.shape[2] for table in self.tables)

    def forward(self, codes: Tensor, members: slice = EVERY_MEMBER) -> Tensor:
        """(groups, rows) codes, negative for an unseen level, to (members, rows, width)."""
        pairs = zip(self.tables, codes, strict=True)
        return torch.cat([table[members].index_select(1, levels % table.shape[1]) for table, levels in pairs], dim=2)

    def for_training(self, codes: Tensor, positions: Tensor, step: int) -> Tensor:
        """The vectors of a batch whose rows lie at ``positions`` in the whole table."""
        return self(self.with_some_hidden(codes, positions, step))

    def with_some_hidden(self, codes: Tensor, positions: Tensor, step: int) -> Tensor:
        """Mark some of a batch's levels as unseen. The choice goes by position, so every rank agrees."""
        if not len(codes):
            return codes
        groups = torch.arange(len(codes), device=codes.device)[:, None]
        return codes.masked_fill((positions + step + 7 * groups) % HIDDEN_ONE_IN == 0, -1)

    def penalty(self) -> Tensor | float:
        """Minus the log density of the vectors under a standard normal prior, summed over members."""
        return sum(torch.linalg.vector_norm(table).square() / 2 for table in self.tables)

    def of_members(self, kept: Tensor) -> Embeddings:
        return Embeddings([table.detach()[kept] for table in self.tables])

    def aligned(self, group: int, readers: Tensor) -> Tensor:
        """One (levels + 1, size) table for all the members, whose own axes have nothing to do with each other.

        ``readers`` is the first layer's weights on the vectors, (members, width, units). The result is the principal
        components of what a level adds to that layer, which no rotation or rescaling of a member's table changes.
        """
        table, sizes = self.tables[group], [table.shape[2] for table in self.tables]
        # With WW' = R'R, the narrow product vR' has the same lengths and angles as the wide one, vW.
        triangle = torch.linalg.qr(readers.split(sizes, dim=1)[group].mT).R
        seen = (table @ triangle.mT).transpose(0, 1).flatten(1) / len(table) ** 0.5
        seen = nn.functional.pad(seen - seen[:-1].mean(0), (0, max(sizes[group] - seen.shape[1], 0)))
        scores = seen @ torch.linalg.eigh(seen[:-1].T @ seen[:-1]).eigenvectors.flip(1)[:, : sizes[group]]
        return scores * torch.where(scores[:-1].pow(3).sum(0) < 0, -1, 1)


class EntityEmbeddings(nn.Module):
    """A learned vector for each level of each group, and one for new levels.

    n_levels: each group's number of levels.
    sizes: each group's length of vector; by default the fourth root of its levels, rounded up.

    Calling it on (groups, rows) codes, or on a lone group's, gives (rows, ``width``). A code of -1 is a new level. In
    training one row in twenty hides its level, which teaches that vector.

    >>> import torch
    >>> from glmmnet import nn
    >>> nn.EntityEmbeddings(100, 4)(torch.tensor([3, -1])).shape
    torch.Size([2, 4])
    """

    def __init__(self, n_levels: int | Sequence[int], sizes: int | Sequence[int] | None = None) -> None:
        super().__init__()
        counts = [n_levels] if isinstance(n_levels, int) else list(n_levels)
        given = [sizes] * len(counts) if isinstance(sizes, int | None) else sizes
        self.vectors = Embeddings.starting(
            counts, [size or usual_size(n) for size, n in zip(given, counts, strict=True)], 1
        )
        self.width = self.vectors.width

    def forward(self, codes: Tensor) -> Tensor:
        codes = torch.atleast_2d(codes)
        if self.training:
            codes = codes.masked_fill(torch.rand(codes.shape, device=codes.device) * HIDDEN_ONE_IN < 1, -1)
        return self.vectors(codes)[0]


def usual_size(n_levels: int) -> int:
    return math.ceil(n_levels**0.25)
