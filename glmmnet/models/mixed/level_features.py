"""Finding the features that belong to a group's levels, such as a zone's density or a broker's size."""

from __future__ import annotations

import numpy as np
import pandas as pd

from glmmnet.solvers.axes import Axis, Bands, Classes
from glmmnet.tables.columns import Levels
from glmmnet.tables.schema import Rows, Schema

LEAST_SHARE = 0.4
"""Of a feature's variation, the share that must lie between levels."""


def level_axes(schema: Schema, rows: Rows) -> list[Axis]:
    """An axis for each feature that the effects of some group could stand in for."""
    axes: list[Axis] = []
    for feature in schema.features:
        values, category = schema.values(rows, feature.name), isinstance(feature, Levels)
        share = _category_share if category else _number_share
        if any(share(values, codes) > LEAST_SHARE for codes in rows.groups.T):
            axes.append(Classes.learn(feature) if isinstance(feature, Levels) else Bands.learn(feature, values))
    return axes


def _number_share(values: np.ndarray, codes: np.ndarray) -> float:
    """The intraclass correlation: one less the variance within levels over the whole variance."""
    known = ~np.isnan(values)
    if known.sum() < 2:
        return 0.0
    values, codes = values[known] - values[known].mean(), codes[known]
    counts, total = np.bincount(codes), values @ values
    within, left = (
        total - (np.bincount(codes, values) ** 2 / counts.clip(min=1)).sum(),
        len(values) - (counts > 0).sum(),
    )
    return 1 - within / left / (total / (len(values) - 1)) if left and total > 0 else 0.0


def _category_share(values: np.ndarray, codes: np.ndarray) -> float:
    """How much more often two rows agree if they are of one level: 0 by chance, and 1 if they always do."""

    def pairs(keys: np.ndarray) -> float:
        counts = np.bincount(keys).astype(float)
        return float(counts @ (counts - 1))

    together, chance = pairs(codes), pairs(values) / max(len(values) * (len(values) - 1), 1)
    agreeing = pairs(pd.factorize(codes * (values.max() + 1) + values)[0])
    return (agreeing / together - chance) / (1 - chance) if together and chance < 1 else 0.0
