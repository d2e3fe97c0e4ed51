"""What the ZIP credibility model remembers of each policyholder, from which the posterior follows exactly."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from glmmnet.models.zip.quadrature import Kernel, padded_rows


@dataclass(frozen=True)
class History:
    """Rows known to have been at risk are summed. A zero that may be structural has to be kept on its own.

    By policyholder: ``n_rows``, ``claims``, and ``known_rate``, the summed Poisson mean ν of the rows at risk.
    By doubtful zero, in order of policyholder: ``zero_level``, its ``zero_rate`` ν and its ``zero_log_odds``.
    """

    n_rows: Tensor
    claims: Tensor
    known_rate: Tensor
    zero_level: Tensor
    zero_rate: Tensor
    zero_log_odds: Tensor

    @classmethod
    def empty(cls) -> History:
        whole, real = torch.zeros(0, dtype=torch.long), torch.zeros(0, dtype=torch.float64)
        return cls(whole, real, real, whole, real, real)

    def __len__(self) -> int:
        return len(self.n_rows)

    def extended(self, n_levels: int, levels: Tensor, y: Tensor, log_rate: Tensor, log_odds: Tensor) -> History:
        """This history with further rows, which may bring the number of policyholders up to ``n_levels``."""

        def added(totals: Tensor, values: Tensor) -> Tensor:
            return torch.cat([totals, totals.new_zeros(n_levels - len(self))]).index_add_(0, levels, values)

        rate, doubtful = log_rate.exp(), (y == 0) & log_odds.isfinite()
        zero_level, order = torch.cat([self.zero_level, levels[doubtful]]).sort(stable=True)
        return History(
            n_rows=added(self.n_rows, torch.ones_like(levels)),
            claims=added(self.claims, y),
            known_rate=added(self.known_rate, rate * ~doubtful),
            zero_level=zero_level,
            zero_rate=torch.cat([self.zero_rate, rate[doubtful]])[order],
            zero_log_odds=torch.cat([self.zero_log_odds, log_odds[doubtful]])[order],
        )

    @cached_property
    def n_zeros(self) -> Tensor:
        return self.zero_level.bincount(minlength=len(self))

    @cached_property
    def _first_zero(self) -> Tensor:
        return self.n_zeros.cumsum(0) - self.n_zeros

    def kernels(self, levels: Tensor, shape: Tensor | float) -> Iterator[tuple[Tensor, Kernel]]:
        """The posteriors under Gamma(shape, shape), in batches, each with its positions among ``levels``.

        A negative level is a new policyholder, who has no history.
        """
        seen = levels >= 0
        posterior_shape, rate = shape + self.claims[levels] * seen, shape + self.known_rate[levels] * seen
        for some, rows, real in padded_rows(self._first_zero[levels], self.n_zeros[levels] * seen):
            zero_rate, log_odds = self.zero_rate[rows] * real, self.zero_log_odds[rows].masked_fill(~real, -torch.inf)
            yield some, Kernel(posterior_shape[some], rate[some], zero_rate, log_odds)

    def __post_init__(self) -> None:
        by_level, by_zero = (self.n_rows, self.claims, self.known_rate), (self.zero_level, self.zero_rate)
        sized = all(values.shape == (len(self),) for values in by_level)
        sized &= all(values.shape == self.zero_log_odds.shape for values in by_zero)
        if not sized or any((values < 0).any() for values in by_level + by_zero):
            raise ValueError("the claim history has the wrong size, or negative entries")
        if (self.zero_level.diff() < 0).any() or (self.zero_level >= len(self)).any():
            raise ValueError("the claim history's rows are out of order")
