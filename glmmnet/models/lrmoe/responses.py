"""A mixture's responses as they were recorded: exact or censored, and perhaps truncated."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from glmmnet.distributions.censoring import Intervals, typical_values
from glmmnet.distributions.counts import is_whole
from glmmnet.distributions.family import Family, Volume, times
from glmmnet.distributions.zero_inflated import ZeroInflated
from glmmnet.errors import InputError, listing
from glmmnet.models.experts import by_response
from glmmnet.models.lrmoe.mixture_of_experts import Response
from glmmnet.models.targets import supported_target
from glmmnet.tables.checks import column, refuse_rows
from glmmnet.tables.values import as_numbers

LARGEST_TYPICAL_COUNT = 50
"""Whole numbers whose positive median is above this are taken for amounts of money."""


def bounds_by_response(role: str, bounds: Any, responses: Sequence[str]) -> dict[str, Any]:
    """``censoring`` or ``truncation`` as a pair of column names, or None, for each response."""
    if isinstance(bounds, Mapping):
        return dict.fromkeys(responses) | by_response(role, bounds, responses)
    if bounds is not None and len(responses) > 1:
        raise InputError(
            f"y has several responses ({listing(responses)}), so {role} must say whose bounds they are, such as "
            f"{{{responses[-1]!r}: {tuple(bounds)!r}}}."
        )
    return dict.fromkeys(responses, bounds)


@dataclass(frozen=True)
class Record:
    """Each row's value lies in [``low``, ``high``], and was recorded because it lay in [``floor``, ``ceiling``]."""

    target: pd.Series
    low: Tensor
    high: Tensor
    floor: Tensor
    ceiling: Tensor

    @classmethod
    def read(cls, table: pd.DataFrame, target: pd.Series, censoring: Any, truncation: Any) -> Record:
        """Check the bounds against each other and against the target."""
        low, high, censored = _read_pair(table, censoring, "censoring")
        floor, ceiling, _ = _read_pair(table, truncation, "truncation")
        y = target.to_numpy()
        unless = "" if censoring is None else " unless the row has a censoring bound"
        mend = "Fill those cells, or remove the rows."
        refuse_rows(np.isnan(y) & ~censored, target, f"is the target, so it cannot be blank{unless}", mend)
        for role, pair, outside in (
            ("censoring", censoring, (y < low) | (y > high)),
            ("truncation", truncation, (y < floor) | (y > ceiling)),
        ):
            problem = f"lies outside its {role} bounds ({listing(filter(None, pair or ()))})"
            refuse_rows(outside, target, problem, "Correct the bounds or the target; amounts are from the ground up.")
        low, high = np.where(censored, low, y).clip(min=floor), np.where(censored, high, y).clip(max=ceiling)
        problem = "has a censoring interval that lies outside its truncation bounds"
        refuse_rows(low > high, target, problem, "Correct the bounds.")
        return cls(target, *map(torch.tensor, (low, high, floor, ceiling)))

    def default_family(self, volume: Volume) -> str:
        """A family that suits the support of the values, and the roles."""
        values = torch.cat([self.low, self.high[self.high > self.low]])
        values = values[values.isfinite()]
        positive, zeros = values[values > 0], bool((self.high == 0).any())
        if (values < 0).any():
            return "gaussian"
        if is_whole(values).all() and volume.trials is not None:
            return "binomial"
        exact = self.low == self.high
        if volume.weights is not None:
            counted = zeros and is_whole((self.low * volume.weights)[exact]).all()
            small = not len(positive) or positive.median() <= LARGEST_TYPICAL_COUNT
            return "poisson" if counted and small else "tweedie" if zeros else "gamma"
        if is_whole(values).all() and (not len(positive) or positive.median() <= LARGEST_TYPICAL_COUNT):
            return "bernoulli" if volume.exposure is None and (values <= 1).all() else "negative_binomial"
        return "zi_lognormal" if zeros else "lognormal"

    def calibrated(self, families: Sequence[Family], volume: Volume) -> list[Family]:
        """The families, once they know the size of a typical value. Each must be able to produce some row."""
        y = typical_values(self.low, self.high, any(family.discrete for family in families))
        for number, family in enumerate(families, start=1):
            if not family.supports(y, volume).any() and family.name != "zero":
                raise InputError(
                    f"Class {number} can produce no value of {self.target.name!r}: {family.name} needs "
                    f"{family.support}. Choose another family for it, or drop it."
                )
        return [family.calibrated(y, volume) for family in families]

    def response(self, families: Sequence[Family], volume: Volume) -> tuple[Response, Tensor]:
        """The record on tensors once every row is known to be possible, and which (classes, rows) can produce it."""
        exact, low, high = self.low == self.high, self.low.clone(), self.high.clone()
        values = pd.Series(low[exact].numpy(), self.target.index[exact.numpy()], name=self.target.name)
        low[exact] = high[exact] = supported_target(values, families, volume.take(exact))
        possible = torch.stack(
            [torch.where(exact, f.supports(low, volume), _reaches(f, low, high, volume)) for f in families]
        )
        needs = "; ".join(dict.fromkeys(f"{family.name} needs {family.support}" for family in families))
        problem = f"has a censoring interval that no expert can reach ({needs})"
        refuse_rows(~possible.any(0), self.target, problem, "Correct the bounds, or choose another family.")
        if not any(family.discrete for family in families):
            problem = "has equal truncation bounds, which leave an amount no room"
            refuse_rows(self.floor == self.ceiling, self.target, problem, "Correct the bounds, or remove the rows.")
        truncated = bool((self.floor.isfinite() | self.ceiling.isfinite()).any())
        window = Intervals.of(self.floor, self.ceiling, volume) if truncated else None
        return Response(Intervals.of(low, high, volume), window), possible


