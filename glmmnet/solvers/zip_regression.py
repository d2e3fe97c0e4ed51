"""Poisson and zero-inflated Poisson regression, in which a row may count for a fraction of itself."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from glmmnet.solvers.designs import weighted_gram
from glmmnet.solvers.newton import Expansion, Maximum, maximise

# Predictors are held within this, so that rates and their squares stay finite and above zero.
PREDICTOR_LIMIT = 150.0
STARTING_INFLATION = 0.25
BLOCK_ELEMENTS = 2**16


class ZipRows(NamedTuple):
    """``y`` is (rows,); the Poisson's rate and the odds of a structural zero are (..., rows)."""

    y: Tensor
    log_rate: Tensor
    rate: Tensor
    odds: Tensor

    def _zero_odds(self) -> Tensor:
        """For a row with no claim, the odds that its zero is structural; 0 for the others."""
        return self.odds * (self.y == 0) * self.rate.clamp(max=2 * PREDICTOR_LIMIT).exp()

    def chances(self) -> tuple[Tensor, Tensor]:
        """The chance that the row is a structural zero: given its count, and beforehand."""
        odds = self._zero_odds()
        return odds / (1 + odds), self.odds / (1 + self.odds)

    def kernel(self) -> Tensor:
        """The log probability, but for the factorial."""
        # Past the cap in _zero_odds, an inflated zero's probability no longer depends on the rate.
        rate = torch.where((self.y == 0) & (self.odds > 0), self.rate.clamp(max=2 * PREDICTOR_LIMIT), self.rate)
        return (((1 + self._zero_odds()) / (1 + self.odds)).log() - rate).addcmul_(self.y, self.log_rate)


@dataclass(frozen=True)
class ZipRegression:
    """A row is a structural zero with chance sigmoid(zero_design @ η), or else Poisson, exp(count_design @ α + offset).

    The designs are (rows, terms) with the intercept first; no ``zero_design`` means no inflation. ``y`` and
    ``offset``, which includes log exposure, are (rows,). Coefficients are (..., terms): α, then η. Leading axes are
    separate regressions, such as a mixture's classes, and ``inflated`` may mark those among them that have a zero part.
    """

    y: Tensor
    offset: Tensor
    count_design: Tensor
    zero_design: Tensor | None = None
    inflated: Tensor | None = None

    @property
    def n_count_terms(self) -> int:
        return self.count_design.shape[1]

    @property
    def n_terms(self) -> int:
        return self.n_count_terms + (0 if self.zero_design is None else self.zero_design.shape[1])

    @cached_property
    def log_factorials(self) -> Tensor:
        return (self.y + 1).lgamma()

    def without_inflation(self) -> ZipRegression:
        return replace(self, zero_design=None)

    def take(self, rows: Tensor | slice) -> ZipRegression:
        count, zero = self.count_design[rows], self.zero_design
        zero = None if zero is None else count if zero is self.count_design else zero[rows]
        return ZipRegression(self.y[rows], self.offset[rows], count, zero, self.inflated)

    def predictors(self, coefficients: Tensor) -> tuple[Tensor, Tensor]:
        """Each row's log Poisson mean, and its log odds of a structural zero, which are -inf with no inflation."""
        count, zero = coefficients[..., : self.n_count_terms], coefficients[..., self.n_count_terms : self.n_terms]
        log_rate = (count @ self.count_design.T + self.offset).clamp(-PREDICTOR_LIMIT, PREDICTOR_LIMIT)
        if self.zero_design is None:
            return log_rate, torch.full_like(log_rate, -torch.inf)
        return log_rate, (zero @ self.zero_design.T).clamp(-PREDICTOR_LIMIT, PREDICTOR_LIMIT)

    def rows(self, coefficients: Tensor) -> ZipRows:
        log_rate, log_odds = self.predictors(coefficients)
        odds = log_rate.new_zeros(()) if self.zero_design is None else log_odds.exp()
        return ZipRows(
            self.y, log_rate, log_rate.exp(), odds if self.inflated is None else odds * self.inflated[:, None]
        )

    def _blocks(self, coefficients: Tensor) -> Iterator[tuple[slice, ZipRegression, ZipRows]]:
        """A few rows at a time, whose many temporaries then stay in the cache."""
        step = BLOCK_ELEMENTS // coefficients[..., 0].numel()
        for first in range(0, len(self.y), step):
            yield (at := slice(first, first + step)), (block := self.take(at)), block.rows(coefficients)

    def log_likelihoods(self, coefficients: Tensor) -> Tensor:
        """Each row's log probability, (..., rows)."""
        return torch.cat([rows.kernel() for _, _, rows in self._blocks(coefficients)], -1) - self.log_factorials

    def expansion(self, coefficients: Tensor, shares: Tensor | float = 1.0) -> Expansion:
        """The log-likelihood with its gradient and observed information, each row counting for its share."""
        shares = torch.as_tensor(shares).to(self.y).expand(*coefficients.shape[:-1], len(self.y))
        count, zero = slice(self.n_count_terms), slice(self.n_count_terms, None)
        value, gradient = -(shares @ self.log_factorials), torch.zeros_like(coefficients)
        information = gradient.diag_embed()
        for at, block, rows in self._blocks(coefficients):
            share, design, (structural, inflation) = shares[..., at], block.count_design, rows.chances()
            expected = (1 - structural) * rows.rate
            risk_variance = share * structural * expected
            value += (share * rows.kernel()).sum(-1)
            gradient[..., count] += (share * (rows.y - expected)) @ design
            information[..., count, count] += weighted_gram(design, share * expected - risk_variance * rows.rate)
            if block.zero_design is not None:
                curvature = share * (inflation - structural) * (1 - inflation - structural)
                gradient[..., zero] += (share * (structural - inflation)) @ block.zero_design
                information[..., count, zero] -= weighted_gram(design, risk_variance, block.zero_design)
                information[..., zero, zero] += weighted_gram(block.zero_design, curvature)
        information[..., zero, count] = information[..., count, zero].mT
        return Expansion(value, gradient, information)

    def start(self, share: Tensor | float = 1.0) -> Tensor:
        """Coefficients that give every row the portfolio's claim rate."""
        count = self.y.new_zeros(self.n_count_terms)
        volume = (self.offset + (share * torch.ones_like(self.y)).clamp(min=1e-300).log()).logsumexp(0)
        count[0] = (share * self.y).sum().clamp(min=1e-3).log() - volume
        return self.inflate(count)

    def inflate(self, count: Tensor) -> Tensor:
        """A start from a Poisson regression's coefficients: the same means, with a constant inflation."""
        coefficients = torch.cat([count, count.new_zeros(self.n_terms - len(count))])
        if self.zero_design is not None:
            inflation = count.new_tensor(STARTING_INFLATION)
            coefficients[0] -= (1 - inflation).log()
            coefficients[len(count)] = inflation.logit()
        return coefficients

    def fit(self, share: Tensor | float = 1.0, start: Tensor | None = None, *, tolerance: float = 1e-8) -> Maximum:
        """Maximum likelihood."""
        if start is None and self.zero_design is not None:
            start = self.inflate(self.without_inflation().fit(share, tolerance=1.0).point)
        start = self.start(share) if start is None else start
        return maximise(lambda coefficients: self.expansion(coefficients, share), start, tolerance=tolerance)
