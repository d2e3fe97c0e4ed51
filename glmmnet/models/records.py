"""A response as it was recorded: exact or censored, and perhaps truncated. Fitting and scoring both read it here."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from glmmnet.distributions.censoring import reaches, typical_values
from glmmnet.distributions.family import Family, Volume
from glmmnet.distributions.observations import Bounds, Observations, volume_of
from glmmnet.errors import FitWarning, InputError, listing
from glmmnet.models.experts import by_response
from glmmnet.models.targets import supported_target
from glmmnet.tables.checks import column, fold, refuse_rows
from glmmnet.tables.roles import BOUND_ROLES
from glmmnet.tables.schema import Rows
from glmmnet.tables.values import as_numbers

REACHED = 1e-9
"""An amount within this share of its limit has reached it, whatever rounding did to either."""


def roles_of(roles: Mapping[str, Any], responses: Sequence[str], response: str) -> dict[str, Any]:
    """The columns that bound one response, by role."""
    own = {role: roles[role] for role in BOUND_ROLES}
    for role, named in own.items():
        if isinstance(named, Mapping):
            own[role] = by_response(role, named, responses).get(response)
        elif named is not None and len(responses) > 1:
            raise InputError(
                f"y has several responses ({listing(responses)}), so {role} must say whose bounds they are, such as "
                f"{{{responses[-1]!r}: {named!r}}}."
            )
    return own


@dataclass(frozen=True)
class Record:
    """``limit`` is each row's policy limit, which is infinite where it has none."""

    target: pd.Series
    bounds: Bounds
    limit: np.ndarray

    @classmethod
    def read(cls, table: pd.DataFrame, target: pd.Series, roles: Mapping[str, Any], scoring: bool = False) -> Record:
        """Check the bounds against each other and against the target. ``roles`` are from ``roles_of``.

        Rows for ``scoring`` may lack the columns, which is no bound, and may have a blank target.
        """
        low, high, censored = _read_pair(table, roles["censoring"], "censoring", scoring)
        floor, ceiling, _ = _read_pair(table, roles["truncation"], "truncation", scoring)
        y = target.to_numpy()
        unless = "" if roles["censoring"] is None else " unless the row has a censoring bound"
        if not scoring:
            mend = "Fill those cells, or remove the rows."
            refuse_rows(np.isnan(y) & ~censored, target, f"is the target, so it cannot be blank{unless}", mend)
        for role, outside in (("censoring", (y < low) | (y > high)), ("truncation", (y < floor) | (y > ceiling))):
            problem = f"lies outside its {role} bounds ({listing(filter(None, roles[role] or ()))})"
            refuse_rows(outside, target, problem, "Correct the bounds or the target; amounts are from the ground up.")
        low, high = np.where(censored, low, y), np.where(censored, high, y)
        limit = _read_limit(table, roles["policy_limit"], floor, scoring)
        if not scoring and (over := int((y > limit * (1 + REACHED)).sum())):
            said = f"{over:,} amounts exceed their policy limit. Each counts only as having reached it."
            warnings.warn(f"{said} If they are known in full, leave their limits blank.", FitWarning, stacklevel=2)
        reached = high >= limit * (1 - REACHED)
        low, high = np.minimum(low, limit).clip(min=floor), np.where(reached, math.inf, high).clip(max=ceiling)
        problem = "has a censoring interval that lies outside its truncation bounds"
        refuse_rows(low > high, target, problem, "Correct the bounds.")
        return cls(target, Bounds(*map(torch.tensor, (low, high, floor, ceiling))), limit)

    @property
    def exact(self) -> np.ndarray:
        return (self.bounds.low == self.bounds.high).numpy()

    def checked(self, families: Sequence[Family], volume: Volume) -> tuple[Bounds, Tensor]:
        """The bounds once every row is known to be possible, and which (families, rows) can produce it."""
        exact, low, high = ~self.bounds.censored, self.bounds.low.clone(), self.bounds.high.clone()
        values = pd.Series(low[exact].numpy(), self.target.index[exact.numpy()], name=self.target.name)
        low[exact] = high[exact] = supported_target(values, families, volume.take(exact))
        possible = torch.stack(
            [torch.where(exact, f.supports(low, volume), reaches(f, low, high, volume)) for f in families]
        )
        needs = "; ".join(dict.fromkeys(f"{family.name} needs {family.support}" for family in families))
        problem = f"has a censoring interval that no family can reach ({needs})"
        refuse_rows(~possible.any(0), self.target, problem, "Correct the bounds, or choose another family.")
        if not any(family.discrete for family in families):
            problem, mend = (
                "has equal truncation bounds, which leave an amount no room",
                "Correct or remove those rows.",
            )
            refuse_rows(self.bounds.floor == self.bounds.ceiling, self.target, problem, mend)
        return self.bounds._replace(low=low, high=high), possible

    def observations(self, families: Sequence[Family], rows: Rows) -> Observations:
        """The checked rows. They have bounds only if some row is censored or truncated."""
        if self.exact.all() and not self.bounds.truncated.any():
            return Observations.of(rows, supported_target(self.target, families, volume_of(rows)))
        bounds = self.checked(families, volume_of(rows))[0]
        return Observations.of(rows, typical_values(*bounds[:2], any(f.discrete for f in families)), bounds)


def _read_limit(table: pd.DataFrame, name: Any, floor: np.ndarray, optional: bool) -> np.ndarray:
    limit = _read_pair(table, (None, name), "policy_limit", optional)[1]
    if np.isfinite(limit).any():
        cells, mend = column(table, str(name), "policy_limit"), "Leave a cell blank for no limit."
        refuse_rows(limit <= 0, cells, "is the policy limit, so it must be positive", mend)
        problem = "is a policy limit below the row's lower truncation bound"
        refuse_rows(limit < floor, cells, problem, "Give the limit from the ground up, with the deductible added.")
    return limit


def _read_pair(table: pd.DataFrame, pair: Any, role: str, optional: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's low and high bound, infinite where blank, and whether it has either."""
    present = set(map(fold, table.columns))
    names = [None if optional and fold(str(name)) not in present else name for name in pair or (None, None)]
    cells = [None if name is None else column(table, str(name), role) for name in names]
    low, high = (np.full(len(table), np.nan) if c is None else as_numbers(c, role, infinite=True) for c in cells)
    for values, wrong in zip(cells, (low == math.inf, high == -math.inf), strict=True):
        refuse_rows(wrong, values, f"is a {role} bound that no value can meet", "Leave a cell blank for no bound.")
    if cells[1] is not None:
        refuse_rows(low > high, cells[0], f"is above its upper {role} bound {cells[1].name!r}", "Correct those rows.")
    bounded = ~np.isnan(low) | ~np.isnan(high)
    return np.where(np.isnan(low), -math.inf, low), np.where(np.isnan(high), math.inf, high), bounded
