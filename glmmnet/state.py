"""One way to store and restore a fitted part.

A part is stored as the arguments of its constructor, each read from the attribute of that name and restored by its
annotation. So a dataclass or a named tuple needs no code, and a new field is one line. A field with a default may be
absent from an older file. An estimator declares its fitted attributes with ``Stored``.
"""

from __future__ import annotations

import inspect
import types
from collections.abc import Iterable, Mapping
from dataclasses import is_dataclass
from functools import cache, partial
from typing import Any, Generic, TypeVar, Union, get_args, get_origin, get_type_hints

T = TypeVar("T")

SUPPLIED = "schema"
"""The argument that is stored once for the whole model, and handed to every part that takes it."""


class LongText(str):
    """Text that the model file keeps as a member of its own, such as LightGBM's trees."""


class Stored(Generic[T]):
    """Declares a fitted attribute that the model file keeps, as in ``converged_ = Stored[bool]()``.

    ``absent`` is its state in a file from before it existed.
    """

    def __init__(self, absent: Any = ...) -> None:
        self.absent = absent

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, instance: object, owner: type | None = None) -> T:
        if instance is None:
            return self  # type: ignore[return-value]
        raise AttributeError(f"This {type(instance).__name__} has no {self.name} until it is fitted.")


def fitted_state(model: object) -> dict[str, Any]:
    """Every ``Stored`` attribute in plain form, under its name without underscores."""
    return {name.strip("_"): to_state(getattr(model, name)) for name in _declared(type(model))}


def restore_fitted(model: object, state: Mapping[str, Any], schema: object) -> None:
    for name, field in _declared(type(model)).items():
        own = state[name.strip("_")] if field.absent is ... else state.get(name.strip("_"), field.absent)
        setattr(model, name, from_state(get_args(vars(field)["__orig_class__"])[0], own, schema))


def _declared(kind: type) -> dict[str, Stored[Any]]:
    attributes = {name: value for base in reversed(kind.__mro__) for name, value in vars(base).items()}
    return {name: value for name, value in attributes.items() if isinstance(value, Stored)}


@cache
def _arguments(kind: type) -> dict[str, Any]:
    annotated: Any = kind if is_dataclass(kind) or issubclass(kind, tuple) else vars(kind).get("__init__", kind)
    return {name: get_type_hints(annotated)[name] for name in inspect.signature(kind).parameters}


def to_state(value: Any) -> Any:
    """Nested dicts and lists of plain values, arrays and tensors. A class with a ``to_state`` has its own form."""
    if value is None or isinstance(value, str | int | float) or hasattr(value, "tolist"):
        return value
    if isinstance(value, type | partial) or inspect.isroutine(value):
        return value
    if hasattr(value, "to_state"):
        return value.to_state()
    if isinstance(value, Mapping):
        return {key: to_state(item) for key, item in value.items()}
    if isinstance(value, Iterable) and not hasattr(value, "_fields"):
        return [item if isinstance(item, str) else to_state(item) for item in value]
    kind: Any = type(value)
    return {name: to_state(getattr(value, name)) for name in _arguments(kind) if name != SUPPLIED}


def _n_arguments(kind: type) -> int:
    return len(_arguments(kind).keys() - {SUPPLIED})


def from_state(hint: Any, state: Any, schema: object = None) -> Any:
    """The value of the annotated type that ``to_state`` described. A state of the wrong type raises a ValueError."""
    kind, inner = get_origin(hint) or hint, get_args(hint)
    if hint is Any or (state is None and type(None) in inner):
        return state
    if kind in (types.UnionType, Union):
        options = [option for option in inner if option is not type(None)]
        # An older file may lack a field that has a default, so take the smallest class that has all the stored ones.
        fitting = [own for own in options if len(options) == 1 or state.keys() <= _arguments(own).keys()]
        return from_state(fitting[0] if len(fitting) == 1 else min(fitting, key=_n_arguments), state, schema)
    if hasattr(kind, "from_state"):
        return kind.from_state(state)
    if inner and isinstance(state, dict) and issubclass(kind, Mapping):
        return {key: from_state(inner[1], item, schema) for key, item in state.items()}
    if inner and isinstance(state, list | tuple) and kind is tuple and inner[-1] is not ...:
        return tuple(from_state(own, item, schema) for own, item in zip(inner, state, strict=True))
    if inner and isinstance(state, list | tuple):
        items = [item if type(item) is inner[0] else from_state(inner[0], item, schema) for item in state]
        return tuple(items) if kind is tuple else items
    if not inner and isinstance(state, (int, float) if kind is float else kind):
        return state
    if not isinstance(state, dict) or not kind.__module__.startswith("glmmnet"):
        raise ValueError(f"it has a {type(state).__name__} in place of a {kind.__name__}")
    hints = _arguments(kind)
    supplied = {SUPPLIED: schema} if SUPPLIED in hints else {}
    return kind(**{name: from_state(hints[name], item, schema) for name, item in state.items()}, **supplied)
