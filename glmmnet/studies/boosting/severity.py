"""Section 4.3 of the boosted mixture paper: four gammas and a Pareto tail for French motor claims."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from glmmnet.datasets.dataset import Dataset
from glmmnet.datasets.french_severities import fremtpl2_average_claims, fremtpl_average_claims
from glmmnet.errors import require_number
from glmmnet.models.boosting.estimator import BoostedMixture
from glmmnet.report.style import GREY, ORANGE, label, new_figure
from glmmnet.report.tails import tail_plots
from glmmnet.studies.boosting import runs as runs
from glmmnet.studies.study import Findings, Outcome, Results, Run, Study
from glmmnet.tables.splits import held_out_rows
from glmmnet.training.runtime import Runtime

THRESHOLD = 8158.13
PAPER_MIXTURE: dict[str, Any] = {
    "experts": ["gamma"] * 4 + [{"family": "pareto", "threshold": THRESHOLD}],
    "start": [500, 1000, 1200, THRESHOLD],
}
STRUCTURES: dict[str, dict[str, Any]] = {
    **{name: runs.STRUCTURES[name] for name in ("constant", "linear_mixing", "boosted_mixing")},
    "boosted_mixing_and_fourth_mean": {"mixing": "boosted", "means": ["constant"] * 3 + ["boosted", "constant"]},
    "boosted_both": runs.STRUCTURES["boosted_both"],
}
TABLE_3 = {
    "paper_share": [0.0409, 0.0300, 0.4100, 0.4973, 0.0218],
    "paper_mean": [76.8727, 592.5909, 1171.3811, 1534.5143, np.nan],
    "paper_shape": [105.556, 653.539, 999.9999, 1.0377, 1.0773],
}
PAPER_GAINS = {"constant": 0.0, "boosted_mixing": 7.5815 - 7.5588, "boosted_mixing_and_fourth_mean": 7.5815 - 7.5573}
NO_COVARIATES = "no_covariates"
BINS = 160


def boosting_severity(
    models: str | Sequence[str] = tuple(STRUCTURES),
    repeats: int = 10,
    policies_path: str | None = None,
    n_rows: int | None = None,
    settings: Mapping[str, Any] | None = None,
    seed: int = 0,
) -> Study:
    """The mixture without covariates on all of freMTPL2sev, and then each model on a random split for each seed.

    policies_path: a copy of freMTPL2freq, to use the paper's own policies in place of freMTPLfreq's.
    n_rows: use a sample of this many policies.
    settings: further arguments of the models that are compared.
    """
    plan = runs.checked_plan(models, STRUCTURES, repeats, seed)
    if n_rows is not None:
        require_number("experiment.n_rows", n_rows, at_least=100, whole=True)
    claims = _sample(fremtpl2_average_claims(), n_rows).table["average"]
    rated = _sample(
        fremtpl_average_claims() if policies_path is None else fremtpl2_average_claims(policies_path), n_rows
    )
    work = [Run({"model": NO_COVARIATES, "seed": seed}, partial(_fit_alone, claims))]
    for own_seed, name in plan:
        arguments = {**PAPER_MIXTURE, **STRUCTURES[name], **(settings or {})}
        drawn = (own_seed, name) == (seed, "boosted_mixing")
        work.append(Run({"model": name, "seed": own_seed}, partial(_compare, rated, arguments, own_seed, drawn)))
    return Study(work, partial(_summarise, claims=claims))


def _sample(dataset: Dataset, n_rows: int | None) -> Dataset:
    if n_rows is None or n_rows >= len(dataset.table):
        return dataset
    return replace(dataset, table=dataset.table.sample(n_rows, random_state=0), test=None)


def _fit_alone(claims: pd.Series, runtime: Runtime) -> Outcome:
    table = claims.to_frame()
    model = BoostedMixture(**PAPER_MIXTURE, **runs.STRUCTURES["constant"], features=[]).fit(table, claims, runtime)
    summary = model.classes()
    shape = (1 / summary["dispersion"]).fillna(summary["tail"])
    classes = summary[["share", "mean"]].assign(shape=shape, **TABLE_3).reset_index()
    edges = np.geomspace(claims.min(), claims.max(), BINS + 1)
    fitted = np.diff(model.predict_distribution(table.iloc[[0] * len(edges)]).cdf(edges))
    bins = pd.DataFrame({"low": edges[:-1], "high": edges[1:], "fitted": fitted})
    bins["observed"] = np.histogram(claims, edges)[0] / len(claims)
    loss = -model.predict_distribution(table).log_prob(claims).mean()
    return Outcome({"loss": loss, "policies": len(claims)}, {"classes": classes, "bins": bins})


def _compare(dataset: Dataset, settings: Mapping[str, Any], seed: int, drawn: bool, runtime: Runtime) -> Outcome:
    fitted = runs.fit_and_score(replace(dataset, test=held_out_rows(dataset.table, seed=seed)), settings, seed, runtime)
    tables = {"importance": runs.importance_table(fitted.model)}
    if drawn:
        tables["mixing"] = fitted.model.class_probabilities(fitted.test).melt(var_name="class")
    return Outcome(fitted.scores, {name: table for name, table in tables.items() if len(table)})


def _summarise(results: Results, claims: pd.Series) -> Findings:
    scores = results.scores
    alone, compared = scores[scores["model"] == NO_COVARIATES], scores[scores["model"] != NO_COVARIATES]
    findings: dict[str, Any] = {
        "mixture_without_covariates": results.table("classes").drop(columns=["model", "seed"]),
        "its_loss": alone[["policies", "loss"]],
        "test_loss": _gains(compared),
        "tail_plots": tail_plots(claims, THRESHOLD),
        "fitted_mixture": _histogram(results.table("bins")),
    }
    if len(importance := results.table("importance")):
        findings["importance"] = runs.mean_importance(importance)
    if len(mixing := results.table("mixing")):
        findings["mixing_probabilities"] = _boxes(mixing)
    return findings


def _gains(scores: pd.DataFrame) -> pd.DataFrame:
    """Each model against the constant mixture on the same test rows, where that was among the models."""
    constant = scores[scores["model"] == "constant"].set_index("seed")["test_loss"]
    gain = scores["seed"].map(constant) - scores["test_loss"]
    scores = scores.assign(gain=gain, share_won=(gain > 0).astype(float).where(gain.notna()))
    table = runs.averages(scores, ("test_loss", "gain", "share_won", "fit_seconds"), with_error="gain")
    table.insert(3, "paper_gain", pd.Series(PAPER_GAINS).round(4))
    return table


def _histogram(bins: pd.DataFrame) -> Figure:
    figure, (axes,) = new_figure(panel=(7.0, 3.5))
    edges = np.r_[bins["low"], bins["high"].iloc[-1]]
    axes.stairs(bins["observed"], edges, fill=True, color=GREY, alpha=0.5, label="observed")
    axes.stairs(bins["fitted"], edges, color=ORANGE, label="four gammas and a Pareto")
    axes.set(xscale="log", yscale="log", ylim=(bins["observed"][bins["observed"] > 0].min() / 2, 1))
    label(axes, "The mixture without covariates", "average claim", "share of policies")
    return figure


def _boxes(mixing: pd.DataFrame) -> Figure:
    figure, (axes,) = new_figure(panel=(7.0, 3.5))
    by_class = {name: rows["value"] for name, rows in mixing.groupby("class")}
    axes.boxplot(list(by_class.values()), tick_labels=list(by_class), flierprops={"marker": ".", "markersize": 2})
    label(axes, "Boosted mixing probabilities of the test policies", y="probability")
    return figure
