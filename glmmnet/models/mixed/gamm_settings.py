"""Reading a GAMM's settings against the training table."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from glmmnet.errors import InputError, listing, require_choice, require_number
from glmmnet.solvers.axes import MOST_BANDS, Axis, Bands, Classes
from glmmnet.solvers.table_terms import Table, new_level_effect, sizes_of
from glmmnet.tables.checks import column, find_column
from glmmnet.tables.columns import UNSEEN, Levels, Numeric
from glmmnet.tables.roles import name_list
from glmmnet.tables.schema import Rows, Schema
from glmmnet.tables.values import BLANK, label

SIGNS = {"increasing": 1, "decreasing": -1}
ALL_BANDS, LEAST_BANDS = 1280, 8
"""The time grows as the cube of all the bands, so beyond twenty numbers each gets fewer."""


def by_feature(setting: str, given: Any, features: Sequence[str]) -> dict[str, Any]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"{setting} must be a mapping by feature, not {given!r:.60}.")
    found = {
        find_column(features, str(name), f"a feature named in {setting}"): at for name, at in (given or {}).items()
    }
    return {name: value for name, value in found.items() if value is not None}


def _edges(feature: Numeric, given: Any, setting: str) -> np.ndarray:
    if isinstance(given, str | Mapping) or not np.ndim(given) or not len(given):
        raise InputError(f"The {setting} of {feature.name!r} must list the bands' lower edges, such as [18, 25, 40].")
    edges = replace(feature, yes_no=True).encode(pd.Series(list(given), name=f"{setting} of {feature.name}"))
    if np.isnan(edges).any() or (np.diff(edges) <= 0).any():
        raise InputError(f"The {setting} of {feature.name!r} are out of order: {listing(given)}. List rising edges.")
    return edges


def most_bands(schema: Schema) -> int:
    return min(MOST_BANDS, max(ALL_BANDS // max(len(schema.numeric), 1), LEAST_BANDS))


def axis_of(
    feature: Numeric | Levels, table: pd.DataFrame, values: np.ndarray, bands: Any, most: int = MOST_BANDS
) -> Axis:
    """A number's bands, or a category's levels in any order that its type gives them."""
    if isinstance(feature, Numeric):
        return Bands.learn(feature, values, None if bands is None else _edges(feature, bands, "bands"), most)
    if bands is not None:
        raise InputError(f"bands names {feature.name!r}, which is a category. Only a number or a date has bands.")
    kind = column(table, feature.name, "a feature").dtype
    if not (isinstance(kind, pd.CategoricalDtype) and kind.ordered):
        return Classes.learn(feature)
    ranked = dict.fromkeys(map(label, kind.categories))
    order = [feature.labels.index(name) for name in ranked if name in feature.labels and name != BLANK]
    return Classes.learn(feature, np.array(order) if order else None)


def signs_of(monotone: Mapping[str, Any], axes: Mapping[str, Axis]) -> dict[str, int]:
    for name, direction in monotone.items():
        require_choice(f"monotone for {name!r}", direction, SIGNS)
        if name not in axes:
            raise InputError(f"{name!r} is both fixed and monotone. A fixed table stands as it is given; keep one.")
        if not axes[name].ordered:
            raise InputError(
                f"monotone names {name!r}, which is a category with no order. Give it as a number, or as an ordered "
                "pandas Categorical."
            )
    return {name: SIGNS[direction] for name, direction in monotone.items()}


def named_pairs(interactions: Any, free: Sequence[str], features: Sequence[str]) -> list[tuple[str, str]]:
    """The candidates: every pair of ``free`` features for "auto", or else those that were named."""
    if isinstance(interactions, str):
        require_choice("interactions", interactions, ["auto"])
        return list(itertools.combinations(free, 2))
    if not isinstance(interactions, Sequence):
        raise InputError("interactions must be 'auto' or a list of pairs, such as [('age', 'power')], or [] for none.")
    pairs = {}
    for pair in interactions:
        names = [
            find_column(features, name, "a feature named in interactions") for name in name_list("interactions", pair)
        ]
        if len(names) != 2 or names[0] == names[1]:
            raise InputError(f"Each of interactions must be a pair of two features, not {pair!r}.")
        for name in set(names) - set(free):
            raise InputError(f"{name!r} is fixed, so it can enter no pair. Take it out of interactions.")
        pairs[frozenset(names)] = (names[0], names[1])
    return list(pairs.values())


def _factors(name: str, given: Any) -> dict[Any, float]:
    if not isinstance(given, Mapping | pd.Series) or not len(given):
        raise InputError(f"The fixed table of {name!r} must map each level to its factor, such as {{'diesel': 1.15}}.")
    for level, factor in given.items():
        require_number(f"The fixed factor of {name!r} at {level!r}", factor, above=0)
    return dict(given.items())


def with_fixed_levels(schema: Schema, fixed: Mapping[str, Any]) -> Schema:
    """A level that only a fixed table has is known from then on, so that it gets its factor."""

    def extended(feature: Numeric | Levels) -> Numeric | Levels:
        if feature.name not in fixed or isinstance(feature, Numeric):
            return feature
        return feature.extended(pd.Series(list(_factors(feature.name, fixed[feature.name])), dtype=object))

    return replace(schema, features=list(map(extended, schema.features)))


def fixed_table(schema: Schema, rows: Rows, feature: Numeric | Levels, given: Any) -> Table:
    """A category's table goes by level, and a number's by its bands' lower edges."""
    factors, values = _factors(feature.name, given), schema.values(rows, feature.name)
    axis: Axis
    if isinstance(feature, Levels):
        axis, effects = Classes.learn(feature), np.full(len(feature) + 1, np.nan)
        codes = feature.encode(pd.Series(list(factors), dtype=object))
        effects[codes[codes != UNSEEN]] = np.log(list(factors.values()))
        lacking = [name for name, effect in zip(feature.labels, effects, strict=False) if np.isnan(effect)]
    else:
        blank = factors.pop(BLANK, factors.pop(None, None))
        edges = replace(feature, yes_no=True).encode(pd.Series(list(factors), name=f"fixed {feature.name}"))
        axis = Bands.learn(feature, values, _edges(replace(feature, dates=False), np.sort(edges), "fixed edges"))
        effects = np.log([*np.array(list(factors.values()))[np.argsort(edges)], blank or np.nan])
        axis = axis if blank is None else replace(axis, stand_in=None)
        effects[-1] = effects[-1 if axis.stand_in is None else axis.stand_in]
        lacking = [f"values below {axis.edges[0]:g}"] * bool((values < axis.edges[0]).any())
        lacking += [BLANK] * bool(np.isnan(effects[-1]))
    if lacking:
        raise InputError(f"The fixed table of {feature.name!r} lacks {listing(lacking)}. Give every level a factor.")
    volumes = np.bincount(axis.codes(values), sizes_of(rows), len(effects))
    if isinstance(feature, Levels):
        effects[-1] = new_level_effect(effects[:-1], volumes[:-1], "log")
    return Table(schema, [axis], effects, np.zeros_like(effects), volumes, None)
