"""How prices move when one column changes and the rest stay as they are."""

from __future__ import annotations

import numpy as np
import pandas as pd

from glmmnet.report.bands import OTHERS, bands_of, find_feature
from glmmnet.report.review import Review
from glmmnet.tables.checks import find_column
from glmmnet.tables.columns import Levels

SHUFFLED_ROWS = 4000
AVERAGED_ROWS = 500
GRID_POINTS = 21


def _sample(review: Review, count: int) -> np.ndarray:
    """Rows at evenly spaced ranks of the rate, so that a few have the average of all; in a random order."""
    ranked = np.argsort(review.rates, kind="stable")
    count = min(count, len(ranked))
    return np.random.default_rng(0).permutation(ranked[((np.arange(count) + 0.5) * len(ranked) / count).astype(int)])


def _prices(review: Review, rows: np.ndarray, name: str, donors: np.ndarray) -> np.ndarray:
    """Weighted prices of ``rows`` with one column's cells taken from the rows ``donors``, which keeps its type."""
    header = find_column(review.table.columns, name, "a feature")
    table = review.table.iloc[rows].reset_index(drop=True)
    table[header] = review.table[header].iloc[donors].reset_index(drop=True)
    return review.weights[rows] * review.price(review.model.predict_distribution(table, review.response))


def feature_importance(review: Review) -> pd.Series:
    """For each feature and group, largest first: the average move in a row's rate when the column is shuffled."""
    rows, schema = _sample(review, SHUFFLED_ROWS), review.model.schema_
    prices, donors = (review.weights * review.premium)[rows], np.roll(rows, 1)
    moves = {
        known.name: np.abs(_prices(review, rows, known.name, donors) - prices).sum() / review.size[rows].sum()
        for known in [*schema.features, *schema.groups]
    }
    return pd.Series(moves, dtype=float, name="importance").sort_values(ascending=False, kind="stable")


def partial_dependence(review: Review, feature: str) -> pd.Series:
    """The average rate if every row had the same value of the feature, by value (dates as days since 1970)."""
    if isinstance(find_feature(review, feature), Levels):
        codes, labels, _ = bands_of(review, feature)
        present, donors = np.unique(codes, return_index=True)
        index = pd.Index([labels[code] for code in present], dtype=object)
        donors, index = donors[index != OTHERS], index[index != OTHERS]
    else:
        values = review.model.schema_.values(review.rows, feature)
        donors = _spread_over(values)
        index = pd.Index(values[donors])
    rates = np.zeros(0)
    if len(donors):
        rows = _sample(review, AVERAGED_ROWS)
        prices = _prices(review, np.tile(rows, len(donors)), feature, np.repeat(donors, len(rows)))
        rates = prices.reshape(len(donors), -1).sum(1) / review.size[rows].sum()
    return pd.Series(rates, index.rename(feature), name="rate")


def _spread_over(values: np.ndarray) -> np.ndarray:
    """Rows whose values span all but the outer percent: half of them evenly, and half where the rows are."""
    filled = np.flatnonzero(~np.isnan(values))
    distinct, first = np.unique(values[filled], return_index=True)
    if len(distinct) > GRID_POINTS:
        quantiles = np.quantile(values[filled], np.linspace(0.01, 0.99, GRID_POINTS // 2 + 1), method="lower")
        wanted = np.r_[quantiles, np.linspace(quantiles[0], quantiles[-1], GRID_POINTS // 2 + 2)[1:-1]]
        first = first[np.unique(np.searchsorted(distinct, wanted))]
    return filled[first]
