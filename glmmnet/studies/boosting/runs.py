"""What the boosted mixture paper's three studies share: its model structures, one timed fit, and the summaries."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from glmmnet.datasets.dataset import Dataset
from glmmnet.errors import require_choice, require_number
from glmmnet.models.boosting.estimator import BoostedMixture
from glmmnet.report.style import label, new_figure
from glmmnet.tables.roles import name_list
from glmmnet.training.runtime import Runtime
from glmmnet.workflows.building import split_tables
from glmmnet.workflows.targets import call

STRUCTURES: dict[str, dict[str, Any]] = {
    "constant": {"mixing": "constant", "means": "constant"},
    "linear_means": {"mixing": "constant", "means": "linear"},
    "linear_mixing": {"mixing": "linear", "means": "constant"},
    "linear_both": {"mixing": "linear", "means": "linear"},
    "boosted_means": {"mixing": "constant", "means": "boosted"},
    "boosted_mixing": {"mixing": "boosted", "means": "constant"},
    "boosted_both": {"mixing": "boosted", "means": "boosted"},
}


class Fitted(NamedTuple):
    """``scores`` holds test_loss, fit_seconds and, for a simulation, the true_loss and the excess over it."""

    model: BoostedMixture
    test: pd.DataFrame
    scores: dict[str, float]


def checked_plan(models: Any, known: Mapping[str, Any], repeats: int, seed: int) -> list[tuple[int, str]]:
    """Every (seed, model). Seeds come first, so a study that is stopped early has whole repeats to show."""
    names = list(dict.fromkeys(name_list("experiment.models", models)))
    for name in names or [""]:
        require_choice("experiment.models", name, known)
    require_number("experiment.repeats", repeats, at_least=1, whole=True)
    return [(seed + repeat, name) for repeat in range(repeats) for name in names]


def fit_and_score(dataset: Dataset, settings: Mapping[str, Any], seed: int, runtime: Runtime) -> Fitted:
    train, test = split_tables(dataset)
    model = call("experiment.settings", BoostedMixture, {**dataset.roles, "random_state": seed, **settings})
    began = time.perf_counter()
    model.fit(train, train[dataset.target], runtime)
    scores = {"fit_seconds": time.perf_counter() - began}
    scores["test_loss"] = -model.predict_distribution(test).log_prob(test[dataset.target]).mean()
    if "log_prob" in dataset.truth:
        scores["true_loss"] = -dataset.truth["log_prob"][dataset.test].mean()
        scores["excess"] = scores["test_loss"] - scores["true_loss"]
    return Fitted(model, test, scores)


def averages(scores: pd.DataFrame, columns: Sequence[str], with_error: str) -> pd.DataFrame:
    """Each model's means over the seeds, with the standard error of one column."""
    by_model = scores.groupby("model", sort=False)
    table = by_model[[name for name in columns if name in scores]].mean()
    table.insert(list(table).index(with_error) + 1, "std_error", by_model[with_error].sem())
    return table.assign(runs=by_model.size())


def importance_table(model: BoostedMixture) -> pd.DataFrame:
    shares = model.feature_importance()
    return shares.rename_axis(columns="part").stack().rename("importance").reset_index()


def mean_importance(tables: pd.DataFrame) -> pd.DataFrame:
    """``importance_table``s averaged over the seeds: a row for each model and part, and a column for each feature."""
    return tables.pivot_table("importance", ["model", "part"], "feature", sort=False).round(3)


def dependence_table(model: BoostedMixture, table: pd.DataFrame, curves: Mapping[str, Sequence[str]]) -> pd.DataFrame:
    """Partial dependence in long form. ``curves`` lists, by feature, the columns of ``partial_dependence`` to keep."""
    parts = [
        model.partial_dependence(table, feature)[list(columns)]
        .melt(var_name="curve", ignore_index=False)
        .reset_index(names="at")
        .astype({"at": float})
        .assign(feature=feature)
        for feature, columns in curves.items()
    ]
    return pd.concat(parts, ignore_index=True)


def dependence_figure(dependence: pd.DataFrame) -> Figure:
    features = dependence.groupby("feature", sort=False)
    figure, panels = new_figure(1, len(features), panel=(3.6, 3.2), sharey=True)
    for axes, (feature, rows) in zip(panels, features, strict=True):
        for curve, points in rows.groupby("curve", sort=False):
            axes.plot(points["at"], points["value"], marker=".", label=curve)
        axes.set_ylim(0, 1.45 * dependence["value"].max())
        label(axes, f"Partial dependence on {feature}", str(feature))
    return figure
