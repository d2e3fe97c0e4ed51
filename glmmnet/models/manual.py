"""An estimator's docstring as a manual page. Each argument is described once, by the class that declares it."""

from __future__ import annotations

import inspect
import re
import textwrap
from dataclasses import fields
from typing import Any, TypeVar

T = TypeVar("T", bound=type)
WIDTH = 112


def manual_page(kind: T) -> T:
    """Put every argument, with its type, default and meaning, between the docstring's prose and its example.

    A meaning is a line of the class's docstring, or of a parent's, such as "hidden, activation: the layers...".
    """
    declared: Any = kind
    arguments = {field.name: field for field in fields(declared)}
    meanings: dict[str, str] = {}
    for parent in reversed(kind.__mro__):
        prose, own = _split(vars(parent).get("__doc__") or "", set(arguments))
        meanings |= own
    refused, entries = getattr(kind, "refused_roles", {}), []
    for name, field in arguments.items():
        meaning = f"Refused: {refused[name]}" if name in refused else meanings.get(name, "")
        text = textwrap.fill(meaning[:1].upper() + meaning[1:], WIDTH, initial_indent="    ", subsequent_indent="    ")
        entries.append(f"{name} : {field.type}, default {field.default!r}\n{text}")
    prose, mark, example = prose.partition(">>>")
    about, after, fitted = re.sub(r"\n*Examples?:?\s*(-+\s*)?$", "", prose).partition("After fitting")
    shared = "Every model also has ``history_`` (its training curves), ``warnings_`` and ``feature_names_in_``."
    sections = {
        "Parameters": "\n".join(entries),
        "Attributes": f"{after}{fitted.strip() and fitted.rstrip()}\n{shared}",
    }
    sections["Examples"] = mark + example
    titled = (f"{title}\n{'-' * len(title)}\n{text.strip()}" for title, text in sections.items() if text.strip())
    kind.__doc__ = "\n\n".join([re.sub(r"\n{3,}", "\n\n", about.strip()), *titled])
    return kind


def _split(docstring: str, names: set[str]) -> tuple[str, dict[str, str]]:
    """The docstring without its lines on arguments, and those by name."""
    meanings = {}

    def taken(entry: re.Match[str]) -> str:
        if not names.issuperset(own := entry[1].split(", ")):
            return entry[0]
        meanings.update(dict.fromkeys(own, " ".join(entry[2].split())))
        return ""

    pattern = r"^(\w+(?:, \w+)*)(?: \([^\n:]*\))?: (.*(?:\n {4}.*)*)\n?"
    return re.sub(pattern, taken, inspect.cleandoc(docstring), flags=re.MULTILINE), meanings
