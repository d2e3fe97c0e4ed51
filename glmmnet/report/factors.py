"""Figures of the rating factors."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from glmmnet.report import style
from glmmnet.report.bands import bands_of, find_feature, shown
from glmmnet.report.calibration import ABOVE, draw_rates
from glmmnet.report.review import Review
from glmmnet.report.sensitivity import feature_importance, partial_dependence
from glmmnet.report.wording import percent, tick
from glmmnet.tables.columns import Levels

MOST_BARS = 25
LEAST_SPAN = 0.2
"""A partial dependence is drawn over at least this share of its level, so that a slight one looks slight."""


def name_ticks(axes: Axes, labels: Sequence[str]) -> None:
    texts = [style.plain(text, 18) for text in labels]
    crowded = len(texts) * (max(map(len, texts), default=0) + 1) > 56
    slant: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    axes.set_xticks(range(len(texts)), texts, **slant)
    axes.set_xlim(-0.6, len(texts) - 0.4)
    axes.grid(visible=False, axis="x")


def plot_actual_expected(review: Review, feature: str) -> Figure:
    """Actual and expected rates in each band of a rating factor, over bars of the band's exposure."""
    codes, labels, ordered = bands_of(review, feature)
    totals = review.totals(codes, len(labels)).query("size > 0")
    at, shares = np.arange(len(totals)), totals["size"] / totals["size"].sum()
    figure, (axes, below) = style.new_figure(2, panel=(4.8, 1.65), sharex=True, height_ratios=(4, 1))
    draw_rates(axes, at, totals, totals.index < ordered)
    axes.grid(visible=False, axis="x")
    below.bar(at, shares, 0.7, color=style.GREY, alpha=0.55)
    below.yaxis.set_major_formatter(percent)
    name_ticks(below, [labels[band] for band in totals.index])
    style.label(axes, f"{feature}: actual and expected", y=review.rate_name, **ABOVE)
    style.label(below, y=review.size_name)
    figure.align_ylabels()
    return figure


def plot_partial_dependence(review: Review, feature: str) -> Figure:
    """The average rate as one rating factor varies and the others stay as they are."""
    known, rates = find_feature(review, feature), partial_dependence(review, feature)
    figure, (axes,) = style.new_figure()
    if rates.empty:
        style.say(axes, "Every cell is blank in these rows.")
    elif isinstance(known, Levels) or len(rates) <= 2:
        axes.plot(range(len(rates)), rates, "o", color=style.BLUE)
        values = rates.index.to_numpy()
        name_ticks(axes, [value if isinstance(known, Levels) else shown(known, value, values) for value in values])
    else:
        values = rates.index.to_numpy()
        axes.plot(values.astype("datetime64[D]") if known.dates else values, rates, color=style.BLUE, linewidth=1.8)
        if known.dates:
            figure.autofmt_xdate()
        else:
            axes.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10], integer=not (values % 1).any()))
    axes.yaxis.set_major_formatter(tick)
    middle, (low, high) = rates.mean(), axes.get_ylim()
    least = LEAST_SPAN * min(abs(middle), 5 * np.std(review.rates))
    if high - low < least:
        axes.set_ylim((low + high - least) / 2, (low + high + least) / 2)
    style.label(axes, f"{feature}: partial dependence", feature, review.rate_name)
    return figure


def plot_importance(review: Review, importance: pd.Series | None = None) -> Figure:
    """Bars of ``feature_importance``, which is worked out unless it is given."""
    moves = (feature_importance(review) if importance is None else importance).head(MOST_BARS)
    figure, (axes,) = style.new_figure(panel=(9.6, 1.1 + 0.22 * len(moves)))
    groups = moves.index.isin([group.name for group in review.model.schema_.groups])
    level = (review.weights * review.premium).sum() / review.size.sum()
    relative = level > 0 and all(family.lower >= 0 for family in review.forecast.families)
    at, lengths = np.arange(len(moves)), moves.to_numpy() / (level if relative else 1)
    for kind, mine, colour in (("rating factor", ~groups, style.BLUE), ("group", groups, style.GREEN)):
        if mine.any():
            axes.barh(at[mine], lengths[mine], 0.65, color=colour, label=kind if groups.any() else None)
    axes.set_yticks(at, [style.plain(name, 30) for name in moves.index])
    axes.invert_yaxis()
    axes.grid(visible=False, axis="y")
    if relative:
        axes.xaxis.set_major_formatter(percent)
    unit = ", as a share of the average price" if relative else ""
    style.label(axes, "Feature importance", f"average move in price{unit}")
    return figure
