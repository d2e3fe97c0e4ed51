"""Figures of a model's own terms: curves, categories, pairs, regions on a map, and attention weights."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from glmmnet.errors import InputError, suggest
from glmmnet.models.base import Estimator
from glmmnet.report import style
from glmmnet.report.factors import name_ticks
from glmmnet.report.review import Review
from glmmnet.report.structure import factor_scale, ranked_effects
from glmmnet.report.wording import number, percent, tick

MOST_LEVELS, MOST_TICKS, ATTENTION_ROWS = 30, 16, 2000
COLOUR_MAP = "RdBu_r"


def _term(review: Review, name: str) -> tuple[pd.DataFrame, bool]:
    """The term, and whether its effects are the logs of factors."""
    if name not in (terms := review.model.terms()):
        raise InputError(f"The model has no term {name!r}. {suggest(name, terms)}")
    return terms[name], all(family.multiplicative for family in review.forecast.families)


def _text(label: Any) -> str:
    if not isinstance(label, pd.Interval):
        return str(label)
    return f"≥ {number(label.left)}" if label.left > -math.inf else f"< {number(label.right)}"


def plot_term(review: Review, name: str) -> Figure:
    """One of the model's ``terms``: a curve or a category with its 95% band over the volume, or a pair's heat map."""
    term, factors = _term(review, name)
    if term.index.nlevels == 2:
        return _plot_pair(term, name, factors)
    figure, (axes, below) = style.new_figure(2, panel=(4.8, 1.65), sharex=True, height_ratios=(4, 1))
    banded = np.array([isinstance(label, pd.Interval) for label in term.index])
    values = (np.exp if factors else np.positive)(
        term[["effect", "lower", "upper"]].clip(-1e6, 30 if factors else None)
    )
    values["volume"], title = term["volume"] / term["volume"].sum(), f"{name}: {'factor' if factors else 'effect'}"
    if banded.sum() > 2:
        _draw_curve(axes, below, values[banded])
        title += "".join(f" (blank: {number(at, 3)})" for at in values["effect"][~banded])
    else:
        shown = values.iloc[np.sort(np.argsort(-values["volume"].to_numpy(), kind="stable")[:MOST_LEVELS])]
        axes.vlines(range(len(shown)), shown["lower"], shown["upper"], color=style.SKY, linewidth=2.5)
        axes.plot(range(len(shown)), shown["effect"], "o", color=style.BLUE, markersize=4)
        below.bar(range(len(shown)), shown["volume"], 0.7, color=style.GREY, alpha=0.55)
        name_ticks(below, list(map(_text, shown.index)))
        below.yaxis.set_major_formatter(percent)
        title += f" ({len(shown)} largest of {len(values):,})" * (len(shown) < len(values))
    axes.axhline(int(factors), color=style.INK, linewidth=0.8)
    if factors:
        axes.set_yscale("log")
        # A flat term should look flat.
        axes.set_ylim(min(axes.get_ylim()[0], 0.9), max(axes.get_ylim()[1], 1.1))
        factor_scale(axes.yaxis, *axes.get_ylim())
    style.label(axes, title, y="with 95% interval")
    style.label(below, y=term.attrs.get("volume", review.size_name))
    figure.align_ylabels()
    return figure


def _draw_curve(axes: Axes, below: Axes, values: pd.DataFrame) -> None:
    inner = np.array([band.left for band in values.index[1:]])
    edges = np.r_[2 * inner[0] - inner[1], inner, 2 * inner[-1] - inner[-2]]
    stretched = inner[0] > 0 and inner[-1] > 100 * inner[0] and np.median(inner) < inner[-1] / 10
    if stretched:
        edges[0] = inner[0] / 2
        below.set_xscale("log")
    below.xaxis.set_major_formatter(tick if edges[-1] >= 10_000 else "{x:g}")
    axes.stairs(values["upper"], edges, baseline=values["lower"], fill=True, color=style.SKY, alpha=0.35)
    axes.stairs(values["effect"], edges, baseline=None, color=style.BLUE, linewidth=1.6)
    axes.use_sticky_edges = False
    widths = np.diff(np.log(edges) if stretched else edges)
    below.stairs(values["volume"] / widths, edges, fill=True, color=style.GREY, alpha=0.55)
    below.set_yticks([])


def _colour_bar(figure: Figure, axes: Axes, drawn: Any, reach: float, factors: bool) -> None:
    bar, ticks = figure.colorbar(drawn, ax=axes, shrink=0.9), np.linspace(-reach, reach, 5)
    bar.set_ticks(list(ticks), labels=[f"{math.exp(at):.2f}" if factors else number(at, 2) for at in ticks])
    bar.ax.tick_params(labelsize=style.TEXT_SIZE - 1)
    bar.ax.spines["outline"].set_visible(False)


def _plot_pair(term: pd.DataFrame, name: str, factors: bool) -> Figure:
    figure, (axes,) = style.new_figure()
    labels = [list(dict.fromkeys(term.index.get_level_values(at))) for at in range(2)]
    effects, volumes = (term[key].to_numpy().reshape(len(labels[0]), -1) for key in ("effect", "volume"))
    rows, columns = (np.sort(np.argsort(-volumes.sum(1 - at), kind="stable")[:MOST_TICKS]) for at in range(2))
    shown = np.ma.masked_where(volumes == 0, effects)[np.ix_(rows, columns)]
    reach = float(np.abs(shown.filled(0)).max()) or 1e-9
    axes.set_facecolor(style.PALE)
    drawn = axes.pcolormesh(range(len(columns)), range(len(rows)), shown, cmap=COLOUR_MAP, vmin=-reach, vmax=reach)
    name_ticks(axes, [_text(labels[1][at]) for at in columns])
    axes.set_yticks(range(len(rows)), [style.plain(_text(labels[0][at]), 18) for at in rows])
    axes.set_xlim(-0.5, len(columns) - 0.5)
    axes.grid(visible=False)
    _colour_bar(figure, axes, drawn, reach, factors)
    style.label(axes, f"{name}: {'factor' if factors else 'effect'}", *map(str, term.index.names[::-1]))
    return figure


def plot_map(model: Estimator, group: str | None = None) -> Figure:
    """Each level of a group with a spatial prior at its coordinates, in the colour of its effect."""
    if (places := model.places(group)) is None:
        raise InputError("This group has no coordinates to draw. Give it the Spatial prior.")
    ranked = ranked_effects(model, group).reindex(places.index)
    factors = "relativity" in ranked
    effects = np.log(ranked.iloc[:, 0]) if factors else ranked.iloc[:, 0]
    reach, (figure, (axes,)) = float(effects.abs().quantile(0.99)) or 1e-9, style.new_figure(panel=(7.4, 5.2))
    east, north = places.iloc[:, 0], places.iloc[:, 1] if places.shape[1] > 1 else 0 * effects
    look: dict[str, Any] = {"cmap": COLOUR_MAP, "vmin": -reach, "vmax": reach, "rasterized": len(places) > 2000}
    edge: dict[str, Any] = {"edgecolors": style.GREY, "linewidths": 0.2 * (len(places) <= 2000)}
    drawn = axes.scatter(east, north, min(max(25_000 / len(places), 2), 90), effects, **look, **edge)
    degrees = north.abs().max() < 85 and east.abs().max() <= 360
    axes.set_aspect(1 / math.cos(math.radians(north.median())) if degrees else 1, adjustable="datalim")
    _colour_bar(figure, axes, drawn, reach, factors)
    style.label(axes, f"{places.index.name}: {ranked.columns[0]} by place", *map(str, places.columns[:2]))
    return figure


def attention_of(review: Review) -> pd.DataFrame | None:
    """The attention weights of a sample of the rows."""
    return review.model.attention(review.table.iloc[:: 1 + len(review.table) // ATTENTION_ROWS])


def attention_summary(weights: pd.DataFrame) -> pd.DataFrame:
    columns = {"importance": weights.abs().mean(), "mean": weights.mean(), "sd": weights.std()}
    return pd.DataFrame(columns).sort_values("importance", ascending=False).rename_axis("feature")


def plot_attention(review: Review) -> Figure:
    """The spread of each feature's attention weight over the rows."""
    if (weights := attention_of(review)) is None or weights.columns.empty:
        raise InputError("This model has no attention weights. Fit it with network='localglmnet'.")
    names = attention_summary(weights).index[:MOST_LEVELS]
    figure, (axes,) = style.new_figure(panel=(9.6, 1.1 + 0.24 * len(names)))
    ends, at = weights[names].quantile([0.05, 0.25, 0.5, 0.75, 0.95]).to_numpy(), np.arange(len(names))
    axes.hlines(at, ends[0], ends[4], color=style.SKY, linewidth=1.2, label="90% of rows")
    axes.hlines(at, ends[1], ends[3], color=style.SKY, linewidth=7, label="half of them")
    axes.plot(ends[2], at, "|", color=style.BLUE, markersize=9, markeredgewidth=2, label="median")
    axes.axvline(0, color=style.INK, linewidth=0.8)
    axes.set_yticks(at, [style.plain(name, 30) for name in names])
    axes.xaxis.set_major_locator(MaxNLocator(9))
    axes.invert_yaxis()
    style.label(axes, "Attention weights", "local coefficient")
    return figure
