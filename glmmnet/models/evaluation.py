"""Scoring any fitted estimator on a table."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from glmmnet.distributions.predictive import PredictiveDistribution
from glmmnet.models.base import Estimator
from glmmnet.models.records import Record, roles_of
from glmmnet.models.targets import as_targets, exposed_rows
from glmmnet.scoring.metrics import METRICS, score
from glmmnet.tables.checks import as_table, column
from glmmnet.tables.roles import BOUND_ROLES
from glmmnet.tables.values import as_labels

CENSORED_NLL = "censored_nll"


def evaluate(model: Estimator, X: Any, y: Any, names: Iterable[str] | None = None) -> dict[str, float]:
    """The scores on the rows whose outcome is known exactly. With several responses, keys are "response/score".

    ``censored_nll`` counts every row, given any truncation. By default it is there if the model has bounds.
    """
    table, bounded = as_table(X), any(model.roles()[role] is not None for role in BOUND_ROLES)
    wanted = [*METRICS, *[CENSORED_NLL] * bounded] if names is None else list(names)
    targets, responses, scores = as_targets(y, table), model.schema_.targets, dict[str, float]()
    if not (kept := exposed_rows(table, targets, model.schema_.amounts)).all():
        table, targets = table[kept], targets[kept]
    for position, response in enumerate(responses):
        outcome = targets[response] if response in targets else targets.iloc[:, position]
        record, prefix = record_of(model, table, outcome, response), f"{response}/" if len(responses) > 1 else ""
        found = _exact_scores(model, table, record, response, [name for name in wanted if name != CENSORED_NLL])
        if CENSORED_NLL in wanted:
            found[CENSORED_NLL] = float(
                np.nanmean(censored_losses(model.predict_distribution(table, response), record))
            )
        scores |= {prefix + name: value for name, value in found.items()}
    return scores


def _exact_scores(model: Estimator, table: pd.DataFrame, record: Record, response: str, names: list[str]) -> dict:
    if not (known := record.exact).any() or not names:
        return {}
    some = table if known.all() else table[known]
    rows, groups = model.schema_.encode(some), model.schema_.groups
    levels = as_labels(column(some, groups[0].name, "a group"))[0] if groups else None
    forecast = model.predict_distribution(some, response)
    volumes = {role: getattr(rows, role) for role in ("weights", "exposure") if role in forecast.roles}
    return score(forecast, record.bounds.low.numpy()[known], levels=levels, names=names, **volumes)


def censored_losses(forecast: PredictiveDistribution, record: Record) -> np.ndarray:
    """Minus the log chance of what was seen of each row, given that it was recorded; NaN where it is blank."""
    low, high, floor, ceiling = (ends.numpy() for ends in record.bounds)
    seen = forecast.log_prob(np.where(record.exact, low, 0))
    if (censored := low < high).any():
        seen = np.where(censored, forecast.log_chance(np.where(censored, low, 0), np.where(censored, high, 0)), seen)
    window = forecast.log_chance(floor, ceiling) if record.bounds.truncated.any() else 0
    return np.where(np.isnan(low), np.nan, window - seen)


def record_of(model: Estimator, table: pd.DataFrame, outcome: pd.Series, response: str) -> Record:
    """What is known of each row's outcome, under the bounds with which the model was fitted."""
    return Record.read(table, outcome, roles_of(model.roles(), model.schema_.targets, response), scoring=True)
