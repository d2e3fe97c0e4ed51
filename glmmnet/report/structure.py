"""Figures of what a model has learned besides its rating factors: random effects, classes, and how training went."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, MaxNLocator, NullLocator
from sklearn.utils.validation import check_is_fitted

from glmmnet.errors import InputError
from glmmnet.models.base import Estimator
from glmmnet.report import style
from glmmnet.report.review import Review
from glmmnet.report.wording import percent, tick

NAMED_LEVELS = 16
DRAWN_LEVELS = 300


def ranked_effects(model: Estimator, group: str | None = None) -> pd.DataFrame:
    """A group's levels from the lowest up. The first column is "relativity" or, if that has no meaning, "effect"."""
    effects, factors = model.random_effects(group), model.relativities(group)
    centre = "effect" if factors is None else "relativity"
    table = (effects if factors is None else factors)[["mean", "lower", "upper"]].rename(columns={"mean": centre})
    return table.assign(rows=effects["n_rows"].astype(int)).sort_values(centre, kind="stable")


def factor_scale(axis: Axis, low: float, high: float) -> None:
    """Plain numbers on a logarithmic axis, whether it spans a few percent or many decades."""
    decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
    ladders = (np.outer(decades, steps).ravel() for steps in ([1], [1, 2, 5], [1, 1.5, 2, 3, 5, 7]))
    inside = (ladder[(low < ladder) & (ladder < high)] for ladder in ladders)
    ticks = next((list(ladder) for ladder in inside if len(ladder) >= 4), None)
    axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]) if ticks is None else FixedLocator(ticks, 9))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(tick)


def draw_ranked(axes: Axes, ranked: pd.DataFrame) -> None:
    """Every level's rank against its interval. Where there are very many, evenly spaced ranks stand for all."""
    ranks = np.unique(np.linspace(0, len(ranked) - 1, DRAWN_LEVELS).round().astype(int))
    some, relative = ranked.iloc[ranks], "relativity" in ranked
    width = min(max(150 / len(ranks), 0.7), 2)
    axes.vlines(ranks + 1, some["lower"], some["upper"], color=style.SKY, linewidth=width, alpha=0.6)
    axes.plot(ranks + 1, some.iloc[:, 0], ".", color=style.BLUE, markersize=2 + width)
    axes.axhline(int(relative), color=style.INK, linewidth=0.8)
    axes.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10], integer=True))
    axes.xaxis.set_major_formatter(tick)
    if relative:
        axes.set_yscale("log")
        factor_scale(axes.yaxis, *axes.get_ylim())


def plot_random_effects(model: Estimator, group: str | None = None) -> Figure:
    """A group's levels in rank order with 95% intervals, and the highest and lowest by name."""
    ranked = ranked_effects(model, group)
    name, centre, half = str(ranked.index.name), ranked.columns[0], NAMED_LEVELS // 2
    figure, (left, right) = style.new_figure(1, 2, panel=(4.8, 3.6))
    draw_ranked(left, ranked)
    thinned = f" ({DRAWN_LEVELS} drawn)" if len(ranked) > DRAWN_LEVELS else ""
    style.label(left, f"{name}: all {len(ranked):,} levels{thinned}", "rank", f"{centre}, with 95% interval")

    few = len(ranked) <= NAMED_LEVELS
    named = ranked if few else pd.concat([ranked.head(half), ranked.tail(half)])
    at = np.arange(len(named)) + (0 if few else np.repeat([0, 0.8], half))
    right.hlines(at, named["lower"], named["upper"], color=style.SKY, linewidth=2)
    right.plot(named[centre], at, "o", color=style.BLUE, markersize=4)
    right.axvline(int(centre == "relativity"), color=style.INK, linewidth=0.8)
    right.set_yticks(at, [style.plain(level, 24) for level in named.index])
    if centre == "relativity":
        right.set_xscale("log")
        factor_scale(right.xaxis, *right.get_xlim())
    style.label(right, "By name" if few else "The highest and the lowest", f"{centre}, with 95% interval")
    return figure


def plot_classes(review: Review) -> Figure:
    """Each latent class's share of the rows, and how the mix changes from the cheapest risks to the dearest."""
    chances = review.model.class_probabilities(review.table)
    if chances.columns.empty:
        raise InputError("This model has no latent classes to draw.")
    figure, (left, right) = style.new_figure(1, 2)
    at, shares = np.arange(chances.shape[1]), chances.mean()
    colours = [style.COLOURS[position % len(style.COLOURS)] for position in at]
    bars = left.barh(at, shares, 0.65, color=colours)
    left.bar_label(bars, [f"{share:.1%}" for share in shares], padding=3, fontsize=style.TEXT_SIZE - 1)
    left.set_yticks(at, [style.plain(name, 30) for name in chances.columns])
    left.invert_yaxis()
    left.margins(x=0.15)
    left.xaxis.set_major_formatter(percent)
    left.grid(visible=False, axis="y")
    style.label(left, "Classes", "average chance")

    mix = chances.groupby(review.ranks(10) + 1).mean()
    below = mix.cumsum(axis=1) - mix
    for position, colour in zip(at, colours, strict=True):
        right.bar(mix.index, mix.iloc[:, position], 0.85, bottom=below.iloc[:, position], color=colour)
    right.set(xticks=range(1, 11), xlim=(0.4, 10.6), ylim=(0, 1))
    right.yaxis.set_major_formatter(percent)
    right.grid(visible=False)
    style.label(right, f"The mix by expected {review.name}", f"tenths of the {review.size_name}, cheapest first")
    return figure


def plot_training(model: Estimator) -> Figure:
    """The loss at each recorded step, and the groups' standard deviations where those were recorded."""
    check_is_fitted(model)
    losses, spreads = (
        model.history_.filter(regex="^(train|validation)/loss$"),
        model.history_.filter(regex="^group_sd/"),
    )
    figure, panels = style.new_figure(1, 1 if spreads.empty else 2, panel=(9.6 if spreads.empty else 4.8, 2.8))
    for axes, curves, title in zip(panels, (losses, spreads), ("Loss per row", "Group sd"), strict=False):
        for name in sorted(curves.columns):
            curve = curves[name].dropna()
            legend = name.removesuffix("/loss") if curves is losses else " " + name.removeprefix("group_sd/")
            axes.plot(curve.index, curve, marker="." if len(curve) < 40 else "", label=style.plain(legend, 30))
        if curves.empty:
            style.say(axes, "No training curve was recorded.")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.ticklabel_format(useOffset=False)
        style.label(axes, title, "step")
    return figure
