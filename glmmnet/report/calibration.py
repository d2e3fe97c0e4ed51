"""Figures of how well a model ranks risks, and of whether its whole distribution fits."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator
from scipy import stats

from glmmnet.report import style
from glmmnet.report.review import Review
from glmmnet.report.wording import percent, tick
from glmmnet.scoring.lorenz import ordered_lorenz

CURVE_POINTS = 200
PIT_BINS = 20
TAIL_SHARE = 0.1
RAREST = 1e-12
ABOVE: dict[str, Any] = {"loc": "upper left", "ncols": 2, "borderaxespad": 0.1}
"""A legend in the room that ``draw_rates`` leaves for it."""


def draw_rates(axes: Axes, at: np.ndarray, totals: pd.DataFrame, joined: np.ndarray | None = None) -> None:
    """``Review.totals`` as actual dots on expected rates. ``joined`` marks the cells that lie on one scale."""
    joined = np.ones(len(at), dtype=bool) if joined is None else joined
    expected, margin = totals["expected"].to_numpy(), totals["margin"].to_numpy()
    floor = 0 if min(totals["actual"].min(), expected.min()) >= 0 else -np.inf
    low = np.maximum(expected - margin, floor)
    axes.vlines(at, low, expected + margin, color=style.BLUE, alpha=0.18, linewidth=min(60 / len(at), 8) + 2)
    axes.plot(at[joined], expected[joined], color=style.BLUE, linewidth=1.4)
    axes.plot(at, expected, "_", color=style.BLUE, markersize=10, markeredgewidth=2, label="expected")
    axes.plot(at, totals["actual"], "o", color=style.ORANGE, markersize=4, label="actual")
    axes.yaxis.set_major_formatter(tick)
    bottom, top = axes.get_ylim()
    axes.set_ylim(bottom, top + 0.12 * (top - bottom))


def plot_lift(review: Review) -> Figure:
    """Actual and expected rates in each tenth of the exposure, from the cheapest risks to the dearest."""
    figure, (axes,) = style.new_figure()
    totals = review.totals(review.ranks(10), 10).query("size > 0")
    draw_rates(axes, totals.index.to_numpy() + 1, totals)
    axes.set(xticks=range(1, 11), xlim=(0.5, 10.5))
    style.label(axes, "Lift by decile", f"tenths of the {review.size_name}, cheapest first", review.rate_name, **ABOVE)
    return figure


def plot_lorenz(review: Review, rivals: Mapping[str, np.ndarray] | None = None) -> Figure:
    """The share of the outcome that the cheapest risks bear. ``rivals`` are other premiums for the rows, by name."""
    figure, (axes,) = style.new_figure()
    loss, grid = review.weights * review.actual, np.linspace(0, 1, CURVE_POINTS)
    if loss.sum() > 0:
        axes.plot([0, 1], [0, 1], color=style.GREY, linewidth=0.8, linestyle="--")
        for place, (name, premium) in enumerate({"model": review.premium, **(rivals or {})}.items()):
            curve = ordered_lorenz(loss, review.weights * premium, review.size)
            legend = f"{style.plain(name)}: Gini {curve.gini:.3f} ± {1.96 * curve.std_error:.3f}"
            shares = np.interp(grid, curve.base_share, curve.loss_share)
            axes.plot(grid, shares, label=legend, linewidth=1.1 if place else 1.8, zorder=3 - bool(place))
    else:
        style.say(axes, "The outcomes have no positive total to share out.")
    axes.xaxis.set_major_formatter(percent)
    axes.yaxis.set_major_formatter(percent)
    style.label(axes, "Lorenz curve", f"share of the {review.size_name}, cheapest first", f"share of {review.name}")
    return figure


def plot_pit(review: Review) -> Figure:
    """The histogram of ``Review.pit``, with the band that holds 95% of bars if the model is right."""
    figure, (axes,) = style.new_figure()
    n_rows = len(review.pit)
    counts, edges = np.histogram(review.pit, PIT_BINS, (0, 1))
    heights = counts * PIT_BINS / n_rows
    low, high = np.array(stats.binom.interval(0.95, n_rows, 1 / PIT_BINS)) * PIT_BINS / n_rows
    axes.bar(edges[:-1], heights, 1 / PIT_BINS, align="edge", color=style.SKY, edgecolor="white")
    axes.axhspan(low, high, color=style.INK, alpha=0.13, linewidth=0, label="95% band of a right model")
    axes.axhline(1, color=style.INK, linewidth=0.8)
    axes.set(xlim=(0, 1), ylim=(0, 1.25 * max(heights.max(), high)))
    axes.grid(visible=False)
    style.label(axes, "PIT histogram", "the outcome's place in its predicted distribution", "density")
    return figure


def plot_tail_qq(review: Review) -> Figure:
    """How rare the model held the most extreme outcomes to be, against how rare they are among these rows."""
    figure, (axes,) = style.new_figure()
    n_rows = len(review.pit)
    count = min(max(int(TAIL_SHARE * n_rows), 10), n_rows)
    ranks = np.unique(np.geomspace(1, count, CURVE_POINTS).round().astype(int))
    predicted = 1 / np.sort(1 - review.pit)[ranks - 1].clip(min=RAREST)
    seen, high, low = (1 / stats.beta.ppf(level, ranks, n_rows + 1 - ranks) for level in (0.5, 0.025, 0.975))
    top = 100 * high[0]
    axes.fill_between(seen, low, high, color=style.INK, alpha=0.13, linewidth=0, label="95% band of a right model")
    axes.plot(seen, seen, color=style.INK, linewidth=0.8)
    axes.plot(seen[predicted <= top], predicted[predicted <= top], "o", color=style.BLUE, markersize=3)
    if (beyond := predicted > top).any():
        axes.plot(seen[beyond], np.full(beyond.sum(), top), "^", color=style.ORANGE, label="off the scale")
    axes.set(xscale="log", yscale="log")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(tick)
        axis.set_minor_locator(NullLocator())
    style.label(axes, "Upper tail Q-Q plot", "seen once in this many rows", "predicted once in this many")
    return figure
