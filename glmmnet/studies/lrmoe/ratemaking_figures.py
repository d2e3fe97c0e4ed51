"""The ratemaking studies' figures: the paper's 5, 6 and 7."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from glmmnet.report.style import BLUE, COLOURS, GREY, ORANGE, PALE, label, new_figure
from glmmnet.scoring.lorenz import ordered_lorenz
from glmmnet.studies.lrmoe.panels import HISTORIES, PERIODS

LINES = (
    ("-", 1.0),
    ("--", 1.3),
    ("-", 1.0),
    ("--", 1.3),
    ("-", 1.0),
    ("-", 1.8),
    ((0, (4, 3)), 1.4),
    ((0, (1, 3)), 2.6),
)
"""Models often coincide, as when a network is dropped, so each one's line has gaps through which the last one shows."""


def _styles(policies: pd.DataFrame) -> dict[str, dict[str, Any]]:
    return {
        name: {"label": name, "color": colour, "linestyle": dashes, "linewidth": width}
        for name, colour, (dashes, width) in zip(policies["model"].unique(), COLOURS, LINES, strict=False)
    }


def density_figure(policies: pd.DataFrame, density: pd.DataFrame, counted: bool) -> Figure:
    figure, panels = new_figure(1, 2, panel=(6.0, 4.0), sharex=True, sharey=True)
    claims, styles = (
        policies[(policies["model"] == policies["model"].iloc[0]) & (policies["loss"] > 0)],
        _styles(policies),
    )
    for period, axes in zip(PERIODS, panels, strict=True):
        losses = claims.loc[claims["period"] == period, "loss"]
        if counted:
            shares = losses.value_counts(normalize=True)
            axes.bar(shares.index, shares, color=PALE, edgecolor=GREY, linewidth=0.4)
            axes.set(yscale="log", ylim=(0.5 / len(claims), 1.5))
        else:
            span = tuple(np.log10(density["loss"].agg(["min", "max"])))
            axes.hist(np.log10(losses), 45, range=span, density=True, color=PALE, edgecolor=GREY, linewidth=0.4)
        for name, curve in density[density["period"] == period].groupby("model", sort=False):
            axes.plot(curve["loss"] if counted else np.log10(curve["loss"]), curve["density"], **styles[name])
        names = ("claims in the year", "share") if counted else ("log10 of the annual loss", "density")
        label(axes, f"Years with a claim, {period} period", *names, loc="upper right" if counted else "upper left")
    return figure


def premium_figure(test: pd.DataFrame) -> Figure:
    figure, panels = new_figure(2, 4, panel=(3.2, 2.6), sharex=True, sharey=True)
    test = test.assign(rate=np.log10(test["premium"] / test["exposure"]))
    low, high = test["rate"].quantile([0.001, 0.999])
    for (name, own), axes in zip(test.groupby("model", sort=False), panels, strict=False):
        for title, histories, colour in (("no claim", HISTORIES[:1], BLUE), ("a claim", HISTORIES[1:], ORANGE)):
            rates = own.loc[own["history"].isin(histories), "rate"].clip(low, high)
            shares = np.ones(len(rates)) / max(len(rates), 1)
            axes.hist(rates, 40, range=(low, high), weights=shares, color=colour, alpha=0.6, label=title)
        label(axes, name, "log10 of a year's premium", "share of the group")
    for axes in panels[test["model"].nunique() :]:
        axes.remove()
    return figure


def lorenz_figure(policies: pd.DataFrame) -> Figure:
    figure, panels = new_figure(2, 2, panel=(5.4, 4.6), sharey=True)
    styles, first = _styles(policies), policies["model"].iloc[0]
    bases = {"a flat": "exposure", f"the {first}": "premium"}
    cases = [(title, column, period) for title, column in bases.items() for period in PERIODS]
    for (title, column, period), axes in zip(cases, panels, strict=True):
        rows = policies[policies["period"] == period]
        axes.plot([0, 1], [0, 1], color=GREY, linewidth=0.5)
        for name, own in rows.groupby("model", sort=False):
            curve = ordered_lorenz(own["loss"], own["premium"], rows.loc[rows["model"] == first, column])
            axes.plot(curve.base_share, curve.loss_share, **styles[name])
        label(
            axes, f"Against {title} premium, {period} period", "share of premium", "share of losses", loc="upper left"
        )
    return figure
