"""Callbacks shared by the networks."""

from __future__ import annotations

import copy
import math
from typing import Any

import pytorch_lightning as pl

from glmmnet.training.runtime import Monitor


class Review(pl.Callback):
    """After each epoch, record the module's figures and keep its best state; stop when ``patience`` runs out.

    The module's ``review()`` returns the figures, with the loss to minimise under ``watch``. Lightning's own early
    stopping would leave the last weights in place; this puts the best ones back.
    """

    def __init__(self, monitor: Monitor, watch: str = "validation/loss", patience: int | None = None) -> None:
        self.monitor, self.watch, self.patience = monitor, watch, patience
        self.best, self.waited = math.inf, 0
        self.best_state: dict[str, Any] | None = None

    def on_train_epoch_end(self, trainer: pl.Trainer, pl_module: Any) -> None:
        figures = pl_module.review()
        self.monitor.record(trainer.global_step, figures)
        self.waited += 1
        if figures[self.watch] < self.best:
            self.best, self.waited, self.best_state = figures[self.watch], 0, copy.deepcopy(pl_module.state_dict())
        if self.patience is not None and self.waited >= self.patience:
            trainer.should_stop = True

    def on_train_end(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        if self.best_state is not None:
            pl_module.load_state_dict(self.best_state)

    def state_dict(self) -> dict[str, Any]:
        return {"best": self.best, "waited": self.waited, "best_state": self.best_state}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.best, self.waited, self.best_state = state_dict["best"], state_dict["waited"], state_dict["best_state"]


class StopUnlessLearning(pl.Callback):
    """Stop after ``epochs``, unless their second half cut the validation loss by ``LEARNING`` nats a row."""

    LEARNING = 0.002

    def __init__(self, monitor: Monitor, epochs: int) -> None:
        self.monitor, self.epochs = monitor, epochs

    def on_train_epoch_end(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        if trainer.current_epoch + 1 == self.epochs < (trainer.max_epochs or 0):
            losses = self.monitor.history()["validation/loss"].dropna().to_numpy()
            if losses[: self.epochs // 2].min() - losses[-1] < self.LEARNING:
                trainer.should_stop = True
            else:
                self.monitor.expect(int(trainer.estimated_stepping_batches))
