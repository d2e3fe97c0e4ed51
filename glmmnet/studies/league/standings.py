"""The league's tables and its figure."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from glmmnet.report import style
from glmmnet.scoring.paired import diebold_mariano
from glmmnet.studies.candidates import RIVALS
from glmmnet.studies.study import Findings, Results

PUBLISHED = {
    "GLM": 0.24102,
    "GAM": 0.23956,
    "ensemble of plain networks": 0.23783,
    "Credibility Transformer": 0.23711,
    "pairwise interaction networks": 0.23667,
    "Tab-TRM": 0.23589,
}
"""Test deviances on the same split of fremtpl2, as later papers quote them."""
SCORES = ["nll", "crps", "predicted_over_actual", "seconds", "cold_seconds"]
CAPTIONS = {
    "standings": "Test scores by task. A gap is the deviance less the best rival's, with its paired standard error.",
    "totals": "The tasks on which a model is over two standard errors ahead of the best rival or behind, and its time.",
    "fremtpl2_published": "Test deviances on the literature's split, beside the published ones.",
    "gap_against_time": "Each model's gap to the best rival, against its time.",
}


def summarise(results: Results) -> Findings:
    means = results.scores.groupby(["task", "model"], sort=False).mean().reindex(columns=["deviance", *SCORES])
    rows = results.table("rows")
    tasks = {task: _with_gaps(means.loc[task], own) for task, own in rows.groupby("task", sort=False)}
    standings = pd.concat(tasks, names=["task"])
    findings: dict[str, pd.DataFrame | Figure] = {"standings": standings, "totals": _totals(standings)}
    if "fremtpl2" in tasks:
        published = pd.Series(PUBLISHED).rename(index="{} (published)".format)
        beside = pd.concat([tasks["fremtpl2"]["deviance"], published]).sort_values()
        findings["fremtpl2_published"] = beside.rename_axis("model").to_frame("deviance")
    if standings["gap"].notna().any():
        findings["gap_against_time"] = _plot(standings)
    return findings


def _with_gaps(scores: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """One task's models, best first. A gap is a model's deviance less the best rival's, so below zero is a win."""
    scores = scores.sort_values("deviance")
    best = next((name for name in scores.index if name in RIVALS), None)
    gaps = pd.DataFrame(math.nan, scores.index, ["gap", "std_error", "gap_percent"])
    if best is not None:
        # A row's loss is its mean over the seeds.
        losses = {
            name: np.mean([run["deviance"] for _, run in own.groupby("seed")], axis=0)
            for name, own in rows.groupby("model")
        }
        one_run = rows[rows["model"] == best]
        for name in scores.index:
            gap, error, _ = diebold_mariano(losses[name], losses[best], one_run["weight"], one_run["policyholder"])
            gaps.loc[name] = gap, error, 100 * gap / scores["deviance"][best]
    return pd.concat([scores[["deviance"]], gaps, scores[SCORES]], axis=1)


def _totals(standings: pd.DataFrame) -> pd.DataFrame:
    """``ahead`` and ``behind`` count the tasks where the gap is more than two standard errors."""
    margin = 2 * standings["std_error"]
    each = standings.assign(tasks=1, ahead=standings["gap"] < -margin, behind=standings["gap"] > margin)
    by_model = each.groupby("model", sort=False)
    totals = by_model[["tasks", "ahead", "behind", "seconds"]].sum()
    return totals.assign(mean_gap_percent=by_model["gap_percent"].mean()).sort_values("mean_gap_percent")


def _plot(standings: pd.DataFrame) -> Figure:
    tasks, models = (list(standings.index.unique(level)) for level in ("task", "model"))
    columns = min(len(tasks) + 1, 4)
    figure, panels = style.new_figure(math.ceil((len(tasks) + 1) / columns), columns, panel=(3.1, 2.7))
    models.sort(key=lambda name: (name in RIVALS, name))
    handles = {}
    for axes, task in zip(panels, tasks, strict=False):
        own = standings.loc[task]
        for name, row in own.iterrows():
            ours = name not in RIVALS
            colour = style.COLOURS[(models.index(name) if ours else models.index(name) - len(models)) % 8]
            look: dict = {"fmt": "o" if ours else "s", "color": colour, "markerfacecolor": colour if ours else "white"}
            width = 196 * row["std_error"] / (row["deviance"] - row["gap"])
            handles[name] = axes.errorbar(row["seconds"], row["gap_percent"], width, linewidth=1, **look)
        axes.axhline(0, color=style.INK, linewidth=0.8)
        axes.set(xscale="log", xlim=(own["seconds"].min() / 3, own["seconds"].max() * 3))
        axes.xaxis.set(major_locator=LogLocator(), major_formatter="{x:g}", minor_formatter=NullFormatter())
        style.label(axes, task, "seconds, tuning included", "% deviance above the best rival")
    for axes in panels[len(tasks) :]:
        axes.set_axis_off()
    note = "Lower and further left is better.\nBars are 95% intervals; ours are filled."
    sizes = {"fontsize": style.TEXT_SIZE, "title_fontsize": style.TEXT_SIZE}
    panels[-1].legend([handles[name] for name in models], models, title=note, loc="center", frameon=False, **sizes)
    return figure
