"""The model's prices against today's: which is nearer the claims, and who would pay more or less."""

from __future__ import annotations

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from glmmnet.errors import InputError
from glmmnet.models.base import Estimator
from glmmnet.report import style
from glmmnet.report.bands import bands_of
from glmmnet.report.calibration import CURVE_POINTS
from glmmnet.report.factors import name_ticks
from glmmnet.report.review import Review, slices_of
from glmmnet.report.wording import percent, tick
from glmmnet.scoring.lorenz import Lorenz, ordered_lorenz
from glmmnet.tables.checks import column, refuse_rows
from glmmnet.tables.values import as_numbers
from glmmnet.tariff.tariff import Tariff

CHANGES = np.array([-0.5, -0.3, -0.2, -0.1, -0.05, 0.05, 0.1, 0.2, 0.3, 0.5])


def current_prices(against: Any, table: pd.DataFrame, response: str | None = None) -> tuple[str, np.ndarray]:
    """The name and the prices of a column, a model, a tariff or some values."""
    if isinstance(against, str):
        name, values = against, column(table, against, "against")
    elif isinstance(against, Estimator | Tariff):
        name = "the tariff" if isinstance(against, Tariff) else f"the other {type(against).__name__}"
        if isinstance(against, Estimator) and hasattr(against, "schema_") and len(against.schema_.targets) > 1:
            prices = against.predict_distribution(table, response or against.schema_.targets[0]).mean()
        else:
            prices = against.predict(table)
        values = pd.Series(prices, table.index, name="against")
    elif np.shape(against) == (len(table),):
        name, values = "the current prices", pd.Series(np.asarray(against), table.index, name="against")
    else:
        raise InputError("against must be a column's name, a fitted model, a tariff, or one price for each row.")
    prices = as_numbers(values, "against", yes_no=False)
    refuse_rows(
        ~(prices >= 0), values, "holds the current prices, so it cannot be blank or negative", "Correct those rows."
    )
    return name, prices


class Comparison(NamedTuple):
    """``current`` has a price for each of the review's rows. Rows whose current price is zero are left out."""

    review: Review
    name: str
    current: np.ndarray

    @classmethod
    def of(cls, review: Review, against: Any) -> Comparison:
        if not isinstance(against, str | Estimator | Tariff) and np.shape(against) == review.kept.shape:
            against = np.asarray(against)[review.kept]
        new = cls(review, *current_prices(against, review.table, review.response))
        if not (new.weights @ review.premium > 0 and new.weights @ new.current > 0):
            raise InputError("A comparison needs prices with a positive total, both the model's and those of against.")
        return new

    @property
    def weights(self) -> np.ndarray:
        return self.review.weights * (self.current > 0)

    @property
    def level(self) -> float:
        """The model's total over the current one."""
        return float(self.weights @ self.review.premium / (self.weights @ self.current))

    @property
    def changes(self) -> np.ndarray:
        """Each row's relative change in price, once the two totals are made equal."""
        return self.review.premium / (self.level * np.where(self.current > 0, self.current, 1)) - 1

    def sums(self, codes: np.ndarray, count: int) -> pd.DataFrame:
        review = self.review
        each = {"actual": review.actual, "model": review.premium, "current": self.current}
        sums = {name: np.bincount(codes, self.weights * values, count) for name, values in each.items()}
        return pd.DataFrame(sums | {"size": np.bincount(codes, review.size * (self.current > 0), count)})

    def lorenz(self) -> Lorenz | None:
        kept, each = self.weights > 0, (self.review.actual, self.review.premium, self.current)
        loss, premium, base = ((self.weights * values)[kept] for values in each)
        return ordered_lorenz(loss, premium, base) if loss.sum() > 0 else None

    def dislocation(self, feature: str | None = None) -> pd.DataFrame:
        """By the size of the change, or by a feature's bands: the share of the exposure, the totals and the change."""
        if feature is None:
            texts = [f"{change:+.0%}" for change in CHANGES]
            labels = [f"below {texts[0]}", *map(" to ".join, pairwise(texts)), f"{texts[-1]} or more"]
            codes = np.searchsorted(CHANGES, self.changes, side="right")
        else:
            codes, labels, _ = bands_of(self.review, feature)
        sums = self.sums(codes, len(labels)).set_axis(pd.Index(labels, name=feature or "change in price"))
        sums = sums if feature is None else sums[sums["size"] > 0]
        ratio = sums["model"] / sums["current"]
        table = {"share": sums["size"] / sums["size"].sum(), **sums[["current", "model", "actual"]]}
        return pd.DataFrame(table | {"change": ratio - 1, "change_at_equal_totals": ratio / self.level - 1})


