"""What the boosted mixture paper's three studies share: its model structures, one scored fit, and the summaries."""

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
from glmmnet.studies.repeats import over_repeats, run_counts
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
ALGORITHM_2: dict[str, Any] = {
    "boosting": "uncorrelated",
    "n_members": 1,
    "random_splits": False,
    "leaf_penalty": 0.0,
    "max_trees": 100,
    "patience": 100,
    "tried": [{"learning_rate": rate, "max_depth": depth} for rate, depth in ((0.3, 1), (0.1, 2), (0.1, 4))],
}
"""The paper's recipe: plain trees, grown afresh in each iteration and cut back to the best round on one split.

It tunes the rate and the depth without saying to what, so the best of ``tried`` on the validation rows is kept.
"""
IMPORTANCE = (
    "Each feature's share of the trees' gain in each boosted part, averaged over the seeds. The paper has none."
)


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
    """``settings`` may list alternatives under "tried". One seed holds out the same rows for each of them."""
    train, test = split_tables(dataset)
    given = {**dataset.roles, "random_state": seed, **settings}
    models = [call("experiment.settings", BoostedMixture, own | given) for own in given.pop("tried", [{}])]
    began = time.perf_counter()
    for model in models:
        model.fit(train, train[dataset.target], runtime)
    scores = {"fit_seconds": time.perf_counter() - began}
    model = min(models, key=lambda own: own.validation_loss_ or 0.0)
    scores["test_loss"] = -model.predict_distribution(test).log_prob(test[dataset.target]).mean()
    if "log_prob" in dataset.truth:
        scores["true_loss"] = -dataset.truth["log_prob"][dataset.test].mean()
        scores["excess"] = scores["test_loss"] - scores["true_loss"]
    return Fitted(model, test, scores)


def averages(scores: pd.DataFrame, columns: Sequence[str], with_error: str) -> pd.DataFrame:
    """Each model's means over the seeds of ``planned_scores``, with the standard error of one column."""
    table = over_repeats(scores, "model", [name for name in columns if name in scores])
    error = over_repeats(scores, "model", [with_error], "sem")[with_error]
    table.insert(list(table).index(with_error) + 1, "std_error", error)
    return table.join(run_counts(scores, "model"))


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
