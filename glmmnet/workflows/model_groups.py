"""The config groups that stand for a model's arguments: prior, network, optimizer and scheduler."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from functools import partial
from typing import Any

from torch.optim.lr_scheduler import CosineAnnealingLR

from glmmnet.errors import InputError, require_choice
from glmmnet.nn import MLP
from glmmnet.tables.roles import name_list
from glmmnet.training.choices import NETWORKS, one_of
from glmmnet.training.optimisers import OPTIMIZERS, SCHEDULERS
from glmmnet.workflows.targets import checked, instantiated, refuse_unknown, target_of

GROUPS = ("prior", "network", "optimizer", "scheduler")
_BUILT_IN: dict[str, Mapping[str, Any]] = {
    "network": {"mlp": MLP, **NETWORKS},
    "optimizer": OPTIMIZERS,
    "scheduler": dict.fromkeys(SCHEDULERS, lambda: None) | {"cosine": CosineAnnealingLR},
}


def model_config(config: Mapping[str, Any]) -> dict[str, Any]:
    """The ``model`` group, with what the other groups say of it."""
    model = dict(config["model"])
    kind = target_of("model", model)[0]
    takes = inspect.signature(kind).parameters

    def alias(name: str, key: str, value: Any) -> None:
        if value is not None:
            model[name] = one_of({f"model.{name}": model.get(name), key: value})

    if prior := dict(config.get("prior") or {}):
        if "prior_sd" not in takes or ("_target_" in prior and "prior" not in takes):
            raise InputError(f"{kind.__name__} cannot take this prior=: it has no such random effects to set it for.")
        model |= _prior(prior)
    if "max_epochs" in takes:
        alias("max_epochs", "trainer.max_epochs", config["trainer"].get("max_epochs"))
    for group in GROUPS[1:]:
        if not (settings := dict(config.get(group) or {})):
            continue
        if group not in takes:
            raise InputError(f"{kind.__name__} cannot honour {group}=: it trains no network. Leave that out.")
        name = settings.pop("name", None)
        if group == "optimizer":
            alias("learning_rate", "optimizer.lr", settings.pop("lr", None))
        if name is None and "_target_" not in settings:
            name = (
                model.get(group) or kind(**{key: model[key] for key in ("recipe",) if key in model}).settings()[group]
            )
        if name == "mlp" and "_target_" not in settings:
            for key in ("hidden", "activation"):
                alias(key, f"network.{key}", settings.pop(key, None))
        alias(group, group, name if "_target_" not in settings else None)
        if settings:
            model[group] = _callable(group, name, settings)
    return model


def _prior(settings: dict[str, Any]) -> dict[str, Any]:
    groups = name_list("prior.groups", settings.pop("groups", None))
    if "_target_" not in settings:
        refuse_unknown("prior", settings, ["sd", "groups"])
        return {"prior_sd": dict.fromkeys(groups, settings.get("sd")) if groups else settings.get("sd")}
    prior = instantiated("prior", settings)
    return {"prior": dict.fromkeys(groups, prior) if groups else prior}


def _callable(group: str, name: Any, settings: dict[str, Any]) -> Any:
    if "_target_" in settings:
        return instantiated(group, settings | {"_partial_": True})
    if group == "network" and name not in _BUILT_IN[group]:
        return instantiated(group, {**settings, "_target_": name, "_partial_": True})
    require_choice(group, name, _BUILT_IN[group])
    return partial(_BUILT_IN[group][name], **checked(group, _BUILT_IN[group][name], settings))
