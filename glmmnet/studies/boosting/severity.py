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
from glmmnet.datasets.french_severities import fremtpl2_average_claims, fremtpl2_rated_claims
from glmmnet.errors import require_number
from glmmnet.models.boosting.estimator import BoostedMixture
from glmmnet.report.style import BLUE, GREY, ORANGE, label, new_figure
from glmmnet.report.tails import tail_plots
from glmmnet.studies.boosting import runs as runs
from glmmnet.studies.repeats import planned_scores
from glmmnet.studies.study import Findings, Outcome, Results, Run, Study
from glmmnet.tables.splits import held_out_rows
from glmmnet.training.runtime import Runtime

THRESHOLD = 8158.13
PAPER_MIXTURE: dict[str, Any] = {
    "experts": ["gamma"] * 4 + [{"family": "pareto", "threshold": THRESHOLD}],
    "start": [500, 1000, 1200, THRESHOLD],
}
FOURTH_MEAN: dict[str, Any] = {"mixing": "boosted", "means": ["constant"] * 3 + ["boosted", "constant"]}
STRUCTURES: dict[str, dict[str, Any]] = {
    **{name: runs.STRUCTURES[name] for name in ("constant", "linear_mixing", "boosted_mixing")},
    "boosted_mixing_and_fourth_mean": FOURTH_MEAN,
    "boosted_both": runs.STRUCTURES["boosted_both"],
    "algorithm_2": FOURTH_MEAN | runs.ALGORITHM_2,
}
TABLE_3 = {
    "paper_share": [0.0409, 0.0300, 0.4100, 0.4973, 0.0218],
    "paper_mean": [76.8727, 592.5909, 1171.3811, 1534.5143, np.nan],
    "paper_shape": [105.556, 653.539, 999.9999, 1.0377, 1.0773],
    "paper_scale": [0.7283, 0.9067, 1.1714, 1478.7768, np.nan],
    "paper_rate": [1.3731, 1.1029, 0.8537, 7e-4, np.nan],
}
PAPER_LOSSES = pd.Series(
    {"constant": 7.5815, "boosted_mixing": 7.5588, "boosted_mixing_and_fourth_mean": 7.5573, "algorithm_2": 7.5573}
)
NO_COVARIATES = "no_covariates"
BINS = 160
CAPTIONS = {
    "mixture_without_covariates": "Table 3, with the text's mixing probabilities as shares. It is fitted to all the "
    "policies. The Pareto's shape is its tail index.",
    "its_loss": "The mean negative log-likelihood of that mixture on the same policies; Figure 3 ends at it.",
    "test_loss": "The test losses in the text of section 4.3, averaged over random splits. The gain is the fall from "
    "the constant mixture on the same rows. algorithm_2 boosts the mixing and the fourth mean by the paper's recipe.",
    "importance": runs.IMPORTANCE,
    "fitted_mixture": "Figure 1. The histogram and the distribution function of the average claims, with the mixture.",
    "tail_plots": "Figure 2. The log-survival plot and the Hill plot, with the paper's threshold.",
    "learning_loss": "Figure 3. The loss of the mixture without covariates at each step of EM. Our steps include "
    "extrapolations, so they are not the paper's plain iterations.",
    "mixing_probabilities": "Figure 4. The boosted mixing probabilities of the first split's test policies.",
}


def boosting_severity(
    models: str | Sequence[str] = tuple(STRUCTURES),
    repeats: int = 10,
    policies_path: str | None = None,
    n_rows: int | None = None,
    settings: Mapping[str, Any] | None = None,
    seed: int = 0,
) -> Study:
    """The mixture without covariates on all of freMTPL2sev, and then each model on a random split for each seed.

    policies_path: your own copy of freMTPL2freq, in place of the published one.
    n_rows: use a sample of this many policies.
    settings: further arguments of the models that are compared.
    """
    plan = runs.checked_plan(models, STRUCTURES, repeats, seed)
    if n_rows is not None:
        require_number("experiment.n_rows", n_rows, at_least=100, whole=True)
    claims = _sample(fremtpl2_average_claims(), n_rows).table["average"]
    rated = _sample(
        fremtpl2_rated_claims() if policies_path is None else fremtpl2_average_claims(policies_path), n_rows
    )
    work = [Run({"model": NO_COVARIATES, "seed": seed}, partial(_fit_alone, claims))]
    for own_seed, name in plan:
        arguments = {**PAPER_MIXTURE, **STRUCTURES[name], **(settings or {})}
        drawn = (own_seed, name) == (seed, "boosted_mixing")
        work.append(Run({"model": name, "seed": own_seed}, partial(_compare, rated, arguments, own_seed, drawn)))
    return Study(work, partial(_summarise, claims=claims, compared=work[1:]), captions=CAPTIONS)


