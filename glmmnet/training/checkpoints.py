"""Checkpoints, from which an interrupted fit goes on to the result that it would have had."""

from __future__ import annotations

import io
import signal
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.plugins.io import TorchCheckpointIO
from pytorch_lightning.utilities.exceptions import SIGTERMException

from glmmnet.errors import InputError, terminate
from glmmnet.nn.ranks import summed
from glmmnet.tables.atomic import replacing
from glmmnet.training.batches import RowBatches
from glmmnet.training.monitor import Monitor

SHARE_OF_TIME = 0.03
"""At most this much of the training time goes to writing checkpoints."""


class WholeCheckpoints(TorchCheckpointIO):
    """Writes a checkpoint whole or not at all, and reads nothing from one but tensors and plain values."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        # Torch would turn a full disk into an error of its own, and then fail again while closing the file.
        torch.save(checkpoint, packed := io.BytesIO())
        with replacing(path) as temporary:
            temporary.write_bytes(packed.getbuffer())

    def load_checkpoint(
        self, path: Any, map_location: Callable[..., Any] | None = None, weights_only: bool | None = None
    ) -> dict[str, Any]:
        try:
            return torch.load(path, map_location="cpu", weights_only=True)
        except Exception as error:
            raise InputError(f"The checkpoint {path} is damaged. Delete it, and train from the start.") from error


class Checkpoints(pl.callbacks.Checkpoint):
    """Saves after an epoch and on SIGTERM, with the curves so far and a fingerprint of the data and settings."""

    def __init__(self, monitor: Monitor, path: Path, batches: RowBatches) -> None:
        self.monitor, self.path, self.batches, self.due = monitor, path, batches, 0.0
        self.random_state: torch.Tensor | None = None

    def resume_from(self) -> Path | None:
        if not self.path.exists():
            return None
        if WholeCheckpoints().load_checkpoint(self.path).get("fingerprint") != self.monitor.fingerprint:
            raise InputError(
                f"The checkpoint {self.path} is from a fit with other data, settings or seed. "
                "Resume with the same ones, or delete it to train from the start."
            )
        return self.path

    def on_train_epoch_end(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        began = time.monotonic()
        # Saving waits for every rank, so they all follow rank 0's clock.
        if summed(torch.tensor(int(trainer.is_global_zero and began >= self.due))) and not trainer.should_stop:
            trainer.save_checkpoint(self.path)
            self.due = began + (time.monotonic() - began) / SHARE_OF_TIME

    def on_train_start(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        # Lightning's handler would call on the other ranks in mid-step, so a spread fit stops at its last checkpoint.
        if trainer.world_size > 1 and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, terminate)
        if self.random_state is not None:
            torch.set_rng_state(self.random_state)

    def on_exception(self, trainer: pl.Trainer, pl_module: pl.LightningModule, exception: BaseException) -> None:
        if isinstance(exception, SIGTERMException) and trainer.world_size == 1:
            trainer.save_checkpoint(self.path)

    def on_save_checkpoint(
        self, trainer: pl.Trainer, pl_module: pl.LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        checkpoint.update(
            fingerprint=self.monitor.fingerprint, curves=self.monitor.records, random=torch.get_rng_state()
        )

    def on_load_checkpoint(
        self, trainer: pl.Trainer, pl_module: pl.LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        self.monitor.records.update(checkpoint["curves"])
        self.random_state = checkpoint["random"]
        self.batches.skipped = checkpoint["loops"]["fit_loop"]["epoch_loop.batch_progress"]["current"][
            "completed"
        ] % len(self.batches)
