"""A smaller panel, for a study that fits many models."""

from __future__ import annotations

import numpy as np
import pandas as pd


def some_policyholders(table: pd.DataFrame, column: str, count: int | None, seed: int) -> pd.DataFrame:
    """All the rows of ``count`` policyholders, drawn at random. None is everyone."""
    codes, labels = pd.factorize(table[column])
    return table[np.isin(codes, np.random.default_rng(seed).permutation(len(labels))[:count])]
