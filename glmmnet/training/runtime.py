"""Where a fit runs and what it shows. None of it changes the model."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import pandas as pd
import torch
from lightning_utilities import apply_to_collection
from tqdm.auto import tqdm

from glmmnet.errors import InputError, require_choice, require_number

T = TypeVar("T")


@dataclass(frozen=True, kw_only=True)
class Runtime:
    """Pass one to ``fit`` to use a GPU, watch progress or log to TensorBoard. The default does none of these.

    accelerator: "cpu", "gpu", or "auto" for a GPU where there is one.
    progress: show a progress bar on standard error.
    log_dir: a folder for TensorBoard's event files.
    processes: how many processes share the rows, under Lightning's DDP; None is one for each GPU, or else two.
    checkpoint_dir: a folder for checkpoints. A fit that finds its own checkpoint there goes on from it.
    """

    accelerator: str = "cpu"
    progress: bool = False
    log_dir: str | os.PathLike[str] | None = None
    processes: int | None = 1
    checkpoint_dir: str | os.PathLike[str] | None = None

    def ranks(self) -> int:
        if self.processes is not None:
            require_number("processes", self.processes, at_least=1, whole=True)
        if self.processes != 1 and torch.distributed.is_torchelastic_launched():
            return int(os.environ["WORLD_SIZE"])
        return self.processes or (torch.cuda.device_count() if self.device().type == "cuda" else 2)

    def device(self) -> torch.device:
        require_choice("accelerator", self.accelerator, ("auto", "cpu", "gpu"))
        if self.accelerator == "gpu" and not torch.cuda.is_available():
            raise InputError("A GPU was asked for, but torch finds no CUDA device. Use trainer=cpu or trainer=auto.")
        if self.accelerator == "cpu" or not torch.cuda.is_available():
            return torch.device("cpu")
        return torch.device("cuda", 0 if self.processes == 1 else int(os.environ.get("LOCAL_RANK", 0)))


class Monitor:
    """Takes a fit's running figures, and passes them to its history, the progress bar and TensorBoard.

    ``fingerprint`` ties a checkpoint to the fit's data and settings. ``stages`` counts the fit's Lightning runs, each
    of which has its own checkpoint, and ``spread`` says whether the model used the runtime's processes.
    """

    def __init__(self, runtime: Runtime, title: str, fingerprint: str = "") -> None:
        self.runtime, self.device = runtime, runtime.device()
        self.fingerprint, self.stages, self.spread = fingerprint, 0, False
        self.records: dict[int, dict[str, float]] = {}
        # To tqdm, None means that the bar is for a terminal only.
        hidden = None if runtime.progress else True
        self._bar = tqdm(desc=title, unit="step", disable=hidden, leave=False, file=sys.stderr, delay=0.2)
        self._writer: Any = None

    def expect(self, steps: int) -> None:
        """Tell the progress bar how many steps there will be, at most."""
        self._bar.total = steps

    def record(self, step: int, figures: Mapping[str, float]) -> None:
        """Note figures named like "train/nll". Those under train/ and validation/ are per row."""
        self.records.setdefault(step, {}).update({name: float(value) for name, value in figures.items()})
        self._bar.set_postfix({name: f"{float(value):.4f}" for name, value in list(figures.items())[:1]}, refresh=False)
        self._bar.update(max(step - self._bar.n, 0))
        if self.runtime.log_dir is not None:
            self._writer = self._writer or event_writer(self.runtime.log_dir)
            for name, value in figures.items():
                self._writer.add_scalar(name, value, step)

    def history(self) -> pd.DataFrame:
        return pd.DataFrame.from_dict(self.records, orient="index", dtype=float).sort_index().rename_axis("step")

    def close(self) -> None:
        self._bar.close()
        if self._writer is not None:
            self._writer.close()


@contextmanager
def seeded(seed: int, device: torch.device) -> Iterator[None]:
    """Seed torch for the block, and give the caller's random state back afterwards."""
    with torch.random.fork_rng(devices=[device] if device.type == "cuda" else []):
        torch.manual_seed(seed)
        yield


def on_cpu(values: T) -> T:
    """Nested tuples, lists and dicts, with every tensor moved to the CPU."""
    return apply_to_collection(values, torch.Tensor, torch.Tensor.cpu)


def event_writer(folder: str | os.PathLike[str]) -> Any:
    from torch.utils.tensorboard import SummaryWriter

    return SummaryWriter(os.fspath(folder), flush_secs=2)
