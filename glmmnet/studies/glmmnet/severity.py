"""Section 4 of the GLMMNet paper, on Belgian claim amounts in place of the authors' private ones."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from glmmnet.datasets.dataset import Dataset
from glmmnet.errors import InputError, require_choice
from glmmnet.models.base import Estimator
from glmmnet.models.targets import as_targets
from glmmnet.report import style
from glmmnet.report.structure import draw_ranked
from glmmnet.studies.candidates import PAPER_NAMES, Settings, checked_candidates, fit_candidate, reference_among
from glmmnet.studies.row_tests import draw_differences, row_tests
from glmmnet.studies.study import Findings, Outcome, Results, Run, Study
from glmmnet.studies.study_data import StudyData
from glmmnet.tables.roles import AMOUNT_ROLES
from glmmnet.training.runtime import Runtime
from glmmnet.workflows.building import split_tables

BELGIAN = {"_target_": "glmmnet.datasets.public.bemtpl97_severity"}
ON_THE_LOG_SCALE = {"lognormal": "gaussian", "loggamma": "gamma"}
"""Each family is fitted as the distribution of log y, which is the same model, because the CRPS is taken there."""
CAPTIONS = {
    "claims": "The claims used, and those of 1 or less that are left out. They stand in for the paper's section 4.1.",
    "scores": "Median error, CRPS on the log scale and NLL, on test and training rows: Tables 4.1, C.1 and C.2.",
    "time": "CPU seconds. The paper has none.",
    "diebold_mariano": "Tests of the differences in test scores, as the paper's section 4.2 quotes them.",
    "amounts": "The training claims on the log scale: the paper's Figure 4.1.",
    "pp_plots": "P-P plots without features, as in the paper's Figure 4.2, and under the model.",
    "levels": "The number of claims and their average in each level of the group: the paper's Figure 4.3.",
    "differences": "The test CRPS of Table 4.1, as differences with their intervals.",
    "effects": "The effects by z-score, and their sds against the claims behind them: Figures 4.4 and C.4.",
}


def glmmnet_severity(
    data: Mapping[str, Any] | None = None,
    models: str | Sequence[str] = tuple(PAPER_NAMES),
    families: str | Sequence[str] = tuple(ON_THE_LOG_SCALE),
    settings: Settings | None = None,
    seed: int = 0,
) -> Study:
    """Every model under each family. Claims of 1 or less are left out of both, since a loggamma cannot hold them.

    data: other claim amounts than the Belgian ones.
    settings: further arguments of the estimators, by model.
    """
    candidates = checked_candidates(models, settings)
    chosen = list(families) if isinstance(families, list | tuple) and families else [families]
    for family in chosen:
        require_choice("Each of experiment.families", family, ON_THE_LOG_SCALE)
    source, dataset = StudyData.checked(data or BELGIAN, seed)
    for role in dataset.roles.keys() & {*AMOUNT_ROLES, "censoring", "truncation"}:
        raise InputError(f"This study is of plain claim amounts, so it cannot use {role}. Use experiment=compare.")
    training, test = split_tables(_logged(dataset))
    if training.empty or test.empty:
        raise InputError(f"The training rows and the test rows both need values of {dataset.target!r} above 1.")
    counts = {"training": len(training), "test": len(test), "left_out": len(dataset.table) - len(training) - len(test)}
    runs = [
        Run({"family": family, "model": name}, partial(run_model, source, family, name, own))
        for family in dict.fromkeys(map(str, chosen))
        for name, own in candidates.items()
    ]
    groups = dataset.roles.get("groups")
    levels = training[groups[0]] if groups else None
    summary = partial(summarise, counts=counts, logs=training[dataset.target].to_numpy(), levels=levels)
    return Study(runs, summary, captions=CAPTIONS)


def _logged(dataset: Dataset) -> Dataset:
    """The claims above 1, with the target's logarithm in its place."""
    amounts = as_targets(dataset.table[dataset.target], dataset.table).iloc[:, 0].to_numpy()
    kept = amounts > 1
    table = dataset.table[kept].assign(**{str(dataset.target): np.log(amounts[kept])})
    return replace(dataset, table=table, test=np.asarray(dataset.test)[kept])


def run_model(source: StudyData, family: str, name: str, settings: Mapping[str, Any], runtime: Runtime) -> Outcome:
    began, dataset = time.process_time(), replace(_logged(source.load()), family=ON_THE_LOG_SCALE[family])
    model, fit_seconds = fit_candidate(name, dataset, source.seed, settings, runtime)
    (on_training, _), (scores, losses) = (_scored(model, rows, str(dataset.target)) for rows in split_tables(dataset))
    scores |= {f"training_{name}": value for name, value in on_training.items()}
    tables = {"losses": losses}
    if model.effect_groups:
        group = model.effect_groups[0]
        scores["group_sd"], tables["effects"] = model.group_sd_[group], model.random_effects(group)
    return Outcome(scores | {"fit_cpu_seconds": fit_seconds, "cpu_seconds": time.process_time() - began}, tables)


