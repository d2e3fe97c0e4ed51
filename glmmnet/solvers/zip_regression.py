"""Poisson and zero-inflated Poisson regression, in which a row may count for a fraction of itself."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor
from torch.nn.functional import logsigmoid

from glmmnet.solvers.newton import Expansion, Maximum, maximise

# Predictors are held within this, so that rates and their squares stay finite and above zero.
PREDICTOR_LIMIT = 150.0
STARTING_INFLATION = 0.25
ELEMENTS_AT_A_TIME = 2**18


@dataclass(frozen=True)
class ZipRegression:
    """A row is a structural zero with chance sigmoid(zero_design @ η), or else Poisson, exp(count_design @ α + offset).

    The designs are (rows, terms) with the intercept first; no ``zero_design`` means no inflation. ``y`` and
    ``offset``, which includes log exposure, are (rows,). Coefficients are one vector: α, then η.
    """

    y: Tensor
    offset: Tensor
    count_design: Tensor
    zero_design: Tensor | None = None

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
        return ZipRegression(self.y[rows], self.offset[rows], count, zero)

    def predictors(self, coefficients: Tensor) -> tuple[Tensor, Tensor]:
        """Each row's log Poisson mean, and its log odds of a structural zero, which are -inf with no inflation."""
        log_rate = self.count_design @ coefficients[: self.n_count_terms] + self.offset
        log_rate = log_rate.clamp(-PREDICTOR_LIMIT, PREDICTOR_LIMIT)
        if self.zero_design is None:
            return log_rate, torch.full_like(log_rate, -torch.inf)
        log_odds = self.zero_design @ coefficients[self.n_count_terms : self.n_terms]
        return log_rate, log_odds.clamp(-PREDICTOR_LIMIT, PREDICTOR_LIMIT)

    def log_likelihoods(self, coefficients: Tensor) -> Tensor:
        """Each row's log probability, (rows,)."""
        return self._log_likelihoods(*self.predictors(coefficients))

    def _log_likelihoods(self, log_rate: Tensor, log_odds: Tensor) -> Tensor:
        poisson = self.y * log_rate - log_rate.exp() - self.log_factorials
        if self.zero_design is None:
            return poisson
        return logsigmoid(-log_odds) + torch.where(self.y == 0, torch.logaddexp(log_odds, poisson), poisson)

    def expansion(self, coefficients: Tensor, share: Tensor | float = 1.0) -> Expansion:
        """The log-likelihood with its gradient and observed information, each row counting for its ``share``."""
        log_rate, log_odds = self.predictors(coefficients)
        value, rate = float((share * self._log_likelihoods(log_rate, log_odds)).sum()), log_rate.exp()
        count, zero = self.count_design, self.zero_design
        if zero is None:
            return Expansion(value, (share * (self.y - rate)) @ count, cross_product(count, share * rate, count))
        inflation = log_odds.sigmoid()
        at_risk = torch.where(self.y == 0, (-log_odds - rate).sigmoid(), 1)
        doubt = share * at_risk * (1 - at_risk)
        gradient = torch.cat([(share * (self.y - at_risk * rate)) @ count, (share * (1 - at_risk - inflation)) @ zero])
        information = symmetric_blocks(
            cross_product(count, rate * (share * at_risk - doubt * rate), count),
            cross_product(count, -doubt * rate, zero),
            cross_product(zero, share * inflation * (1 - inflation) - doubt, zero),
        )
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

    def fit(
        self,
        share: Tensor | float = 1.0,
        start: Tensor | None = None,
        *,
        precision: Tensor | float = 0.0,
        tolerance: float = 1e-8,
        max_steps: int = 100,
    ) -> Maximum:
        """Maximum likelihood. With a ``start`` and ``max_steps=1`` it is the M step of a generalised EM."""
        if start is None and self.zero_design is not None:
            start = self.inflate(self.without_inflation().fit(share, tolerance=1.0).point)
        return maximise(
            lambda coefficients: self.expansion(coefficients, share),
            self.start(share) if start is None else start,
            precision=precision,
            tolerance=tolerance,
            max_steps=max_steps,
        )


def cross_product(left: Tensor, weights: Tensor, right: Tensor) -> Tensor:
    """leftᵀ diag(weights) right, a few rows at a time so that the weighted copy stays in the cache."""
    total = left.new_zeros(left.shape[1], right.shape[1])
    step = max(ELEMENTS_AT_A_TIME // right.shape[1], 1)
    for some_left, some_weights, some_right in zip(
        left.split(step), weights.split(step), right.split(step), strict=True
    ):
        total.addmm_(some_left.T, some_weights[:, None] * some_right)
    return total


def symmetric_blocks(first: Tensor, between: Tensor, second: Tensor) -> Tensor:
    """The matrix [[first, between], [betweenᵀ, second]]."""
    return torch.cat([torch.cat([first, between], 1), torch.cat([between.T, second], 1)])
