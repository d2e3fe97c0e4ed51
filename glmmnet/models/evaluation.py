"""Scoring any fitted estimator on a table."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from glmmnet.models.base import Estimator
from glmmnet.models.targets import as_targets
from glmmnet.scoring.metrics import METRICS, score
from glmmnet.tables.checks import as_table, column, fold
from glmmnet.tables.values import as_labels, as_numbers


def evaluate(model: Estimator, X: Any, y: Any, names: Iterable[str] = METRICS) -> dict[str, float]:
    """The scores on the rows whose outcome is known exactly. With several responses, keys are "response/score"."""
    table = as_table(X)
    targets, responses, scores = as_targets(y, table), model.schema_.targets, dict[str, float]()
    for position, response in enumerate(responses):
        outcome = (targets[response] if response in targets else targets.iloc[:, position]).to_numpy()
        if not (known := exact_rows(model, table, response) & ~np.isnan(outcome)).any():
            continue
        some = table if known.all() else table[known]
        rows, groups = model.schema_.encode(some), model.schema_.groups
        levels = as_labels(column(some, groups[0].name, "a group"))[0] if groups else None
        forecast, prefix = model.predict_distribution(some, response), f"{response}/" if len(responses) > 1 else ""
        volumes = {role: getattr(rows, role) for role in ("weights", "exposure") if role in forecast.roles}
        found = score(forecast, outcome[known], levels=levels, names=names, **volumes)
        scores |= {prefix + name: value for name, value in found.items()}
    return scores


def exact_rows(model: Estimator, table: pd.DataFrame, response: str) -> np.ndarray:
    """Which rows are not censored: their censoring cells are both blank, or equal."""
    censoring, present = model.roles()["censoring"], set(map(fold, table.columns))
    low, high = (
        as_numbers(column(table, name, "censoring"), "censoring", infinite=True)
        if name is not None and fold(name) in present
        else np.full(len(table), np.nan)
        for name in (censoring.get(response) if isinstance(censoring, Mapping) else censoring) or (None, None)
    )
    return (low == high) | (np.isnan(low) & np.isnan(high))