def plot_double_lift(comparison: Comparison) -> Figure:
    """Actual outcomes beside both prices, in tenths by their ratio. Each price is scaled to the actual total."""
    review, (figure, (axes,)) = comparison.review, style.new_figure()
    sums = comparison.sums(slices_of(comparison.changes, review.size * (comparison.current > 0), 10), 10).query(
        "size > 0"
    )
    total = sums["actual"].sum() if sums["actual"].sum() > 0 else sums["model"].sum()
    for key, name, colour in (("model", "model", style.BLUE), ("current", comparison.name, style.GREEN)):
        rates = sums[key] * total / sums[key].sum() / sums["size"]
        axes.plot(sums.index + 1, rates, color=colour, marker="_", label=" " + style.plain(name, 30))
    axes.plot(sums.index + 1, sums["actual"] / sums["size"], "o", color=style.ORANGE, markersize=4, label=" actual")
    axes.set(xticks=range(1, 11), xlim=(0.5, 10.5))
    axes.yaxis.set_major_formatter(tick)
    style.label(axes, "Double lift", f"tenths of the {review.size_name}, largest cut in price first", review.rate_name)
    return figure


def plot_ordered_lorenz(comparison: Comparison) -> Figure:
    """The share of the outcome against that of current premium, from the risks that the model would cut most."""
    (figure, (axes,)), grid = style.new_figure(), np.linspace(0, 1, CURVE_POINTS)
    if (curve := comparison.lorenz()) is None:
        style.say(axes, "The outcomes have no positive total to share out.")
    else:
        axes.plot([0, 1], [0, 1], color=style.GREY, linewidth=0.8, linestyle="--")
        legend = f"Gini {curve.gini:.3f} ± {1.96 * curve.std_error:.3f}"
        axes.plot(grid, np.interp(grid, curve.base_share, curve.loss_share), linewidth=1.8, label=legend)
    axes.xaxis.set_major_formatter(percent)
    axes.yaxis.set_major_formatter(percent)
    across = "share of current premium, largest cut in price first"
    style.label(axes, "Ordered Lorenz curve", across, f"share of {comparison.review.name}")
    return figure


def plot_dislocation(comparison: Comparison, feature: str | None = None) -> Figure:
    """The exposure by the size of its change in price, or the change in each band of a feature, at equal totals."""
    table = comparison.dislocation(feature)
    figure, (axes,) = style.new_figure(panel=(9.6, 3.0) if feature is None else style.PANEL)
    changes = table["change_at_equal_totals"].fillna(0)
    colours = np.where(
        changes.abs() < (0.05 if feature is None else 0), style.GREY, np.where(changes > 0, style.ORANGE, style.BLUE)
    )
    axes.bar(range(len(table)), table["share"] if feature is None else changes, 0.75, color=list(colours))
    axes.axhline(0, color=style.INK, linewidth=0.8)
    axes.yaxis.set_major_formatter(percent)
    name_ticks(axes, list(table.index))
    if feature is None:
        style.label(axes, "Dislocation", y=f"share of the {comparison.review.size_name}")
    else:
        # A slight change should look slight.
        axes.set_ylim(min(axes.get_ylim()[0], -0.05), max(axes.get_ylim()[1], 0.05))
        style.label(axes, f"{feature}: dislocation", y="change in price")
    return figure
