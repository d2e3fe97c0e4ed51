"""Embeddings that trust a level no further than its rows allow."""

from __future__ import annotations

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from glmmnet.nn.embeddings import Embeddings, starting_table
from glmmnet.nn.network import EVERY_MEMBER

VECTOR_PACE, EVIDENCE_PACE = 5.0, 3.0
"""Multiples of the learning rate. A rare level is visited only a few times, and evidence spans orders of magnitude."""
NOISE_SHARE = 0.75
"""The share of the posterior's sd that is used. Averaging the members removes some overfitting by itself."""
DRAWS = 4093


class VectorVariances(nn.Module):
    """How unsure one group's vectors are: a level with n rows has variance 1 / (1 + n × evidence) on each axis.

    The evidence in a row, (members, 1, size), is learned. An axis that earns none is drowned in its noise.
    """

    n_rows: Tensor
    counts: Tensor
    levels_with_count: Tensor
    draws: Tensor

    def __init__(self, n_rows: Tensor, size: int, members: int) -> None:
        super().__init__()
        counts, levels_with_count = n_rows.unique(return_counts=True)
        self.register_buffer("counts", counts[:, None].float())
        self.register_buffer("levels_with_count", levels_with_count[:, None].float())
        # The unseen vector gets a typical level's noise, so that leaving the noise out moves all prices alike.
        self.register_buffer("n_rows", torch.cat([n_rows.float(), n_rows.float().mean()[None]]))
        self.register_buffer("draws", torch.randn(DRAWS, size))
        # Equal axes would share one effect among them, and each would pay for it.
        falling = -4 * torch.arange(1.0, size + 1).log()
        self.free_evidence = nn.Parameter((falling / EVIDENCE_PACE).repeat(members, 1, 1))

    def _precision(self, n_rows: Tensor) -> Tensor:
        return 1 + n_rows * (EVIDENCE_PACE * self.free_evidence).exp()

    def noise(self, levels: Tensor, keys: Tensor) -> Tensor:
        """(members, rows, size). ``keys`` choose among fixed draws, so every rank and a resumed fit draw alike."""
        return NOISE_SHARE * self.draws[keys % DRAWS] * self._precision(self.n_rows[levels, None]).rsqrt()

    def penalty(self) -> Tensor:
        """The variances' part of the KL divergence from the standard normal prior."""
        precision = self._precision(self.counts)
        return NOISE_SHARE**2 * (self.levels_with_count * (1 / precision - 1 + precision.log())).sum() / 2


class CredibleEmbeddings(Embeddings):
    """Vectors trained as the means of Gaussian posteriors, by adding the posterior's noise to them.

    A ridge alone does not restrain rare levels, because the next layer's weights grow to undo it. Noise grows with
    those weights, so the fit itself settles how much the group matters.
    """

    def __init__(self, n_rows: Sequence[Tensor], sizes: Sequence[int], members: int) -> None:
        """``n_rows`` is each group's count of training rows by level."""
        groups = list(zip(n_rows, sizes, strict=True))
        super().__init__([starting_table(len(counts), size, members) for counts, size in groups])
        self.variances = nn.ModuleList(VectorVariances(counts, size, members) for counts, size in groups)

    def forward(self, codes: Tensor, members: slice = EVERY_MEMBER) -> Tensor:
        return VECTOR_PACE * super().forward(codes, members)

    def for_training(self, codes: Tensor, positions: Tensor, step: int) -> Tensor:
        codes, keys = self.with_some_hidden(codes, positions, step), 31 * positions + 1009 * step
        noise = [own.noise(levels, keys) for own, levels in zip(self._variances(), codes, strict=True)]
        return self(codes) + torch.cat(noise, dim=2)

    def penalty(self) -> Tensor | float:
        return VECTOR_PACE**2 * super().penalty() + sum(own.penalty() for own in self._variances())

    def of_members(self, kept: Tensor) -> Embeddings:
        return Embeddings([VECTOR_PACE * table.detach()[kept] for table in self.tables])

    def _variances(self) -> list[VectorVariances]:
        return [own for own in self.variances if isinstance(own, VectorVariances)]