def _scored(model: Estimator, rows: pd.DataFrame, target: str) -> tuple[dict[str, float], pd.DataFrame]:
    forecast, logs = model.predict_distribution(rows), rows[target].to_numpy()
    # The density of y is that of log y divided by y.
    losses = pd.DataFrame({"crps": forecast.crps(logs), "nll": logs - forecast.log_prob(logs)})
    median_ae = float(np.median(np.abs(np.exp(logs) - np.exp(forecast.quantile(0.5)))))
    return {"median_ae": median_ae, **losses.mean(skipna=False)}, losses.assign(cdf=forecast.cdf(logs))


def summarise(
    results: Results, counts: Mapping[str, int], logs: np.ndarray, levels: pd.Series | None = None
) -> Findings:
    scores, losses, effects = results.scores, results.table("losses"), results.table("effects")
    reference = reference_among(scores["model"])
    pairs = [(model, reference) for model in scores["model"]] + [("glmmnet_paper_l2", "glmmnet_paper")]
    tests = row_tests(losses, "family", list(dict.fromkeys(pairs)))
    findings = {
        "claims": pd.DataFrame([counts]),
        "scores": scores.drop(columns=["run_seconds", "cpu_seconds"]),
        "time": pd.DataFrame([{"runs": len(scores), "cpu_seconds": scores["cpu_seconds"].sum()}]),
        "diebold_mariano": tests,
        "amounts": _plot_amounts(logs),
        "pp_plots": _pp_plots(logs, losses[losses["model"] == reference], reference),
    }
    if len(shown := tests[(tests["against"] == reference) & (tests["score"] == "crps")]):
        findings["differences"] = _plot_differences(shown, reference)
    if levels is not None:
        findings["levels"] = _plot_levels(logs, levels)
    if len(effects):
        findings["effects"] = _plot_effects(effects[effects["model"] == reference_among(effects["model"])])
    return findings


def _plot_amounts(logs: np.ndarray) -> Figure:
    figure, (axes,) = style.new_figure()
    axes.hist(np.exp(logs), list(np.exp(np.linspace(logs.min(), logs.max(), 60))), color=style.SKY)
    axes.set_xscale("log")
    style.label(axes, "Claim amounts", "amount", "training claims")
    return figure


def _plot_levels(logs: np.ndarray, levels: pd.Series) -> Figure:
    by_level = (
        pd.Series(np.exp(logs)).groupby(levels.to_numpy()).agg(["size", "mean"]).sort_values("size", ascending=False)
    )
    figure, (counts, means) = style.new_figure(2, panel=(9.6, 2.2), sharex=True)
    counts.stairs(by_level["size"], np.arange(len(by_level) + 1) + 0.5, fill=True, color=style.SKY)
    means.semilogy(np.arange(len(by_level)) + 1, by_level["mean"], ".", color=style.BLUE, markersize=4)
    style.label(counts, f"Claims by {levels.name}", y="claims")
    style.label(means, x="level, by falling number of claims", y="average claim")
    return figure


def _pp_plots(logs: np.ndarray, losses: pd.DataFrame, model: str) -> Figure:
    figure, panels = style.new_figure(1, 2, panel=(4.4, 4.0))
    marginal = {
        "lognormal": stats.norm.cdf(logs, *stats.norm.fit(logs)),
        "loggamma": stats.gamma.cdf(logs, *stats.gamma.fit(logs, floc=0)),
    }
    fitted = {family: own["cdf"].to_numpy() for family, own in losses.groupby("family", sort=False)}
    titles = ("Training claims, without features", f"Test claims under {model}")
    for axes, title, by_family in zip(panels, titles, (marginal, fitted), strict=True):
        axes.plot([0, 1], [0, 1], color=style.INK, linewidth=0.8)
        for family, colour in zip(ON_THE_LOG_SCALE, style.COLOURS, strict=False):
            if (cdf := by_family.get(family)) is not None:
                axes.plot(np.sort(cdf), (np.arange(len(cdf)) + 0.5) / len(cdf), color=colour, label=family)
        style.label(axes, title, "fitted probability", "empirical probability")
    return figure


def _plot_differences(tests: pd.DataFrame, reference: str) -> Figure:
    by_family = list(tests.groupby("family", sort=False))
    figure, panels = style.new_figure(1, len(by_family), panel=(5.2, 1.3 + 0.25 * tests["model"].nunique()))
    for axes, (family, own) in zip(panels, by_family, strict=True):
        draw_differences(axes, own)
        style.label(axes, f"{family}: CRPS above {reference}'s", "with 95% interval; right of zero is worse")
    return figure


def _plot_effects(effects: pd.DataFrame) -> Figure:
    by_family = list(effects.groupby("family", sort=False))
    figure, panels = style.new_figure(len(by_family), 2)
    for (family, own), left, right in zip(by_family, panels[::2], panels[1::2], strict=True):
        draw_ranked(left, own.iloc[np.argsort(-own["mean"] / own["sd"], kind="stable")])
        style.label(left, f"{own['model'].iloc[0]}, {family}", "level, by falling z-score", "effect, with 95% interval")
        right.plot(own["n_rows"], own["sd"], ".", color=style.BLUE, markersize=4, alpha=0.6)
        right.set_xscale("log")
        style.label(right, "More claims, less doubt", "training claims in the level", "posterior sd")
    return figure
