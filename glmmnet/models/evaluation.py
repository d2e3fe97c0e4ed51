"""Scoring any fitted estimator on a table."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import pandas as pd

from glmmnet.models.base import Estimator
from glmmnet.models.records import Record, roles_of
from glmmnet.models.targets import as_targets
from glmmnet.scoring.metrics import METRICS, score
from glmmnet.tables.checks import as_table, column
from glmmnet.tables.values import as_labels


def evaluate(model: Estimator, X: Any, y: Any, names: Iterable[str] = METRICS) -> dict[str, float]:
    """The scores on the rows whose outcome is known exactly. With several responses, keys are "response/score"."""
    table = as_table(X)
    targets, responses, scores = as_targets(y, table), model.schema_.targets, dict[str, float]()
    for position, response in enumerate(responses):
        record = record_of(
            model, table, targets[response] if response in targets else targets.iloc[:, position], response
        )
        outcome = record.bounds.low.numpy()
        if not (known := record.exact).any():
            continue
        some = table if known.all() else table[known]
        rows, groups = model.schema_.encode(some), model.schema_.groups
        levels = as_labels(column(some, groups[0].name, "a group"))[0] if groups else None
        forecast, prefix = model.predict_distribution(some, response), f"{response}/" if len(responses) > 1 else ""
        volumes = {role: getattr(rows, role) for role in ("weights", "exposure") if role in forecast.roles}
        found = score(forecast, outcome[known], levels=levels, names=names, **volumes)
        scores |= {prefix + name: value for name, value in found.items()}
    return scores


def record_of(model: Estimator, table: pd.DataFrame, outcome: pd.Series, response: str) -> Record:
    """What is known of each row's outcome, under the bounds with which the model was fitted."""
    return Record.read(table, outcome, roles_of(model.roles(), model.schema_.targets, response), scoring=True)
