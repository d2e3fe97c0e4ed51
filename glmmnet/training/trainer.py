"""Running a LightningModule quietly, with no file written and no global state left changed."""

from __future__ import annotations

import logging
import os
import signal
import threading
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.plugins.environments import LightningEnvironment

from glmmnet.nn.ranks import Rank, current_rank
from glmmnet.training.checkpoints import Checkpoints, WholeCheckpoints
from glmmnet.training.runtime import Monitor


@contextmanager
def _contained() -> Iterator[None]:
    """Silence Lightning, and undo what it does to the environment, torch's flags and the interrupt handler."""
    loggers = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric")]
    levels, environment = [logger.level for logger in loggers], dict(os.environ)
    deterministic, on_interrupt = torch.are_deterministic_algorithms_enabled(), signal.getsignal(signal.SIGINT)
    for logger in loggers:
        logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=r"(pytorch_lightning|lightning_fabric)\b")
            yield
    except SystemExit as stop:
        # Lightning turns Ctrl-C into an exit, which would end the caller's program.
        if isinstance(stop.__context__, KeyboardInterrupt):
            raise KeyboardInterrupt from None
        raise
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
        for name in os.environ.keys() - environment.keys():
            del os.environ[name]
        if deterministic != torch.are_deterministic_algorithms_enabled():
            torch.use_deterministic_algorithms(deterministic)
        if on_interrupt is not None and threading.current_thread() is threading.main_thread():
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


def _placement(device: torch.device) -> dict[str, Any]:
    rank = current_rank()
    per_machine = min(int(os.environ.get("LOCAL_WORLD_SIZE", rank.size)), rank.size)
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
    batches: Iterable[Any],
    monitor: Monitor,
    epochs: int,
    callbacks: Sequence[pl.Callback] = (),
) -> None:
    """Fit ``module`` for at most ``epochs`` passes over ``batches``. It ends on the monitor's device.

    Where the runtime has a checkpoint folder, all that the module learns must be in its ``state_dict``.
    """
    folder, monitor.stages = monitor.runtime.checkpoint_dir, monitor.stages + 1
    saving = [] if folder is None else [Checkpoints(monitor, Path(folder) / f"stage-{monitor.stages}.ckpt")]
    with _contained():
        trainer = pl.Trainer(
            max_epochs=epochs,
            callbacks=[*callbacks, *saving],
            logger=False,
            enable_checkpointing=bool(saving),
            enable_progress_bar=False,
            enable_model_summary=False,
            num_sanity_val_steps=0,
            **_placement(monitor.device),
        )
        trainer.fit(module, train_dataloaders=batches, ckpt_path=saving[0].resume_from() if saving else None)
    module.to(monitor.device)
    # The trainer and the module point at each other, which would keep the rows alive until a garbage collection.
    module.trainer = None
