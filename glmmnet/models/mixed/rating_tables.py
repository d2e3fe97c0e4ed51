"""A fitted predictor's terms and effects as the tables of a tariff."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from glmmnet.models.effects import Effects
from glmmnet.models.parts import Part
from glmmnet.nn.random_effects import INTERVAL_Z
from glmmnet.solvers.axes import Axis, Bands
from glmmnet.solvers.linear import NUMBER, LinearFit
from glmmnet.solvers.table_terms import Table
from glmmnet.tables.columns import UNSEEN, Levels, Numeric
from glmmnet.tables.schema import Rows, Schema
from glmmnet.tables.values import BLANK
from glmmnet.tariff.keys import BandKey, Key, LevelKey
from glmmnet.tariff.layouts import Grid, Layout, Line, Nested, framed

Named = tuple[str, Layout, pd.DataFrame]
Volumes = Mapping[str, np.ndarray]
"""By feature or group, each level's training volume; for a number, that of its known values and of its blanks."""


def rating_tables(schema: Schema, part: Part, volumes: Volumes) -> Iterator[Named]:
    """Each table's name, layout and values. With the intercept, their logs add up to the log of the price."""
    yield from (_of_table(schema, table) for table in part.tables)
    named = {name for name, _ in part.linear.design.terms}
    yield from (_of_linear(schema, part.linear, own, volumes) for own in schema.features if own.name in named)
    yield from _of_effects(schema, part.effects, volumes)


def _frame(layout: Layout, effects: np.ndarray, margins: np.ndarray, volumes: np.ndarray) -> pd.DataFrame:
    # A level with no claims has a margin of thousands.
    lower, upper = (np.exp(effects + side * margins.clip(max=30)) for side in (-1, 1))
    return framed(layout, np.exp(effects), lower, upper, volumes)


def _codes(key: LevelKey, levels: Levels) -> np.ndarray:
    """The model's code for each of the key's slots."""
    return np.r_[np.arange(len(levels)), [UNSEEN] * (len(key) - len(levels))]


def _by_slot(volumes: np.ndarray, key: LevelKey) -> np.ndarray:
    return np.pad(volumes, (0, len(key) - len(volumes)))


def _of_table(schema: Schema, table: Table) -> Named:
    def keyed(axis: Axis) -> tuple[Key, np.ndarray, np.ndarray]:
        """The key, the axis's slot for each of its own, and the share of that slot's volume that each has."""
        feature = next(own for own in schema.features if own.name == axis.name)
        if isinstance(axis, Bands) and isinstance(feature, Numeric):
            return BandKey(feature, axis.edges[1:]), np.arange(len(axis) + 1), np.ones(len(axis) + 1)
        assert isinstance(feature, Levels) and not isinstance(axis, Bands)
        order = axis.labelled()[0].map(str)
        key = LevelKey.of(replace(feature, labels=list(order)))
        codes = np.r_[pd.Index(feature.labels).get_indexer(order), [UNSEEN] * (len(key) - len(feature))]
        slots, seen = axis.codes(codes), codes != UNSEEN
        return key, slots, seen / np.bincount(slots, seen)[slots].clip(min=1)

    keys, slots, shares = zip(*map(keyed, table.axes), strict=True)
    effects, errors, volumes = (values[np.ix_(*slots)] for values in (table.effects, table.errors, table.volumes))
    grid, share = Grid(list(keys)), shares[0] if len(keys) == 1 else np.outer(*shares)
    return table.name, grid, _frame(grid, effects, INTERVAL_Z * errors, volumes * share)


