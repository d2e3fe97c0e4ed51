"""Batches of row numbers. A module slices its own tensors by them, which is several times faster than a DataLoader."""

from __future__ import annotations

from collections.abc import Iterator

import torch
from torch import Tensor

from glmmnet.nn.ranks import current_rank


class RowBatches:
    """``steps`` batches an epoch, cut from one shuffle of the rows after another; by default one shuffle an epoch.

    A shuffle depends only on the seed and its place in the sequence, so any epoch can be replayed. Every rank
    cuts the same batches and takes its own rows from each, so the steps are those that one process would take.
    """

    def __init__(self, n_rows: int, batch_size: int, seed: int, device: torch.device, steps: int | None = None) -> None:
        self.n_rows, self.seed, self.device, self.epoch = n_rows, seed, device, 0
        self.rank, self.skipped = current_rank(), 0
        """The batches of the first epoch that were done before a checkpoint."""
        self.per_shuffle = -(-n_rows // batch_size)
        self.steps = steps or self.per_shuffle
        self._shuffle: tuple[int, Tensor] | None = None

    @property
    def sampler(self) -> RowBatches:
        """Lightning announces each epoch to its loader's ``sampler``."""
        return self

    def set_epoch(self, epoch: int) -> None:
        self.epoch = epoch

    def __len__(self) -> int:
        return self.steps

    def __iter__(self) -> Iterator[Tensor]:
        first, self.skipped = self.skipped, 0
        for step in range(first, self.steps):
            number, position = divmod(self.epoch * self.steps + step, self.per_shuffle)
            if self._shuffle is None or self._shuffle[0] != number:
                generator = torch.Generator(self.device).manual_seed(self.seed + 7919 * number)
                self._shuffle = number, torch.randperm(self.n_rows, generator=generator, device=self.device)
            begin, end = (self.n_rows * at // self.per_shuffle for at in (position, position + 1))
            yield self.rank.own(self._shuffle[1][begin:end])
