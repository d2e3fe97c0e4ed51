"""Where a fit runs and what it shows."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

import torch
from lightning_utilities import apply_to_collection

from glmmnet.errors import InputError, require_choice, require_number
from glmmnet.training.cluster import Cluster, find_cluster, local_rank

T = TypeVar("T")


@dataclass(frozen=True, kw_only=True)
class Runtime:
    """Pass one to ``fit`` to use a GPU, watch progress or log to TensorBoard. The default does none of these.

    accelerator: "cpu", "gpu", or "auto" for a GPU where there is one.
    progress: show a progress bar on standard error.
    log_dir: a folder for TensorBoard's event files.
    processes: how many processes share the rows, under Lightning's DDP; None is one for each GPU, or else two.
    checkpoint_dir: a folder for checkpoints. A fit that finds its own checkpoint there goes on from it.
    trainer: arguments of Lightning's Trainer, such as {"gradient_clip_val": 1.0, "precision": "bf16-mixed"}.
    callbacks: Lightning callbacks. An epoch of theirs is one of the fit's rounds.
    logger: a Lightning logger, such as CSVLogger, or a list of them. It gets the training curves of any model.

    >>> import glmmnet
    >>> from glmmnet.datasets.portfolio import simulate_portfolio
    >>> policies = simulate_portfolio(2000, [30]).table
    >>> model = glmmnet.GLMM(family="poisson", groups=["group1"], exposure="exposure")
    >>> model = model.fit(policies, policies["claims"], glmmnet.Runtime(log_dir="logs"))
    """

    accelerator: str = "cpu"
    progress: bool = False
    log_dir: str | os.PathLike[str] | None = None
    processes: int | None = 1
    checkpoint_dir: str | os.PathLike[str] | None = None
    trainer: Mapping[str, Any] = field(default_factory=dict)
    callbacks: Sequence[Any] = ()
    logger: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.trainer, Mapping | None):
            raise InputError(
                "trainer must map the Trainer's arguments to values. For a Trainer itself, see glmmnet.lightning."
            )
        given = dict(self.trainer or {})
        callbacks = list(self.callbacks) if isinstance(self.callbacks, Sequence) else [self.callbacks]
        settled = {"callbacks": [own for own in callbacks if own is not None], "trainer": given}
        # Lightning's names for where to run mean the same as ours.
        if "accelerator" in given:
            settled["accelerator"] = given.pop("accelerator")
        if (devices := given.pop("devices", "auto")) not in ("auto", -1):
            require_number("trainer.devices", devices, at_least=1, whole=True)
            if self.processes not in (None, 1, devices):
                raise InputError(f"processes={self.processes} and devices={devices} set the same thing. Keep one.")
            settled["processes"] = devices
        elif given.get("strategy", "auto") != "auto" and self.processes == 1:
            settled["processes"] = None  # type: ignore[assignment]
        vars(self).update(settled)
        if given:
            from glmmnet.training.trainer_settings import check_trainer_settings

            check_trainer_settings(given)

    @property
    def loggers(self) -> list[Any]:
        return list(self.logger) if isinstance(self.logger, Sequence) else [self.logger] if self.logger else []

    @property
    def needs_trainer(self) -> bool:
        """Whether it asks for something that only a fit under Lightning's Trainer can give."""
        return bool(self.trainer or self.callbacks) or self.ranks() > 1

    def cluster(self) -> Cluster:
        if self.processes is not None:
            require_number("processes", self.processes, at_least=1, whole=True)
        local = self.processes or (torch.cuda.device_count() if self.device().type == "cuda" else 2)
        return find_cluster(local, self.trainer.get("num_nodes", 1), self.processes != 1)

    def ranks(self) -> int:
        return self.cluster().size

    def device(self) -> torch.device:
        require_choice("accelerator", self.accelerator, ("auto", "cpu", "gpu"))
        if self.accelerator == "gpu" and not torch.cuda.is_available():
            raise InputError("A GPU was asked for, but torch finds no CUDA device. Use trainer=cpu or trainer=auto.")
        if self.accelerator == "cpu" or not torch.cuda.is_available():
            return torch.device("cpu")
        return torch.device("cuda", 0 if self.processes == 1 else local_rank())


@contextmanager
def seeded(seed: int, device: torch.device) -> Iterator[None]:
    """Seed torch for the block, and give the caller's random state back afterwards."""
    with torch.random.fork_rng(devices=[device] if device.type == "cuda" else []):
        torch.manual_seed(seed)
        yield


def on_cpu(values: T) -> T:
    """Nested tuples, lists and dicts, with every tensor moved to the CPU."""
    return apply_to_collection(values, torch.Tensor, torch.Tensor.cpu)