def _of_linear(schema: Schema, fit: LinearFit, feature: Numeric | Levels, volumes: Volumes) -> Named:
    own = [at for at, (name, _) in enumerate(fit.design.terms) if name == feature.name]
    design, positions = fit.design.only(own), np.array(own) + 1
    coefficients, covariance = np.r_[0, fit.coefficients[positions]], fit.covariance[np.ix_(positions, positions)]
    layout: Layout
    if isinstance(feature, Levels):
        layout = Grid([key := LevelKey.of(feature)])
        values, sizes = _codes(key, feature), np.zeros(len(feature))
        if feature.name not in volumes:
            sizes[[code for _, code in design.terms]] = design.centre
            sizes[0] = 1 - sizes.sum()
        sizes = _by_slot(volumes.get(feature.name, sizes), key)
    else:
        spread = next((at for at, (_, code) in zip(design.scale, design.terms, strict=True) if code == NUMBER), 1.0)
        # A factor for one unit of a sum insured would be too near 1 for a spreadsheet's digits.
        step = 1.0 if 0.01 <= spread < 1000 else 10.0 ** math.floor(math.log10(spread))
        origin = math.floor(design.fill[0]) if feature.dates else float(f"{design.fill[0]:.12g}")
        layout, values = Line(feature, origin, step), np.array([origin, origin + step, math.nan])
        sizes = np.insert(volumes.get(feature.name, np.full(2, math.nan)), 1, math.nan)
    numeric, codes = np.zeros((len(values), len(schema.numeric))), np.zeros((len(values), len(schema.categories)), int)
    (codes if isinstance(feature, Levels) else numeric)[:] = values[:, None]
    rows = Rows(numeric, codes, codes[:, :0])
    effects, matrix = design.predictor(rows, coefficients), design.matrix(rows)[:, 1:]
    if isinstance(layout, Line):
        effects[1], matrix[1], matrix[0], matrix[2] = (
            effects[1] - effects[0],
            matrix[1] - matrix[0],
            0,
            matrix[2] - matrix[0],
        )
    errors = np.sqrt((matrix @ covariance * matrix).sum(1).clip(min=0))
    return feature.name, layout, _frame(layout, effects, INTERVAL_Z * errors, sizes)


def _of_effects(schema: Schema, effects: Effects, volumes: Volumes) -> Iterator[Named]:
    levels, groups = {group.name: group for group in schema.groups}, effects.plain.groups

    def values(position: int, with_parents: bool = False) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Log factors, margins and volumes, by level and last for a new one."""
        summary, name = effects.summary(effects.names[position], with_parents), effects.names[position]
        margins = np.append((summary["upper"] - summary["mean"]).numpy(), INTERVAL_Z * effects.sd(name))
        sizes = volumes.get(name, summary["n_rows"].numpy())
        return effects.log_factors(name).numpy(), margins, np.pad(sizes, (0, len(margins) - len(sizes)))

    for last in (at for at in range(len(groups)) if all(group.within != at for group in groups)):
        chain = [last]
        while (above := groups[chain[0]].within) is not None:
            chain.insert(0, above)
        columns = [levels[effects.names[at]] for at in chain]
        if len(chain) == 1:
            grid = Grid([key := LevelKey.of(columns[0])])
            yield columns[0].name, grid, _frame(grid, *(own[_codes(key, columns[0])] for own in values(last)))
            continue
        each = [values(at, with_parents=True) for at in chain]
        all_new = sum(logs[-1] for logs, _, _ in each)
        rows: dict[tuple[str, ...], tuple[float, float, float]] = {
            (): (all_new, math.hypot(*(margins[-1] for _, margins, _ in each)), 0.0)
        }
        paths: list[tuple[str, ...]] = [()]
        for depth, (at, column, (logs, margins, sizes)) in enumerate(zip(chain, columns, each, strict=True)):
            parents = groups[at].parents.tolist() if depth else [0] * len(column)
            paths = [(*paths[parent], text) for parent, text in zip(parents, column.labels, strict=True)]
            below = math.hypot(*(own[-1] for _, own, _ in each[depth + 1 :]))
            for path, log, margin, size in zip(paths, logs, margins, sizes, strict=False):
                rows[path] = rows[path[:-1]][0] + log - logs[-1], math.hypot(margin, below), size
        rows.setdefault((BLANK,), rows[()])
        ranks = [{text: at for at, text in enumerate(LevelKey.of(column).column.labels)} for column in columns]
        order = sorted(rows, key=lambda path: [own[text] for own, text in zip(ranks, path, strict=False)] + [math.inf])
        nested = Nested([LevelKey.of(columns[0]).column, *columns[1:]], order)
        yield (
            "/".join(column.name for column in columns),
            nested,
            _frame(nested, *np.array([rows[at] for at in order]).T),
        )
