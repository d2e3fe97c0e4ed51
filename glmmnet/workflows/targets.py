"""Between plain config and the objects that it names. A setting's default lives in the signature that takes it."""

from __future__ import annotations

import importlib
import inspect
import sys
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from glmmnet.errors import InputError, suggest
from glmmnet.extensions import REGISTERED

_PUBLIC = ("glmmnet", "glmmnet.nn", "glmmnet.priors", "torch.optim")


def refuse_unknown(group: str, given: Iterable[str], known: Iterable[str]) -> None:
    names = list(known)
    for key in given:
        if key not in names:
            raise InputError(f"There is no setting {group}.{key}. {suggest(key, names)}")


def target_of(group: str, config: Mapping[str, Any]) -> tuple[Callable[..., Any], dict[str, Any]]:
    """The function or class that a config group names under ``_target_``, and the group's other keys."""
    settings = dict(config)
    module, _, name = str(settings.pop("_target_", "")).rpartition(".")
    if not module and name in REGISTERED:
        return REGISTERED[name], settings
    if not module and name:
        raise InputError(f"No plugin has registered a {group} named {name!r}. {suggest(name, REGISTERED)}")
    try:
        return getattr(importlib.import_module(module), name), settings
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"{group}._target_ names nothing that can be imported ({error}).") from error


def checked(group: str, function: Callable[..., Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings, once they are known to fit the signature, with any objects that they name in place."""
    parameters = inspect.signature(function).parameters
    if not any(own.kind is own.VAR_KEYWORD for own in parameters.values()):
        refuse_unknown(group, settings, parameters)
    return {name: instantiated(f"{group}.{name}", value) for name, value in settings.items()}


def call(group: str, function: Callable[..., Any], settings: Mapping[str, Any], **offered: Any) -> Any:
    """Call with the settings, once they are known to fit the signature, and with whichever ``offered`` it takes."""
    parameters = inspect.signature(function).parameters
    refuse_unknown(group, settings, parameters)
    arguments = {name: value for name, value in offered.items() if name in parameters} | dict(settings)
    for name, own in parameters.items():
        if own.default is own.empty and own.kind is not own.VAR_KEYWORD and arguments.get(name) is None:
            raise InputError(f"{group}.{name} is needed. Add {group}.{name}=... to the command.")
    return function(**arguments)


def instantiated(group: str, value: Any) -> Any:
    """The value with each mapping that has a ``_target_`` called, or under ``_partial_`` left ready to call."""
    if isinstance(value, list):
        return [instantiated(group, item) for item in value]
    if not isinstance(value, dict):
        return value
    if "_target_" not in value:
        return {name: instantiated(f"{group}.{name}", item) for name, item in value.items()}
    function, settings = target_of(group, value)
    later, arguments = settings.pop("_partial_", False), checked(group, function, settings)
    if later:
        return partial(function, **arguments) if arguments else function
    try:
        return call(group, partial(function, **arguments), {})
    except TypeError as error:
        raise InputError(f"{group} cannot be made: {error}.") from error


def as_config(value: Any, defaults: bool = False) -> Any:
    """What ``instantiated`` turns back into the value. With ``defaults``, an estimator's are spelled out.

    Those of an estimator inside it never are, since they may depend on what the outer one hands down.
    """
    if isinstance(value, str | int | float | None):
        return value
    if isinstance(value, Mapping):
        return {name: as_config(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_config(item) for item in value]
    if isinstance(value, partial):
        return as_config(value.func) | as_config(value.keywords)
    if isinstance(value, type) or inspect.isroutine(value):
        return {"_target_": _path(value), "_partial_": True}
    known = value.settings() if defaults else value.spec() if hasattr(value, "spec") else {}
    names = inspect.signature(type(value)).parameters
    arguments = {name: known[name] if name in known else getattr(value, name) for name in names}
    return {"_target_": _path(type(value)), **as_config(arguments)}


def _path(kind: Any) -> str:
    homes = (home for home in _PUBLIC if getattr(sys.modules.get(home), kind.__name__, None) is kind)
    return f"{next(homes, kind.__module__)}.{kind.__name__}"
