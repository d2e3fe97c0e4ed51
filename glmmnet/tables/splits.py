"""Choosing the rows to hold out."""

from __future__ import annotations

import numpy as np
import pandas as pd

from glmmnet.errors import InputError, require_choice, require_number
from glmmnet.tables.checks import column, refuse_rows
from glmmnet.tables.columns import Numeric, learn_feature
from glmmnet.tables.values import as_labels

METHODS = ("random", "group", "time", "none")


def held_out_rows(
    table: pd.DataFrame,
    method: str = "random",
    fraction: float = 0.2,
    by: str | None = None,
    start: str | float | None = None,
    seed: int | None = 0,
) -> np.ndarray:
    """Mark about ``fraction`` of the rows: at random, whole levels of the column ``by``, or its latest times.

    A split by time never parts equal times, and holds out everything from ``start`` on if that is given.
    """
    require_choice("data.split", method, METHODS)
    require_number("The fraction held out", fraction, above=0, below=1)
    if (by is None) == (method in ("group", "time")):
        raise InputError("data.split_column goes with data.split=group or data.split=time. Give both, or neither.")
    if start is not None and method != "time":
        raise InputError("data.test_from needs data.split=time.")
    if method == "none":
        return np.zeros(len(table), dtype=bool)
    rng = np.random.default_rng(seed)
    if by is None:
        held = _last(rng.permutation(len(table)), fraction)
    elif method == "group":
        codes, labels = as_labels(column(table, by, "the split's group"))
        held = _last(rng.permutation(len(labels))[codes], fraction)
    else:
        held = _latest(column(table, by, "the split's time"), fraction, start)
    if held.all() or not held.any():
        side = "train on" if held.all() else "test on"
        raise InputError(f"The {method} split leaves no rows to {side}. Give more rows, or choose another data.split.")
    return held


def _last(keys: np.ndarray, fraction: float) -> np.ndarray:
    """The rows with the highest keys, cut between two keys as near to ``fraction`` of the rows as can be."""
    distinct, counts = np.unique(keys, return_counts=True)
    if len(distinct) < 2:
        return np.zeros(len(keys), dtype=bool)
    return keys > distinct[np.abs(counts.cumsum()[:-1] - (1 - fraction) * len(keys)).argmin()]


def _latest(values: pd.Series, fraction: float, start: str | float | None) -> np.ndarray:
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object)
    learned = learn_feature(str(values.name), values)
    reader = learned if isinstance(learned, Numeric) else Numeric(learned.name)
    times = reader.encode(values)
    refuse_rows(np.isnan(times), values, "orders the split by time, so it cannot be blank", "Fill those cells.")
    return _last(times, fraction) if start is None else times >= reader.encode(pd.Series([start], name="test_from"))[0]
