"""Running a LightningModule quietly, with no file written and no global state left changed."""

from __future__ import annotations

import logging
import os
import signal
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.utilities.exceptions import MisconfigurationException, SIGTERMException

from glmmnet.errors import InputError, Terminated, terminate
from glmmnet.nn.ranks import Rank, current_rank
from glmmnet.training.batches import RowBatches
from glmmnet.training.checkpoints import Checkpoints, WholeCheckpoints
from glmmnet.training.monitor import Monitor


@contextmanager
def _contained() -> Iterator[None]:
    """Silence Lightning, and undo what it does to the environment, torch's flags and the interrupt handler."""
    loggers = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric")]
    levels, environment = [logger.level for logger in loggers], dict(os.environ)
    deterministic, on_interrupt = torch.are_deterministic_algorithms_enabled(), signal.getsignal(signal.SIGINT)
    for logger in loggers:
        logger.setLevel(logging.ERROR)
    # Lightning calls the handler that it finds after its own, and ours would end the fit before its checkpoint.
    main, on_termination = threading.current_thread() is threading.main_thread(), signal.getsignal(signal.SIGTERM)
    if ours := main and on_termination is terminate:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=r"(pytorch_lightning|lightning_fabric)\b")
            yield
    except SystemExit as stop:
        # Lightning turns Ctrl-C into an exit, which would end the caller's program.
        if isinstance(stop.__context__, KeyboardInterrupt):
            raise KeyboardInterrupt from None
        # And it turns SIGTERM into an exit that reports success.
        if isinstance(stop, SIGTERMException):
            raise Terminated from None
        raise
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
        for name in os.environ.keys() - environment.keys():
            del os.environ[name]
        if deterministic != torch.are_deterministic_algorithms_enabled():
            torch.use_deterministic_algorithms(deterministic)
        if ours:
            signal.signal(signal.SIGTERM, terminate)
        if on_interrupt is not None and main:
            signal.signal(signal.SIGINT, on_interrupt)


class _StartedRanks(LightningEnvironment):
    """Tells Lightning that the processes are running and joined, so that it starts none and guesses no cluster."""

    def __init__(self, rank: Rank, per_machine: int) -> None:
        super().__init__()
        self.rank, self.per_machine = rank, per_machine

    @property
    def creates_processes_externally(self) -> bool:
        return True

    def local_rank(self) -> int:
        return self.rank.number % self.per_machine

    def node_rank(self) -> int:
        return self.rank.number // self.per_machine

    def teardown(self) -> None:
        pass


def _placement(device: torch.device, per_machine: int) -> dict[str, Any]:
    rank = current_rank()
    per_machine = min(per_machine, rank.size)
    # Every rank computes the same buffers from the all-reduced sums, so DDP need not send them.
    strategy = pl.strategies.DDPStrategy(broadcast_buffers=False) if rank.size > 1 else "auto"
    return {
        "accelerator": device.type,
        "devices": per_machine,
        "num_nodes": rank.size // per_machine,
        "strategy": strategy,
        "plugins": [_StartedRanks(rank, per_machine), WholeCheckpoints()],
        "use_distributed_sampler": False,
    }


def train(
    module: pl.LightningModule,
    batches: RowBatches,
    monitor: Monitor,
    epochs: int,
    callbacks: Sequence[pl.Callback] = (),
) -> None:
    """Fit ``module`` for at most ``epochs`` passes over ``batches``. It ends on the monitor's device.

    Where the runtime has a checkpoint folder, all that the module learns must be in its ``state_dict``.
    """
    folder, monitor.stages = monitor.runtime.checkpoint_dir, monitor.stages + 1
    saving = [] if folder is None else [Checkpoints(monitor, Path(folder) / f"stage-{monitor.stages}.ckpt", batches)]
    runtime, own = monitor.runtime, [*callbacks, *monitor.runtime.callbacks, *saving]
    quiet: dict[str, Any] = {
        "enable_progress_bar": any(isinstance(at, pl.callbacks.ProgressBar) for at in own),
        "enable_model_summary": False,
    }
    settings = quiet | dict(runtime.trainer) | _placement(monitor.device, runtime.cluster().per_machine)
    settings |= {"max_epochs": epochs, "num_sanity_val_steps": 0, "logger": runtime.loggers or False}
    with _contained():
        try:
            checkpointing = any(isinstance(callback, pl.callbacks.Checkpoint) for callback in own)
            trainer = pl.Trainer(callbacks=own, enable_checkpointing=checkpointing, **settings)
        except (MisconfigurationException, TypeError, ValueError) as error:
            raise InputError(f"The Trainer refuses its settings: {error}") from error
        try:
            trainer.fit(module, train_dataloaders=batches, ckpt_path=saving[0].resume_from() if saving else None)
        except MisconfigurationException as error:
            raise InputError(f"The Trainer refuses its settings: {error}") from error
    module.to(monitor.device)
    # The trainer and the module point at each other, which would keep the rows alive until a garbage collection.
    module.trainer = None
