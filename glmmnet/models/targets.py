"""Reading and checking the target."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from glmmnet.distributions.family import Family, Volume
from glmmnet.errors import FitWarning, InputError
from glmmnet.tables.checks import as_table, column, fold, refuse_rows
from glmmnet.tables.foreign import NO_INDEX, as_pandas, plain
from glmmnet.tables.schema import Rows, Schema
from glmmnet.tables.values import as_numbers

log = logging.getLogger(__name__)

UNNAMED, SAMPLE_WEIGHT = "(target)", "(sample_weight)"


def as_targets(y: Any, table: pd.DataFrame) -> pd.DataFrame:
    """``y`` as float columns, one a response, under the table's index. Blank cells stay NaN."""
    if (y := as_pandas(y)) is None or isinstance(y, str) or np.ndim(y) not in (1, 2):
        raise InputError("y must hold the target's values, one for each row of X, such as X['nclaims'].")
    if len(y) != len(table):
        raise InputError(f"X has {len(table):,} rows but y has {len(y):,}. Give one target for each row.")
    require_same_index(y, table, "y")
    frame = as_table(y) if np.ndim(y) == 2 else pd.Series(y).to_frame(name=getattr(y, "name", None))
    if frame.shape[1] == 1 and not isinstance(y, pd.DataFrame):
        frame.columns = [UNNAMED if getattr(y, "name", None) is None else str(y.name)]
    frame = frame.set_axis(table.index)
    return pd.DataFrame(
        {name: as_numbers(plain(frame[name]), "the target") for name in frame.columns}, index=table.index
    )


def require_same_index(values: Any, table: pd.DataFrame, name: str) -> None:
    """Rows are paired by position, so refuse labels that say otherwise, and warn of any that differ."""
    if not isinstance(values, pd.Series | pd.DataFrame) or NO_INDEX in {*table.attrs, *values.attrs}:
        return
    if values.index.equals(table.index):
        return
    # A plain 0, 1, 2 ... is what wrapping an array gives, so it may say nothing about which row is which.
    if (
        not values.index.equals(pd.RangeIndex(len(values)))
        and table.index.is_unique
        and values.index.isin(table.index).all()
    ):
        raise InputError(
            f"X and {name} have the same index labels in different orders. Align them first, as in {name}.loc[X.index]."
        )
    warnings.warn(
        f"The index of {name} differs from that of X, and their rows were paired by position. If that is right, give "
        f"{name}.to_numpy(); if not, align them first.",
        FitWarning,
        stacklevel=4,
    )


def with_sample_weights(table: pd.DataFrame, weights: Any, name: str) -> pd.DataFrame:
    """The table with scikit-learn's ``sample_weight`` as a column."""
    if np.shape(weights := as_pandas(weights)) not in ((), (len(table),)):
        raise InputError(f"sample_weight must have one value for each of the {len(table):,} rows of X.")
    require_same_index(weights, table, "sample_weight")
    return table.assign(**{name: np.asarray(weights)})


def exposed_rows(table: pd.DataFrame, targets: pd.DataFrame, volumes: Mapping[str, Any]) -> np.ndarray:
    """Which rows have some exposure and weight. The others add nothing, and may have no claims."""
    kept, present = np.ones(len(table), dtype=bool), set(map(fold, table.columns))
    for role in ("exposure", "weights"):
        if (name := volumes.get(role)) is None or fold(str(name)) not in present:
            continue
        none = as_numbers(cells := column(table, str(name), role), role, yes_no=False) == 0
        if none.any() and name != SAMPLE_WEIGHT:
            problem = f"is the {role}, so it must be positive where there are claims"
            refuse_rows(
                none & targets.fillna(0).any(axis=1).to_numpy(), cells, problem, "Correct or remove those rows."
            )
        kept &= ~none
    if not kept.any():
        raise InputError("No row has any exposure or weight, so there is nothing to learn from or to score.")
    return kept


def without_unexposed(
    table: pd.DataFrame, targets: pd.DataFrame, volumes: Mapping[str, Any]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    if (kept := exposed_rows(table, targets, volumes)).all():
        return table, targets
    log.info("%s rows have no exposure or weight and no claims, so they add nothing.", f"{(~kept).sum():,}")
    return table[kept], targets[kept]


def refuse_unnamed_copy(schema: Schema, rows: Rows, targets: pd.DataFrame) -> None:
    """A target given as a bare array cannot be told from the features by name, so compare the values."""
    if list(targets.columns) == [UNNAMED] and len(rows) >= 20 and targets[UNNAMED].nunique() > 1:
        for feature, values in zip(schema.numeric, rows.numeric.T, strict=True):
            if np.array_equal(values, targets[UNNAMED]):
                raise InputError(
                    f"Feature {feature.name!r} is the target itself. Drop it from X, or list the features."
                )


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
