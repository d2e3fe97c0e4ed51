"""How each part of a boosted mixture moves with its most important features, on any data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from glmmnet.datasets.mixtures import simulate_boosting_zip
from glmmnet.errors import InputError
from glmmnet.models.boosting.estimator import BoostedMixture
from glmmnet.models.registry import load
from glmmnet.report.style import TEXT_SIZE, label, new_figure, plain
from glmmnet.studies.study import Findings, Outcome, Results, Run, Study
from glmmnet.tables.roles import name_list
from glmmnet.training.runtime import Runtime
from glmmnet.workflows.building import build_dataset, named_estimator, split_tables

DRAWN_FEATURES = 4
MOST_NAMED_LEVELS = 30
CAPTIONS = {
    "importance": "Each feature's share of the trees' gain in each boosted part. The paper has no such table.",
    "dependence": "The average price, mixing probabilities and experts' means, with one feature set to each value.",
    "partial_dependence": "That table drawn, with each expert's mean over its own average. The paper has none.",
}


def boosted_dependence(
    data: Mapping[str, Any] | None = None,
    model_path: str | None = None,
    features: str | Sequence[str] | None = None,
    seed: int = 0,
) -> Study:
    """data: any ``data=``, whose training rows are averaged over; by default the paper's zero-inflated counts.

    model_path: a saved BoostedMixture; by default one is fitted to those rows.
    features: by default the four most important.
    """
    dataset = simulate_boosting_zip(seed=seed) if data is None else build_dataset(data, seed)
    table = split_tables(dataset)[0]
    if model_path is None:
        model = named_estimator("boosted_mixture", dataset, seed).fit(table, table[dataset.target])
    else:
        model = load(model_path)
    if not isinstance(model, BoostedMixture):
        raise InputError(f"{model_path} holds a {type(model).__name__}. Give a model trained by model=boosted_mixture.")
    importance = model.feature_importance()
    names = name_list("experiment.features", features) or list(importance.index[:DRAWN_FEATURES])
    if not names:
        raise InputError("This model has no features, so nothing depends on one. Train it with data.features.")
    curves = {name: model.partial_dependence(table, name) for name in names}
    run = Run({"model": "boosted_mixture"}, partial(_stack, curves))
    return Study([run], partial(_summarise, importance=importance, figure=_figure(curves)), captions=CAPTIONS)


def _stack(curves: Mapping[str, pd.DataFrame], runtime: Runtime) -> Outcome:
    def as_text(value: Any) -> str:
        return f"{value:.8g}" if isinstance(value, float) else str(value)

    table = pd.concat({name: curve.rename(index=as_text) for name, curve in curves.items()}, names=["feature", "value"])
    return Outcome({"features": len(curves)}, {"dependence": table.reset_index()})


def _summarise(results: Results, importance: pd.DataFrame, figure: Figure) -> Findings:
    dependence = results.table("dependence").drop(columns="model")
    return {"importance": importance, "dependence": dependence, "partial_dependence": figure}


def _figure(curves: Mapping[str, pd.DataFrame]) -> Figure:
    figure, panels = new_figure(len(curves), 2, sharey="col")
    for curve, left, right in zip(curves.values(), panels[::2], panels[1::2], strict=True):
        probabilities, means = curve.filter(like="probability of "), curve.filter(like="mean of ")
        _draw(left, "Mixing probability", probabilities)
        # Experts can differ in size a thousandfold, so each is drawn against its own average.
        _draw(right, "Expert mean, over its average", means / means.abs().mean())
    names = [column.removeprefix("probability of ") for column in probabilities]
    figure.legend(panels[0].lines, names, loc="outside lower center", ncols=5, frameon=False, fontsize=TEXT_SIZE)
    return figure


def _draw(axes: Axes, title: str, lines: pd.DataFrame) -> None:
    levels = pd.api.types.is_string_dtype(lines.index)
    at = range(len(lines)) if levels else lines.index
    axes.plot(at, lines.to_numpy(), "o" if levels else ".-", markersize=4)
    if levels and len(lines) <= MOST_NAMED_LEVELS:
        axes.set_xticks(at, [plain(level, 16) for level in lines.index], rotation=40, ha="right")
    label(axes, title, lines.index.name)
