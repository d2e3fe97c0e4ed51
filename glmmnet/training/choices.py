"""Reading the settings ``network``, ``optimizer`` and ``scheduler``, and those that mean the same as others."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import torch

from glmmnet.errors import InputError, require_choice
from glmmnet.extensions import registered
from glmmnet.nn import LocalGLMnet, Transformer
from glmmnet.nn.members import hint
from glmmnet.training.optimisers import OPTIMIZERS, SCHEDULERS

NETWORKS = {"localglmnet": LocalGLMnet, "transformer": Transformer}
MLP_ONLY = ("hidden", "activation", "l2", "sparsity")
OWN_NETWORKS_RATE = 0.01


def one_of(settings: Mapping[str, Any]) -> Any:
    """The value of several settings that are aliases, or None if none is set. Two different values are refused."""
    given = {name: value for name, value in settings.items() if value is not None}
    if len({repr(list(value) if isinstance(value, tuple) else value) for value in given.values()}) > 1:
        said = " and ".join(f"{name}={value!r}" for name, value in given.items())
        raise InputError(f"{said} set the same thing to different values. Keep one.")
    return next(iter(given.values()), None)


def chosen(given: Mapping[str, Any], trainer: Mapping[str, Any]) -> dict[str, Any]:
    """A recipe's arguments, from a model's settings that are not None and the Trainer's."""
    found, networks = dict(given), {"mlp": "mlp", **NETWORKS, **registered(torch.nn.Module)}
    for setting, names in (("network", networks), ("optimizer", OPTIMIZERS), ("scheduler", SCHEDULERS)):
        if isinstance(value := found.get(setting), str):
            require_choice(setting, value, names)
        elif isinstance(value, torch.nn.Module | torch.optim.Optimizer) or not (value is None or callable(value)):
            raise InputError(
                f"{setting} must be a name, a class or a functools.partial of one, not a {type(value).__name__}: the "
                "model makes its own from that."
            )
    if isinstance(network := found.get("network", "mlp"), str):
        network = found["network"] = networks[network]
    rates = {
        "learning_rate": given.get("learning_rate"),
        "the optimizer's lr": getattr(given.get("optimizer"), "keywords", {}).get("lr"),
    }
    found["learning_rate"] = one_of(rates)
    found["max_epochs"] = one_of(
        {"max_epochs": given.get("max_epochs"), "trainer.max_epochs": trainer.get("max_epochs")}
    )
    if network != "mlp":
        for name in (name for name in MLP_ONLY if name in given):
            mend = "Give it to the network" if name in MLP_ONLY[:2] else "Use the optimizer's weight_decay"
            raise InputError(f"{name} is a setting of network='mlp' alone. {mend}, or leave it out.")
        found["learning_rate"] = found["learning_rate"] or hint(network, "learning_rate", OWN_NETWORKS_RATE)
    return {name: value for name, value in found.items() if value is not None}
