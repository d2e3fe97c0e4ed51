"""The log-survival plot and the Hill plot, for choosing a Pareto expert's threshold.

Above a good threshold the log-survival plot is a straight line, and the Hill plot is level at the tail index.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from glmmnet.errors import InputError, require_number
from glmmnet.report.style import BLUE, ORANGE, label, new_figure
from glmmnet.tables.checks import refuse_rows
from glmmnet.tables.values import as_numbers

LEAST_EXCEEDANCES = 10
MOST_POINTS = 600
NORMAL_95 = 1.96


def hill_estimates(losses: Any) -> pd.DataFrame:
    """The tail index above each distinct positive loss, by threshold, with the count of larger losses.

    The columns are exceedances, survival (their share of the positive losses), tail_index and std_error.
    """
    return _estimates(_positive(losses))


def tail_plots(losses: Any, threshold: float | None = None) -> Figure:
    """Both plots of the positive losses. A ``threshold`` is marked, with the Pareto tail that is fitted above it."""
    values = _positive(losses)
    estimates = _estimates(values)
    if (estimates["exceedances"] >= LEAST_EXCEEDANCES).sum() < 2:
        raise InputError(f"A tail plot needs more than {LEAST_EXCEEDANCES + 1} distinct positive losses. Add rows.")
    # Points are thinned evenly on the log scale, so that every one of the largest losses is drawn.
    from_top = np.unique(np.geomspace(1, len(estimates), MOST_POINTS).round().astype(int))
    shown = estimates.iloc[-from_top[::-1]]
    figure, (survival, hill) = new_figure(1, 2)
    survival.loglog(shown.index, shown["survival"], ".", color=BLUE, markersize=3)
    _draw_hill(hill, shown[shown["exceedances"] >= LEAST_EXCEEDANCES], float(np.median(values)))
    if threshold is not None:
        _mark(survival, hill, values, threshold)
    label(survival, "Log-survival plot", "loss", "share of losses above")
    label(hill, "Hill plot", "threshold", "tail index")
    return figure


def _positive(losses: Any) -> np.ndarray:
    if np.ndim(losses) != 1:
        raise InputError("losses must be one column of amounts, such as claims['cost'].")
    column = pd.Series(losses).rename(getattr(losses, "name", None) or "losses")
    values = as_numbers(column, "the losses")
    refuse_rows(np.isnan(values), column, "cannot be blank", "Fill those cells, or remove the rows.")
    return values[values > 0]


def _estimates(values: np.ndarray) -> pd.DataFrame:
    distinct, counts = np.unique(values, return_counts=True)
    exceedances = (len(values) - counts.cumsum())[:-1]
    # Each gap between neighbouring log losses counts once for every loss above it.
    log_excess = (exceedances * np.diff(np.log(distinct)))[::-1].cumsum()[::-1]
    tail = exceedances / log_excess
    columns = {"exceedances": exceedances, "survival": exceedances / len(values), "tail_index": tail}
    return pd.DataFrame(columns | {"std_error": tail / np.sqrt(exceedances)}, pd.Index(distinct[:-1], name="threshold"))


def _draw_hill(axes: Axes, estimates: pd.DataFrame, median: float) -> None:
    upper = estimates[estimates.index >= median]
    shown = upper if len(upper) > 1 else estimates
    tail, margin = shown["tail_index"], NORMAL_95 * shown["std_error"]
    axes.semilogx(shown.index, tail, color=BLUE, linewidth=1.2)
    axes.fill_between(shown.index, tail - margin, tail + margin, color=BLUE, alpha=0.2, lw=0, label="95% interval")


def _mark(survival: Axes, hill: Axes, values: np.ndarray, threshold: float) -> None:
    require_number("threshold", threshold, above=0, below=values.max())
    above = values[values > threshold]
    tail, ends = 1 / np.log(above / threshold).mean(), np.array([threshold, values.max()])
    fitted = len(above) / len(values) * (threshold / ends) ** tail
    survival.plot(ends, fitted, color=ORANGE, linewidth=1.2, label=f"Pareto tail, index {tail:.3g}")
    survival.axvline(threshold, color=ORANGE, linewidth=0.8, linestyle="--")
    named = f"{threshold:,.6g}, with {len(above):,} losses above"
    hill.axvline(threshold, ymax=0.8, color=ORANGE, linewidth=0.8, linestyle="--", label=named)
