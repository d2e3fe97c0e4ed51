"""A LightningModule that trains in rounds, on rows that it holds itself, and is reviewed after each."""

from __future__ import annotations

import math

import pytorch_lightning as pl

from glmmnet.nn.ranks import current_rank
from glmmnet.training.batches import RowBatches
from glmmnet.training.callbacks import Review, StopUnlessLearning
from glmmnet.training.runtime import Monitor
from glmmnet.training.trainer import train


class RoundsModule(pl.LightningModule):
    """Holds one rank's share of ``n_rows`` rows on its device. A batch is a tensor of positions among them.

    A subclass says how it is batched, and gives its figures after each round in ``review``.
    """

    n_rows: int
    trained_rows: int
    batch_rows: int
    steps_per_round: int
    rounds: int
    spare_rounds = 0
    """Further rounds, for a fit that is still learning at the end of the others."""
    patience: int | None = None
    watch = "validation/loss"

    def review(self) -> dict[str, float]:
        raise NotImplementedError

    def batch_share(self) -> float:
        """What turns a rank's sum over a batch into the mean over all ranks' rows, once DDP has averaged them."""
        return current_rank().size * math.ceil(self.trained_rows / self.batch_rows) / self.trained_rows

    def train_rounds(self, monitor: Monitor, seed: int) -> float:
        """Train, go back to the round with the lowest loss under ``watch``, and return that loss."""
        batches = RowBatches(self.trained_rows, self.batch_rows, seed, monitor.device, self.steps_per_round)
        monitor.expect(self.rounds * self.steps_per_round)
        review = Review(monitor, self.watch, self.patience)
        train(
            self, batches, monitor, self.rounds + self.spare_rounds, [review, StopUnlessLearning(monitor, self.rounds)]
        )
        return review.best
