"""A LightningModule that trains in rounds, on rows that it holds itself, and is reviewed after each."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import pytorch_lightning as pl
import torch

from glmmnet.nn.ranks import current_rank
from glmmnet.training.batches import RowBatches
from glmmnet.training.callbacks import Review, Steps, StopUnlessLearning
from glmmnet.training.monitor import Monitor
from glmmnet.training.optimisers import make_optimizer, scheduled
from glmmnet.training.recipe import Recipe
from glmmnet.training.trainer import train


class RoundsModule(pl.LightningModule):
    """Holds one rank's share of ``n_rows`` rows on its device. A batch is a tensor of positions among them.

    A subclass says how it is batched, and gives its figures after each round in ``review``.
    """

    recipe: Recipe
    seed: int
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

    def loss_parts(self, loss: float) -> dict[str, float]:
        """A batch's loss by name, with its parts, per row and member."""
        return {"loss": loss}

    def distributions(self) -> dict[str, Any]:
        """The tensors whose histograms are worth watching, by name."""
        return {f"weights/{name}": values for name, values in self.named_parameters()}

    def on_train_epoch_start(self) -> None:
        # Every rank draws alike, and a resumed run draws what an unbroken one would.
        torch.manual_seed(self.seed + self.current_epoch)

    def optimising(self, parameters: Iterable[Any]) -> Any:
        """What ``configure_optimizers`` returns."""
        # Lightning cannot clip a fused optimiser's gradients under mixed precision.
        fused = self._trainer is None or not self.trainer.gradient_clip_val
        optimiser = make_optimizer(self.recipe.optimizer, parameters, self.recipe.learning_rate, fused)
        each_round = math.ceil(self.steps_per_round / (self._trainer.accumulate_grad_batches if self._trainer else 1))
        return scheduled(optimiser, self.recipe.scheduler, self.rounds * each_round, self.watch)

    def batch_share(self) -> float:
        """What turns a rank's sum over a batch into the mean over all ranks' rows, once DDP has averaged them."""
        return current_rank().size * math.ceil(self.trained_rows / self.batch_rows) / self.trained_rows

    def train_rounds(self, monitor: Monitor, seed: int) -> float:
        """Train, go back to the round with the lowest loss under ``watch``, and return that loss."""
        batches = RowBatches(self.trained_rows, self.batch_rows, seed, monitor.device, self.steps_per_round)
        self.seed, review = seed, Review(monitor, self.watch, self.patience)
        monitor.expect(steps := self.rounds * self.steps_per_round)
        callbacks = [review, StopUnlessLearning(monitor, self.rounds), *[Steps(monitor, steps)] * monitor.logging]
        train(self, batches, monitor, self.rounds + self.spare_rounds, callbacks)
        done = max(monitor.records, default=0)
        monitor.used |= {
            "batch_size": self.batch_rows,
            "steps": done,
            "epochs": round(done * self.batch_rows / self.trained_rows, 2),
        }
        return review.best