def _read_pair(table: pd.DataFrame, pair: Any, role: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's low and high bound, infinite where blank, and whether it has either."""
    cells = [None if name is None else column(table, str(name), role) for name in pair or (None, None)]
    low, high = (np.full(len(table), np.nan) if c is None else as_numbers(c, role, infinite=True) for c in cells)
    for values, wrong in zip(cells, (low == math.inf, high == -math.inf), strict=True):
        refuse_rows(wrong, values, f"is a {role} bound that no value can meet", "Leave a cell blank for no bound.")
    if cells[1] is not None:
        refuse_rows(low > high, cells[0], f"is above its upper {role} bound {cells[1].name!r}", "Correct those rows.")
    bounded = ~np.isnan(low) | ~np.isnan(high)
    return np.where(np.isnan(low), -math.inf, low), np.where(np.isnan(high), math.inf, high), bounded


def _reaches(family: Family, low: Tensor, high: Tensor, volume: Volume) -> Tensor:
    """Which intervals hold some of the family's support."""
    if family.discrete:
        first = times(low, volume.weights).clamp(min=0).ceil()
        return (first <= times(high, volume.weights)) & family.supports(first, volume._replace(weights=None))
    at_zero = (low <= 0) & (high >= 0) & family.has_zero_mass
    amounts = family.base if isinstance(family, ZeroInflated) else family
    return at_zero if family.name == "zero" else at_zero | (high > amounts.lower)


def volumes_by_response(families: Mapping[str, Sequence[Family]], volume: Volume) -> dict[str, Volume]:
    """Exposure, weights and trials each go to the responses that can use them, such as the count but not the cost.

    A role that none can use goes to all, whose families then refuse it with their reason.
    """
    volumes = dict.fromkeys(families, volume)
    for role in Volume._fields:
        able = [name for name, each in families.items() if any(role in f.roles for f in each if f.name != "zero")]
        for name in families.keys() - able if able else ():
            volumes[name] = volumes[name]._replace(**{role: None})
    return volumes
