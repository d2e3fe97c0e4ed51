"""Reading and checking the target."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from glmmnet.distributions.family import Family, Volume
from glmmnet.errors import InputError
from glmmnet.tables.checks import as_table, refuse_rows
from glmmnet.tables.values import as_numbers

UNNAMED = "(target)"


def as_targets(y: Any, table: pd.DataFrame) -> pd.DataFrame:
    """``y`` as float columns, one a response, under the table's index. Blank cells stay NaN."""
    if y is None or isinstance(y, str) or np.ndim(y) not in (1, 2):
        raise InputError("y must hold the target's values, one for each row of X, such as X['nclaims'].")
    if len(y) != len(table):
        raise InputError(f"X has {len(table):,} rows but y has {len(y):,}. Give one target for each row.")
    if isinstance(y, pd.Series | pd.DataFrame) and _reordered(y.index, table.index):
        raise InputError(
            "X and y have the same index labels in different orders. Align them first, as in y.loc[X.index]."
        )
    frame = as_table(y) if np.ndim(y) == 2 else pd.Series(y).to_frame(name=getattr(y, "name", None))
    if frame.shape[1] == 1 and not isinstance(y, pd.DataFrame):
        frame.columns = [UNNAMED if getattr(y, "name", None) is None else str(y.name)]
    frame = frame.set_axis(table.index)
    return pd.DataFrame({name: as_numbers(frame[name], "the target") for name in frame.columns}, index=table.index)


def _reordered(index: pd.Index, other: pd.Index) -> bool:
    # A plain 0, 1, 2 ... is what wrapping an array gives, so it says nothing about which row is which.
    plain = pd.RangeIndex(len(index))
    return not (index.equals(other) or index.equals(plain)) and other.is_unique and bool(index.isin(other).all())


def single_target(targets: pd.DataFrame) -> pd.Series:
    if targets.shape[1] != 1:
        raise InputError(
            f"This model takes one target, but y has {targets.shape[1]} columns. MixedLRMoE takes several."
        )
    return targets.iloc[:, 0]


def supported_target(target: pd.Series, families: Sequence[Family], volume: Volume) -> Tensor:
    """The target as a tensor, once each row is known to be possible under at least one of the families."""
    for family in families:
        family.refuse_unusable_roles(volume)
    refuse_rows(target.isna(), target, "is the target, so it cannot be blank", "Fill those cells, or remove the rows.")
    y = torch.tensor(target.to_numpy())
    possible = torch.stack([family.supports(y, volume) for family in families]).any(0)
    needs = "; ".join(dict.fromkeys(f"{family.name} needs {family.support}" for family in families))
    counted = volume.weights is not None and any(family.discrete for family in families)
    mend = "Correct or remove those rows, or choose another family."
    if counted:
        mend = (
            "With weights, weight × target must be that whole number; for claim counts over time use exposure. " + mend
        )
    refuse_rows(~possible, target, f"is outside the family's support ({needs})", mend)
    if any(family.discrete for family in families):
        y = y.round() if volume.weights is None else (y * volume.weights).round() / volume.weights
    return y
