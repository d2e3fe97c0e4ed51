"""Optimisers and schedules of the learning rate, by name or from the user's own callable."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import torch
from torch.optim import lr_scheduler

from glmmnet.errors import InputError

OPTIMIZERS: dict[str, partial[Any]] = {
    "adamw": partial(torch.optim.AdamW, betas=(0.9, 0.99), weight_decay=0.01),
    "adam": partial(torch.optim.Adam, betas=(0.9, 0.99)),
    "sgd": partial(torch.optim.SGD, momentum=0.9),
}
SCHEDULERS = ("one_cycle", "cosine", "none")
_LENGTHS = ("total_steps", "T_max", "total_iters")
"""The arguments by which torch's schedulers are told how many steps there will be."""


def make_optimizer(choice: str | Callable[..., Any], parameters: Iterable[Any], rate: float, fused: bool) -> Any:
    if isinstance(choice, str):
        return OPTIMIZERS[choice](parameters, lr=rate, fused=fused)
    arguments = inspect.signature(choice).parameters
    takes_rate = "lr" in arguments or any(own.kind is own.VAR_KEYWORD for own in arguments.values())
    return _made("optimizer", torch.optim.Optimizer, choice, parameters, **({"lr": rate} if takes_rate else {}))


def scheduled(optimiser: torch.optim.Optimizer, choice: str | Callable[..., Any], steps: int, watch: str) -> Any:
    """What ``configure_optimizers`` returns. A rate moves at every step, or on a plateau of ``watch`` after a round."""
    schedule: Any
    if choice == "none":
        return optimiser
    if choice == "cosine":
        schedule = lr_scheduler.CosineAnnealingLR(optimiser, steps)
    elif isinstance(choice, str):
        # Any spare rounds make a second cycle of twice the length.
        schedule = lr_scheduler.LambdaLR(
            optimiser, lambda at: one_cycle(at / steps if at < steps else (at / steps - 1) / 2)
        )
    else:
        arguments, given = inspect.signature(choice).parameters, getattr(choice, "keywords", {})
        told = {name: steps for name in _LENGTHS if name in arguments and not given.keys() & {name, "epochs"}}
        schedule = _made("scheduler", lr_scheduler.LRScheduler, choice, optimiser, **told)
    timing = (
        {"monitor": watch, "strict": False}
        if isinstance(schedule, lr_scheduler.ReduceLROnPlateau)
        else {"interval": "step"}
    )
    return {"optimizer": optimiser, "lr_scheduler": {"scheduler": schedule, **timing}}


def _made(setting: str, kind: type, make: Callable[..., Any], first: Any, **arguments: Any) -> Any:
    try:
        made = make(first, **arguments)
    except (TypeError, ValueError) as error:
        raise InputError(f"The {setting} cannot be made: {error}.") from error
    if not isinstance(made, kind):
        raise InputError(f"{setting} must make a torch {kind.__name__}, not a {type(made).__name__}.")
    return made


def one_cycle(progress: float, rise: float = 0.15, first: float = 0.04) -> float:
    """The share of the peak rate: half a cosine up from ``first``, and half a cosine down to zero."""
    if progress < rise:
        return first + (1 - first) * (1 - math.cos(math.pi * progress / rise)) / 2
    return (1 + math.cos(math.pi * (progress - rise) / (1 - rise))) / 2
