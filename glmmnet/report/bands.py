"""A rating factor cut into a few labelled bands."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator

from glmmnet.errors import InputError, suggest
from glmmnet.report.review import Review
from glmmnet.report.wording import number
from glmmnet.tables.columns import UNSEEN, Levels, Numeric
from glmmnet.tables.values import BLANK

MOST_BANDS = 16
OTHERS, NEW = "(others)", "(new)"


class Bands(NamedTuple):
    """Each row's band, each band's label, and how many of the first bands lie on one numeric scale."""

    codes: np.ndarray
    labels: list[str]
    ordered: int


def find_feature(review: Review, name: str) -> Numeric | Levels:
    features = {feature.name: feature for feature in review.model.schema_.features}
    if name not in features:
        raise InputError(f"{name!r} is not one of the model's features. {suggest(name, features)}")
    return features[name]


def bands_of(review: Review, name: str) -> Bands:
    feature, values = find_feature(review, name), review.model.schema_.values(review.rows, name)
    return _of_levels(feature, values, review.size) if isinstance(feature, Levels) else _of_numbers(feature, values)


def _of_levels(feature: Levels, values: np.ndarray, size: np.ndarray) -> Bands:
    """The levels with the most exposure, in their own order, then all the rest, then those new since training."""
    seen = values != UNSEEN
    sizes = np.bincount(values[seen], size[seen], len(feature))
    kept = np.sort(np.argsort(-sizes, kind="stable")[:MOST_BANDS])
    positions = np.full(len(feature), len(kept))
    positions[kept] = np.arange(len(kept))
    codes = np.where(seen, positions[values], len(kept) + 1)
    return Bands(codes, [*(feature.labels[level] for level in kept), OTHERS, NEW], 0)


def _of_numbers(feature: Numeric, values: np.ndarray) -> Bands:
    blank = np.isnan(values)
    starts = np.unique(values[~blank])
    if len(starts) <= MOST_BANDS:
        labels = [shown(feature, value, starts) for value in starts]
    else:
        cuts = _cuts(values[~blank])
        starts, texts = np.r_[-np.inf, cuts], [shown(feature, cut, cuts) for cut in cuts]
        # A band of whole numbers is named by its last value, and any other by the next band's first.
        gap = 0 if (values[~blank] % 1).any() else 1
        spans = [dict.fromkeys(shown(feature, end, cuts) for end in (a, b - gap)) for a, b in pairwise(cuts)]
        middle = [f"from {text}" for text in texts[:-1]] if feature.dates else ["–".join(span) for span in spans]
        labels = [f"< {texts[0]}", *middle, f"≥ {texts[-1]}"]
    codes = np.where(blank, len(labels), np.searchsorted(starts, values, side="right") - 1)
    return Bands(codes, [*labels, BLANK], len(labels) if len(labels) > 2 else 0)


def _cuts(values: np.ndarray) -> np.ndarray:
    """Round, even cuts through the bulk of the values, or quantiles where those would crowd most into one band."""
    low, high = np.quantile(values, [0.01, 0.99])
    whole = not (values % 1).any()
    cuts = np.array(MaxNLocator(MOST_BANDS - 3, steps=[1, 2, 5, 10], integer=whole).tick_values(low, high))
    cuts = cuts[(cuts > low) & (cuts <= high)]
    if len(cuts) < 2 or np.bincount(np.searchsorted(cuts, values, side="right")).max() > 0.6 * len(values):
        # A least value that many rows share, such as zero, gets a band of its own.
        above = values > values.min()
        cuts = np.unique(np.quantile(values[above], np.arange(int(above.mean() > 0.95), 10) / 10, method="lower"))
    return cuts


def shown(feature: Numeric, value: float, neighbours: np.ndarray) -> str:
    """A feature's value, with enough digits to tell it from its neighbours."""
    if feature.dates:
        return str(np.datetime64(int(np.floor(value)), "D"))
    digits = next((d for d in range(3, 12) if len({number(x, d) for x in neighbours}) == len(neighbours)), 12)
    # Years and postcodes read wrongly with a thousands separator.
    return number(value, digits).replace(",", "") if abs(value) < 10_000 else number(value, digits)
