"""Running a LightningModule quietly, with no file written and no global state left changed."""

from __future__ import annotations

import logging
import os
import signal
import threading
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pytorch_lightning as pl
import torch

from glmmnet.training.runtime import Monitor


@contextmanager
def seeded(seed: int, device: torch.device) -> Iterator[None]:
    """Seed torch for the block, and give the caller's random state back afterwards."""
    with torch.random.fork_rng(devices=[device] if device.type == "cuda" else []):
        torch.manual_seed(seed)
        yield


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


def train(
    module: pl.LightningModule,
    batches: Iterable[Any],
    monitor: Monitor,
    epochs: int,
    callbacks: Sequence[pl.Callback] = (),
) -> None:
    """Fit ``module`` for at most ``epochs`` passes over ``batches``. It ends on the monitor's device."""
    with _contained():
        trainer = pl.Trainer(
            accelerator=monitor.device.type,
            devices=1,
            max_epochs=epochs,
            callbacks=list(callbacks),
            logger=False,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
            num_sanity_val_steps=0,
            plugins=[pl.plugins.environments.LightningEnvironment()],
        )
        trainer.fit(module, train_dataloaders=batches)
    module.to(monitor.device)
