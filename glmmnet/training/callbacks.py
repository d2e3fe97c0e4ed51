"""Callbacks shared by the networks."""

from __future__ import annotations

import copy
import math
from typing import Any

import pytorch_lightning as pl

from glmmnet.nn.members import evaluating
from glmmnet.training.monitor import Monitor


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
        with evaluating(pl_module):
            figures = pl_module.review()
        # The monitor feeds the loggers. This is for the user's callbacks and schedulers.
        if self.monitor.runtime.callbacks or not isinstance(pl_module.recipe.scheduler, str):
            pl_module.log_dict(figures, logger=False)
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


class Steps(pl.Callback):
    """Log the batches' loss and the learning rate, about 200 times in ``steps``, and histograms about ten times."""

    def __init__(self, monitor: Monitor, steps: int) -> None:
        self.monitor, self.histograms_due, self.steps = monitor, 0, steps
        self.every = monitor.runtime.trainer.get("log_every_n_steps") or min(max(steps // 200, 1), 50)

    def on_train_batch_end(self, trainer: pl.Trainer, pl_module: Any, outputs: Any, batch: Any, batch_idx: int) -> None:
        if trainer.global_step % self.every == 0:
            figures = pl_module.loss_parts(float(outputs["loss"])) | {
                "learning_rate": trainer.optimizers[0].param_groups[-1]["lr"]
            }
            self.monitor.log(trainer.global_step, {f"batch/{name}": value for name, value in figures.items()})

    def on_train_epoch_end(self, trainer: pl.Trainer, pl_module: Any) -> None:
        if trainer.global_step >= self.histograms_due:
            self.histograms_due = trainer.global_step + min(self.steps // 10, 500)
            self.monitor.histograms(trainer.global_step, pl_module.distributions())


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
