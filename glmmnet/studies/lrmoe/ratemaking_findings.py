"""The ratemaking study's tables and figures, numbered as in the paper."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from glmmnet.report.style import BLUE, GREY, ORANGE, PALE, label, new_figure
from glmmnet.scoring.lorenz import ordered_lorenz
from glmmnet.studies.study import Findings, Results

HISTORIES = ["no claim", "small", "medium", "large"]
"""A policyholder's total loss in the training years: none, or its third among those with one."""
PERIODS = ("training", "test")


def summarise(results: Results) -> Findings:
    policies = results.table("policies")
    test, classes = policies[policies["period"] == "test"], results.table("classes")
    return {
        "tables_4_and_5": _likelihoods(results.scores.set_index("model"), policies),
        **({"table_6": classes.set_index(["model", "class"])} if len(classes) else {}),
        "table_7": _premiums(test),
        "table_8": _gini_indices(policies),
        "figure_5": _density_figure(policies, results.table("density")),
        "figure_6": _premium_figure(test),
        "figure_7": _lorenz_figure(policies),
    }


def _likelihoods(scores: pd.DataFrame, policies: pd.DataFrame) -> pd.DataFrame:
    """Best first by the test year, with how far each model lies behind the best and that gap's standard error.

    A few token losses, smaller than any in training, can decide the sum, so it is also given without them.
    """
    training, test = (policies[policies["period"] == period] for period in PERIODS)
    rows = pd.DataFrame({name: part["log_prob"].to_numpy() for name, part in test.groupby("model")})
    behind = rows.rsub(rows[rows.sum().idxmax()], axis=0)
    token = test["loss"].between(0, training["loss"][training["loss"] > 0].min(), inclusive="neither")
    table = scores.drop(columns="run_seconds", errors="ignore").assign(
        test_log_likelihood=rows.sum(),
        behind_best=behind.sum(),
        std_error=behind.std() * np.sqrt(len(behind)),
        without_token_losses=test[~token].groupby("model")["log_prob"].sum(),
    )
    return table.sort_values("behind_best")


def _premiums(test: pd.DataFrame) -> pd.DataFrame:
    """The mean premium by history, then its ratio to the a priori premium of the same policyholders."""
    by_history = {name: test[test["history"] == name] for name in HISTORIES}
    by_history["any claim"] = test[test["history"].isin(HISTORIES[1:])]
    means = {
        name: rows.groupby("model", sort=False)[["premium", "a_priori"]].mean() for name, rows in by_history.items()
    }
    table = pd.DataFrame({name: mean["premium"] for name, mean in means.items()})
    table.loc["actual loss"] = [rows["loss"].mean() for rows in by_history.values()]
    return table.assign(**{f"{name} / a priori": mean["premium"] / mean["a_priori"] for name, mean in means.items()})


def _gini_indices(policies: pd.DataFrame) -> pd.DataFrame:
    """Against a flat premium in both periods, and in the test year against the first model's premium too."""
    first = policies["model"].iloc[0]
    rows: dict[str, dict[str, float]] = {}
    for name, own in policies.groupby("model", sort=False):
        periods = {period: own[own["period"] == period] for period in PERIODS}
        curves = {period: ordered_lorenz(part["loss"], part["premium"]) for period, part in periods.items()}
        base = policies.loc[(policies["model"] == first) & (policies["period"] == "test"), "premium"]
        if name != first:
            curves[f"test against {first}"] = ordered_lorenz(periods["test"]["loss"], periods["test"]["premium"], base)
        rows[name] = {}
        for title, curve in curves.items():
            rows[name] |= {title: curve.gini, f"{title} std_error": curve.std_error}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")


def _density_figure(policies: pd.DataFrame, density: pd.DataFrame) -> Figure:
    figure, panels = new_figure(1, 2, panel=(5.6, 3.6), sharey=True)
    claims = policies[(policies["model"] == policies["model"].iloc[0]) & (policies["loss"] > 0)]
    for period, axes in zip(PERIODS, panels, strict=True):
        axes.hist(np.log10(claims.loc[claims["period"] == period, "loss"]), bins=35, density=True, color=PALE)
        for name, curve in density[density["period"] == period].groupby("model", sort=False):
            axes.plot(curve["log10_loss"], curve["density"], linewidth=1.2, label=name)
        label(axes, f"Positive losses, {period} period", "log10 of the annual loss", "density")
    return figure


def _premium_figure(test: pd.DataFrame) -> Figure:
    figure, panels = new_figure(2, 4, panel=(3.2, 2.6), sharex=True, sharey=True)
    low, high = np.log10(test["premium"]).quantile([0.001, 0.999])
    for (name, own), axes in zip(test.groupby("model", sort=False), panels, strict=False):
        for title, histories, colour in (("no claim", HISTORIES[:1], BLUE), ("a claim", HISTORIES[1:], ORANGE)):
            premiums = np.log10(own.loc[own["history"].isin(histories), "premium"]).clip(low, high)
            axes.hist(premiums, bins=40, range=(low, high), color=colour, alpha=0.6, label=title)
        label(axes, name, "log10 of the 2010 premium", "policyholders")
    for axes in panels[test["model"].nunique() :]:
        axes.remove()
    return figure


def _lorenz_figure(policies: pd.DataFrame) -> Figure:
    figure, panels = new_figure(1, 2, panel=(4.8, 4.2), sharey=True)
    for period, axes in zip(PERIODS, panels, strict=True):
        axes.plot([0, 1], [0, 1], "--", color=GREY, linewidth=0.8)
        for name, own in policies[policies["period"] == period].groupby("model", sort=False):
            curve = ordered_lorenz(own["loss"], own["premium"])
            axes.plot(curve.base_share, curve.loss_share, linewidth=1.1, label=name)
        label(axes, f"Ordered Lorenz curves, {period} period", "share of policies, cheapest first", "share of losses")
    return figure