def _sample(dataset: Dataset, n_rows: int | None) -> Dataset:
    if n_rows is None or n_rows >= len(dataset.table):
        return dataset
    return replace(dataset, table=dataset.table.sample(n_rows, random_state=0), test=None)


def _fit_alone(claims: pd.Series, runtime: Runtime) -> Outcome:
    table = claims.to_frame()
    model = BoostedMixture(**PAPER_MIXTURE, **runs.STRUCTURES["constant"], features=[]).fit(table, claims, runtime)
    summary = model.classes()
    shape = (1 / summary["dispersion"]).fillna(summary["tail"])
    scale = summary["mean"] * summary["dispersion"]
    classes = summary[["share", "mean"]].assign(shape=shape, scale=scale, rate=1 / scale, **TABLE_3)
    classes = classes[[name for paper in TABLE_3 for name in (paper.removeprefix("paper_"), paper)]].reset_index()
    edges = np.geomspace(claims.min(), claims.max(), BINS + 1)
    below = model.predict_distribution(table.iloc[[0] * len(edges)]).cdf(edges)
    bins = pd.DataFrame({"low": edges[:-1], "high": edges[1:], "fitted": np.diff(below), "fitted_below": below[1:]})
    bins["observed"] = np.histogram(claims, edges)[0] / len(claims)
    loss = -model.predict_distribution(table).log_prob(claims).mean()
    trace = model.history_["train/loss"].rename("loss").reset_index()
    return Outcome({"loss": loss, "policies": len(claims)}, {"classes": classes, "bins": bins, "trace": trace})


def _compare(dataset: Dataset, settings: Mapping[str, Any], seed: int, drawn: bool, runtime: Runtime) -> Outcome:
    fitted = runs.fit_and_score(replace(dataset, test=held_out_rows(dataset.table, seed=seed)), settings, seed, runtime)
    tables = {"importance": runs.importance_table(fitted.model)}
    if drawn:
        tables["mixing"] = fitted.model.class_probabilities(fitted.test).melt(var_name="class")
    return Outcome(fitted.scores, {name: table for name, table in tables.items() if len(table)})


def _summarise(results: Results, claims: pd.Series, compared: Sequence[Run]) -> Findings:
    alone = results.scores[results.scores["model"] == NO_COVARIATES]
    findings: dict[str, Any] = {
        "mixture_without_covariates": results.table("classes").drop(columns=["model", "seed"]),
        "its_loss": alone[["policies", "loss"]],
        "test_loss": _gains(planned_scores(results, compared)),
        "fitted_mixture": _distribution(results.table("bins")),
        "tail_plots": tail_plots(claims, THRESHOLD),
        "learning_loss": _trace(results.table("trace")),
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
    # With no constant mixture on a split there is no gain on it, and a mean of the rest would hide that.
    incomplete = gain.isna().groupby(scores["model"]).any()
    table = runs.averages(scores, ("test_loss", "gain", "share_won", "fit_seconds"), with_error="gain")
    table.loc[incomplete, ["gain", "std_error", "share_won"]] = np.nan
    table.insert(3, "paper_gain", (PAPER_LOSSES["constant"] - PAPER_LOSSES).round(4))
    table.insert(1, "paper_test_loss", PAPER_LOSSES)
    return table


def _distribution(bins: pd.DataFrame) -> Figure:
    figure, (axes, cumulative) = new_figure(1, 2)
    edges = np.r_[bins["low"], bins["high"].iloc[-1]]
    axes.stairs(bins["observed"], edges, fill=True, color=GREY, alpha=0.5, label="observed")
    axes.stairs(bins["fitted"], edges, color=ORANGE, label="four gammas and a Pareto")
    axes.set(xscale="log", yscale="log", ylim=(bins["observed"][bins["observed"] > 0].min() / 2, 1))
    label(axes, "Histogram", "average claim", "share of policies", loc="upper right")
    cumulative.semilogx(bins["high"], bins["observed"].cumsum(), color=GREY, linewidth=3, label="observed")
    cumulative.semilogx(bins["high"], bins["fitted_below"], color=ORANGE, linewidth=1, label="four gammas and a Pareto")
    label(cumulative, "Distribution function", "average claim", "share of policies below", loc="lower right")
    return figure


def _trace(trace: pd.DataFrame) -> Figure:
    figure, (axes,) = new_figure()
    axes.plot(trace["step"], trace["loss"], ".-", color=BLUE)
    label(axes, "The mixture without covariates", "step of EM", "learning loss")
    return figure


def _boxes(mixing: pd.DataFrame) -> Figure:
    figure, (axes,) = new_figure(panel=(7.0, 3.5))
    by_class = {name: rows["value"] for name, rows in mixing.groupby("class")}
    axes.boxplot(list(by_class.values()), tick_labels=list(by_class), flierprops={"marker": ".", "markersize": 2})
    label(axes, "Boosted mixing probabilities of the test policies", y="probability")
    return figure
