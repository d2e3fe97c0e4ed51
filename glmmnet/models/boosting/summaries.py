"""The tables that explain a fitted boosted mixture."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from glmmnet.errors import InputError, require_choice, suggest
from glmmnet.models.boosting.parts import BoostedParts
from glmmnet.tables.columns import UNSEEN, Levels, Numeric
from glmmnet.tables.schema import Rows

GRID_POINTS = 20
MOST_AVERAGED_ROWS = 1000


def class_summary(parts: BoostedParts, shares: Sequence[float], means: Sequence[float]) -> pd.DataFrame:
    rows = {
        plan.name: {"mixing": plan.mixing, "means": plan.mean, "share": share, "mean": mean}
        | {name: float(value) for name, value in shapes.items()}
        for plan, share, mean, shapes in zip(parts.classes, shares, means, parts.shapes, strict=True)
    }
    return pd.DataFrame.from_dict(rows, orient="index")


def feature_importance(parts: BoostedParts) -> pd.DataFrame:
    boosted = ["mixing"] if len(parts.classes) > 1 and any(plan.mixing == "boosted" for plan in parts.classes) else []
    boosted += [f"mean of {plan.name}" for plan in parts.classes if plan.mean == "boosted"]
    table = pd.DataFrame(0.0, index=pd.Index(parts.inputs.names, name="feature"), columns=boosted)
    for forest in parts.forests["mixing"]:
        table["mixing"] = forest.importance()
    for forest in parts.forests["means"]:
        table[f"mean of {parts.classes[forest.classes[0]].name}"] = forest.importance()
    return table.iloc[np.argsort(-table.sum(axis=1).to_numpy(), kind="stable")]


def coefficients(parts: BoostedParts) -> pd.DataFrame | None:
    """None where no part is linear. A logit is measured against that of the class which has no table here."""
    tables = {}
    for plan, logit, mean in zip(parts.classes, parts.linear["mixing"], parts.linear["means"], strict=True):
        for label, kind, part in (("logit", plan.mixing, logit), ("mean", plan.mean, mean)):
            if kind == "linear" and part.covariance is not None:
                tables[f"{label} of {plan.name}"] = parts.design.table(part.coefficients, part.covariance)
    return pd.concat(tables, names=["part"]) if tables else None


def partial_dependence(parts: BoostedParts, rows: Rows, name: str, values: Sequence[Any] | None) -> pd.DataFrame:
    """``rows`` have their groups' scores. A long table is thinned to ``MOST_AVERAGED_ROWS`` of them."""
    schema = parts.inputs.scored_schema
    features = {feature.name: feature for feature in schema.features}
    require_choice("feature", name, features)
    index, codes = _grid(features[name], schema.values(rows, name), values)
    if name in [group.name for group in schema.groups]:
        index = index.rename(f"score of {name}")
    rows = rows.take(np.random.default_rng(0).permutation(len(rows))[:MOST_AVERAGED_ROWS])
    averages = []
    for code in codes:
        changed = replace(rows, numeric=rows.numeric.copy(), categories=rows.categories.copy())
        schema.values(changed, name)[:] = code
        averages.append(_averages(parts, changed))
    return pd.DataFrame(averages, index=index)


def _grid(feature: Numeric | Levels, seen: np.ndarray, values: Sequence[Any] | None) -> tuple[pd.Index, np.ndarray]:
    """The values as the user writes them, and as they are encoded."""
    if values is not None:
        given = pd.Series(values, name=feature.name)
        codes = feature.encode(given)
        if isinstance(feature, Levels) and len(unknown := given[codes == UNSEEN]):
            first = str(unknown.iloc[0])
            raise InputError(f"Feature {feature.name!r} has no level {first!r}. {suggest(first, feature.labels)}")
        return pd.Index(given), codes
    if isinstance(feature, Levels):
        return feature.index(), np.arange(len(feature))
    known = seen[~np.isnan(seen)]
    grid = np.unique(known)
    if len(grid) > GRID_POINTS:
        grid = np.unique(np.quantile(known, np.linspace(0.01, 0.99, GRID_POINTS), method="nearest"))
    return pd.Index(pd.to_datetime(grid, unit="D") if feature.dates else grid, name=feature.name), grid


def _averages(parts: BoostedParts, rows: Rows) -> dict[str, float]:
    averages = {"mean": 0.0}
    for plan, member in zip(parts.classes, parts.members(rows), strict=True):
        probability, mean = member.log_weight.exp(), member.family.mean(member.parameters)
        averages["mean"] += float((probability * mean).mean())
        averages[f"probability of {plan.name}"] = float(probability.mean())
        averages[f"mean of {plan.name}"] = float(mean.mean())
    return averages
