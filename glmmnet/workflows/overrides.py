"""Turning what a user types into Hydra overrides, so that plain shell quoting is enough for any path or column name."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException

from glmmnet.errors import InputError, suggest
from glmmnet.workflows.config_files import group_options

_TEXT_KEY = re.compile(
    r"(path|_dir|\.dir|^resume|^against|^table|^response|^base\..*|^plugins|\.(target|features|groups|exposure|weights|offset|trials|censoring|truncation|categories"
    r"|policy_limit|counts|key|coordinates|pairs|lognormal|modelled|regressors|split_column"
    r"|numbers|dates|blanks|sheet|delimiter|decimal|encoding)|_features)$"
)
"""Keys whose values are text whatever they look like: 007 is a column's name there, not seven."""


def as_override(
    argument: str, groups: Collection[str], defaults: Mapping[str, Any], sweeping: bool, plugins: bool = False
) -> str:
    """One argument as an override. ``groups`` and ``defaults`` are the command's config groups and top-level keys.

    With ``plugins``, a group's option that has no YAML file is the name of a registered class.
    """
    key, equals, value = argument.partition("=")
    if argument.startswith("~"):
        return argument
    if not equals:
        raise InputError(
            f"Cannot understand {argument!r}. Settings are written key=value, in quotes if there is a space."
        )
    key = key.lstrip("+")
    top, _, inner = key.partition(".")
    if top.partition("/")[0] == "hydra":
        return f"{argument.partition('=')[0]}={_value(key, value, False)}" if key.endswith(".dir") else argument
    if plugins and key in ("model", "network", "prior") and not set(_items(value)) <= {"null", *group_options(key)}:
        if key != "network" and set(_items(value)) & set(group_options(key)):
            raise InputError(f"To sweep over your {key} and ours, give yours a YAML file under --config-dir.")
        return f"++{key}.{'name' if key == 'network' else '_target_'}={value}"
    if key.partition("/")[0] in groups and "." not in key:
        return f"{key}={value}"
    if top not in (*groups, *defaults):
        dotted = [f"{name}.{leaf}" for name, node in defaults.items() if isinstance(node, Mapping) for leaf in node]
        raise InputError(f"There is no setting {key}. {suggest(key, dict.fromkeys([*groups, *defaults, *dotted]))}")
    if inner and top not in groups and not isinstance(defaults[top], Mapping):
        raise InputError(f"{top} takes one value, as in {top}=..., so there is no setting {key}.")
    if not inner and isinstance(defaults[top], Mapping) and defaults[top]:
        raise InputError(f"{top} holds several settings here. Set one at a time, as in {top}.path=policies.csv.")
    # A YAML file lists only what differs from a signature's defaults, so any key may be new. Workflows check them.
    return f"++{key}={_value(key, value, sweeping)}"


def unknown_option(group: str, name: str) -> InputError:
    return InputError(f"There is no {group} named {name!r}. {suggest(name, group_options(group))}")


def quoted(text: str) -> str:
    return QuotedString(re.sub(r"(\\*)\$\{", r"\1\1\\${", text), Quote.single).with_quotes()


def _value(key: str, value: str, sweeping: bool) -> str:
    is_text = _TEXT_KEY.search(key) is not None
    if not is_text and _parses(value, sweeping):
        return value
    if sweeping and len(choices := _items(value)) > 1:
        return ",".join(_value(key, choice, sweeping=False) for choice in choices)
    if value.startswith("[") and value.endswith("]") and not key.endswith(("path", "dir")):
        return f"[{','.join(_value(key, item, sweeping=False) for item in _items(value[1:-1]))}]"
    if value.startswith("{") and value.endswith("}") and _parses(value, sweeping=False):
        return value
    already_quoted = value[:1] in ("'", '"') and _parses(value, sweeping=False)
    return value if already_quoted or value == "null" else quoted(value)


def _parses(value: str, sweeping: bool) -> bool:
    try:
        return sweeping | (not OverridesParser.create().parse_override(f"key={value}").is_sweep_override())
    except HydraException:
        return False


def _items(text: str) -> list[str]:
    """Split at the commas that lie outside brackets and quotes."""
    items, depth, start = [], 0, 0
    for match in re.finditer(r"""(?:^|(?<=[,\[:]))\s*(?:'[^']*'|"[^"]*")|[\[\]{}(),]""", text):
        depth += (match[0] in "[{(") - (match[0] in "]})")
        if match[0] == "," and depth == 0:
            items.append(text[start : match.start()])
            start = match.end()
    return [item.strip() for item in [*items, text[start:]] if item.strip()]
