"""Censoring and truncation, for any family: the chance that a value lies in an interval."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd
import torch
from torch import Tensor

from glmmnet.distributions.counts import WHOLE_TOLERANCE
from glmmnet.distributions.family import Family, Parameters, Volume, per, times
from glmmnet.distributions.zero_inflated import ZeroInflated

LEAST_CHANCE = 1e-300
"""An interval that a family cannot reach is given this chance, so that logarithms and gradients stay finite."""
LEAST_LOG_DENSITY = -1e30


def log_interval(family: Family, low: Tensor, high: Tensor, p: Parameters) -> Tensor:
    """log P(low <= Y <= high). Both ends belong to the interval, which matters for counts and for a mass at zero."""
    if family.discrete:
        weights = p.get("weights")
        before = per((times(low, weights) - WHOLE_TOLERANCE).ceil() - 1, weights)
    else:
        before = torch.where(low == 0, -torch.finfo(low.dtype).tiny, low)
    if not high.is_meta and (high == math.inf).all():
        return family.sf(before, p).clamp(min=LEAST_CHANCE).log()
    below = family.cdf(before, p)
    # Difference whichever tail is the smaller, so that a far limit keeps its precision.
    chance = torch.where(below > 0.5, family.sf(before, p) - family.sf(high, p), family.cdf(high, p) - below)
    return chance.clamp(min=LEAST_CHANCE).log()


@dataclass(frozen=True)
class Intervals:
    """An interval for each row, of which an exact value is the case ``low == high``.

    Most rows of a portfolio repeat another (no claim, the same deductible), so each distinct interval and volume is
    held once, the ``n_exact`` exact values first. ``index`` is (rows,), and points into them.
    """

    low: Tensor
    high: Tensor
    volume: Volume
    index: Tensor
    n_exact: int

    @classmethod
    def of(cls, low: Tensor, high: Tensor, volume: Volume) -> Intervals:
        """From each row's ends, (rows,), which are infinite where there is no bound."""
        columns = [low < high, low, high, *(column for column in volume if column is not None)]
        table = pd.DataFrame({position: column.cpu().numpy() for position, column in enumerate(columns)})
        index = torch.tensor(table.groupby(list(table.columns)).ngroup().to_numpy(), device=low.device)
        example = index.new_empty(int(index.max()) + 1).scatter_(0, index, torch.arange(len(index), device=low.device))
        return cls(low[example], high[example], volume.take(example), index, int((low == high)[example].sum()))

    def take(self, rows: Tensor | slice) -> Intervals:
        kept, index = self.index[rows].unique(return_inverse=True)
        return Intervals(
            self.low[kept], self.high[kept], self.volume.take(kept), index, int((kept < self.n_exact).sum())
        )

    def to(self, device: torch.device) -> Intervals:
        low, high, index = (tensor.to(device) for tensor in (self.low, self.high, self.index))
        return Intervals(low, high, self.volume.to(device), index, self.n_exact)

    def log_chance(self, family: Family, members: Callable[[Volume], Parameters]) -> Tensor:
        """The log density of each exact value and the log probability of each interval, (members, distinct).

        ``members`` gives the family's parameters at a volume, with one member a row.
        """
        exact, wide, parts = slice(self.n_exact), slice(self.n_exact, None), []
        if self.n_exact or not len(self.low):
            density = family.log_prob(self.low[exact], members(self.volume.take(exact)))
            parts.append(density.clamp(min=LEAST_LOG_DENSITY))
        if self.n_exact < len(self.low):
            parts.append(log_interval(family, self.low[wide], self.high[wide], members(self.volume.take(wide))))
        return torch.cat(parts, dim=-1)


def typical_values(low: Tensor, high: Tensor, discrete: bool) -> Tensor:
    """A value in each interval for starting a fit: its middle, or its one finite end, or else the others' median."""
    value = torch.where(high == math.inf, low, torch.where(low == -math.inf, high, (low + high) / 2))
    known = value.isfinite()
    value = torch.where(known, value, value[known].median() if known.any() else 1.0)
    return torch.where(low < high, value.ceil(), value) if discrete else value


def reaches(family: Family, low: Tensor, high: Tensor, volume: Volume) -> Tensor:
    """Which intervals hold some of the family's support."""
    if family.discrete:
        first = times(low, volume.weights).clamp(min=0).ceil()
        return (first <= times(high, volume.weights)) & family.supports(first, volume._replace(weights=None))
    at_zero = (low <= 0) & (high >= 0) & family.has_zero_mass
    amounts = family.base if isinstance(family, ZeroInflated) else family
    return at_zero if family.name == "zero" else at_zero | (high > amounts.lower)


def within_support(family: Family, y: Tensor, volume: Volume) -> Tensor:
    """The values, with one that the family can produce standing in for each that it cannot."""
    if (supported := family.supports(y, volume)).all():
        return y
    fallback = 0 if family.has_zero_mass else y[supported].median() if supported.any() else 2 * family.lower + 1
    return torch.where(supported, y, fallback)
