"""Classes that a model file may name: ours, torch's optimisers and schedulers, and those that a user has registered.

A file holds such a class's name and plain arguments. Opening it never imports anything that it names.
"""

from __future__ import annotations

import importlib
import inspect
from collections.abc import Mapping
from functools import partial
from typing import Any, TypeVar

from glmmnet.errors import InputError

T = TypeVar("T", bound=type)

REGISTERED: dict[str, type] = {}
_OURS = {
    **dict.fromkeys(("Normal", "StudentT", "Spatial", "Neighbours"), "glmmnet.priors"),
    **dict.fromkeys(("MLP", "LocalGLMnet", "Transformer"), "glmmnet.nn"),
}
_TORCH = ("torch.optim.lr_scheduler", "torch.optim")


class Unregistered(InputError):
    """A class that is needed has not been registered."""


def register(kind: T) -> T:
    """Make a network, ``Family``, ``Prior`` or estimator of your own known to ``save``, ``load`` and the commands.

    Use it as a class's decorator. The class is stored by its name, with its constructor's arguments, which must be
    plain values. A family is then also available by its ``name``. Whoever opens the file must import your module
    first, or on the command line give ``plugins=[my_module]``.

    kind: the class, which is returned as it is.

    >>> import glmmnet, torch
    >>> @glmmnet.register
    ... class Line(torch.nn.Linear):
    ...     pass
    >>> model = glmmnet.GLMMNet(network=Line)
    """
    if not isinstance(kind, type):
        raise InputError(f"register takes a class, not a {type(kind).__name__}. Put @glmmnet.register above the class.")
    earlier = REGISTERED.get(kind.__name__, kind)
    # A notebook's cell may be run again, which makes a new class of the same name in the same module.
    homes = {earlier.__module__, kind.__module__}
    if kind.__name__ in _OURS or (len(homes) > 1 and "__main__" not in homes):
        raise InputError(f"Another class is already known as {kind.__name__}. Give yours a name of its own.")
    REGISTERED[kind.__name__] = kind
    return kind


def registered(base: type) -> dict[str, Any]:
    return {name: kind for name, kind in REGISTERED.items() if issubclass(kind, base)}


def name_of(kind: Any) -> str:
    """The name under which ``class_named`` finds the class."""
    name = getattr(kind, "__name__", repr(kind))
    for known in (name, *(f"{home}.{name}" for home in _TORCH)):
        found = _find(known)
        if found is not None and (found.__module__, found.__qualname__) == (kind.__module__, kind.__qualname__):
            return known
    mend = "Put @glmmnet.register above its class, or call glmmnet.register on it"
    if not isinstance(kind, type):
        mend = "Give a registered class, or a functools.partial of one, in place of a function"
    raise Unregistered(f"{name} is not registered, so a model file cannot name it. {mend}. The model is still usable.")


def _find(name: str) -> type | None:
    home, _, own = name.rpartition(".")
    if home in _TORCH:
        found = getattr(importlib.import_module(home), own, None)
        return found if isinstance(found, type) and found.__module__.startswith(home) else None
    return getattr(importlib.import_module(_OURS[name]), name) if name in _OURS else REGISTERED.get(name)


def class_named(name: str) -> type:
    if (found := _find(name)) is None:
        raise Unregistered(
            f"It needs the class {name!r:.80}, which is not registered. Import the module that defines it first, or on "
            "the command line add plugins=[its_module]."
        )
    return found


def described(value: Any) -> dict[str, Any]:
    """A class, a ``functools.partial`` of one, or an instance that keeps its constructor's arguments as attributes."""
    if isinstance(value, partial):
        if value.args:
            raise InputError("A model file holds a partial's arguments by name. Give them as keywords.")
        return {"name": name_of(value.func), "arguments": value.keywords, "made": False}
    if isinstance(value, type) or inspect.isroutine(value):
        return {"name": name_of(value), "arguments": {}, "made": False}
    name, wanted = name_of(type(value)), inspect.signature(type(value)).parameters
    known = value.spec() if hasattr(value, "spec") else {}
    for key in (key for key in wanted if key not in known and not hasattr(value, key)):
        raise InputError(f"{name} cannot be stored, since it does not keep its argument {key!r} as an attribute.")
    return {
        "name": name,
        "arguments": {key: known[key] if key in known else getattr(value, key) for key in wanted},
        "made": True,
    }


def rebuilt(description: Mapping[str, Any]) -> Any:
    kind, arguments = class_named(description["name"]), description["arguments"]
    if description["made"] and not kind.__module__.startswith("torch."):
        return kind(**arguments)
    return partial(kind, **arguments) if arguments else kind
