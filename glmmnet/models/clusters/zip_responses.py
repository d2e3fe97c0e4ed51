"""A Poisson regression for each cluster, which may be zero-inflated, with all clusters stepped together.

``ZipRegression`` fits one to convergence. Inside EM this batched step, on blocks of rows, is several times faster.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from glmmnet.distributions.family import Parameters
from glmmnet.models.clusters.data import ClusterData
from glmmnet.solvers.glm import HALVINGS, weighted_gram
from glmmnet.solvers.zip_regression import PREDICTOR_LIMIT, ZipRegression

STARTING_STEPS = 3
BLOCK_ROWS = 2**13
LONGEST_MOVE = 2.0
LEAST_CURVATURE = 1e-6


def zip_regression(data: ClusterData, zero_terms: list[int] | None = None) -> ZipRegression:
    """The regression whose zero part has these columns of the zero design, or all. With none it is a Poisson."""
    y, volume, offset, _ = data.observations
    offset = offset if volume.exposure is None else offset + volume.exposure.log()
    zero_design = data.zero_design if zero_terms is None else data.zero_design[:, zero_terms]
    return ZipRegression(y, offset, data.design, zero_design if zero_design.shape[1] else None)


class ZipResponses(NamedTuple):
    """``values`` is (clusters, count terms + zero terms). ``used`` marks each cluster's own; the rest are 0.

    A cluster that does not use the zero part's intercept is a plain Poisson.
    """

    values: Tensor
    used: Tensor

    @classmethod
    def starting(cls, data: ClusterData, shares: Tensor) -> ZipResponses:
        """Every cluster inflated, with all the zero part's terms."""
        values = torch.stack([zip_regression(data).start(share) for share in shares])
        responses = cls(values, torch.ones_like(values, dtype=torch.bool))
        for _ in range(STARTING_STEPS):
            responses = responses.refitted(data, shares)
        return responses

    @classmethod
    def of(cls, data: ClusterData, coefficients: Sequence[Tensor], zero_terms: Sequence[list[int]]) -> ZipResponses:
        """From each cluster's ``ZipRegression`` coefficients, and the columns of the zero design that it has."""
        count = data.design.shape[1]
        used = data.design.new_zeros(len(coefficients), count + data.zero_design.shape[1], dtype=torch.bool)
        for own, terms in zip(used, zero_terms, strict=True):
            own[[*range(count), *(count + term for term in terms)]] = True
        return cls(data.design.new_zeros(used.shape).masked_scatter(used, torch.cat(list(coefficients))), used)

    @property
    def coefficients(self) -> list[Tensor]:
        return [own[used] for own, used in zip(self.values, self.used, strict=True)]

    @property
    def n_parameters(self) -> list[int]:
        return self.used.sum(1).tolist()

    def take(self, clusters: Tensor) -> ZipResponses:
        return ZipResponses(self.values[clusters], self.used[clusters])

    def at_floor(self) -> list[bool]:
        return [False] * len(self.values)

    def _rows(self, rows: ZipRegression) -> _Rows:
        count, zero_design = rows.n_count_terms, rows.zero_design
        assert zero_design is not None
        log_rate = torch.addmm(rows.offset, self.values[:, :count], rows.count_design.T)
        log_odds = (self.values[:, count:] @ zero_design.T).clamp_(-PREDICTOR_LIMIT, PREDICTOR_LIMIT)
        odds = log_odds.exp_().mul_(self.used[:, count, None])
        return _Rows(rows.y, log_rate.clamp_(-PREDICTOR_LIMIT, PREDICTOR_LIMIT), log_rate.exp(), odds)

    def parameters(self, data: ClusterData) -> Parameters:
        rows = self._rows(zip_regression(data))
        # The family needs the chance of being at risk to stay above zero.
        return {"rate": rows.rate, "inflation": (rows.odds / (1 + rows.odds)).clamp(max=1 - 1e-15)}

    def log_prob(self, data: ClusterData) -> Tensor:
        return torch.cat([self._rows(block).kernel() - block.log_factorials for _, block in _blocks(data)], 1)

    def _objective(self, data: ClusterData, shares: Tensor) -> Tensor:
        return torch.stack([(shares[:, at] * self._rows(block).kernel()).sum(1) for at, block in _blocks(data)]).sum(0)

    def _expansion(self, data: ClusterData, shares: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Each cluster's objective, gradient and observed information; the last two are 0 in the unused terms."""
        count, zero = slice(data.design.shape[1]), slice(data.design.shape[1], None)
        value, gradient = torch.zeros_like(shares[:, 0]), torch.zeros_like(self.values)
        information = gradient.diag_embed()
        for at, block in _blocks(data):
            rows, share, design, zero_design = self._rows(block), shares[:, at], data.design[at], data.zero_design[at]
            structural, inflation = rows.structural(), rows.odds / (1 + rows.odds)
            expected = (1 - structural) * rows.rate
            doubt = share * structural * expected
            value += (share * rows.kernel()).sum(1)
            gradient[:, count] += (share * (rows.y - expected)) @ design
            gradient[:, zero] += (share * (structural - inflation)) @ zero_design
            information[:, count, count] += weighted_gram(design, share * expected - doubt * rows.rate)
            information[:, count, zero] -= weighted_gram(design, doubt, zero_design)
            bend = (inflation - structural) * (1 - inflation - structural)
            information[:, zero, zero] += weighted_gram(zero_design, share * bend)
        information[:, zero, count] = information[:, count, zero].mT
        return value, gradient * self.used, information * self.used[:, :, None] * self.used[:, None, :]

    def refitted(self, data: ClusterData, shares: Tensor) -> ZipResponses:
        """One Newton step on the zero-inflated likelihood itself, halved for each cluster until it does not fall."""
        before, gradient, information = self._expansion(data, shares)
        sizes, axes = torch.linalg.eigh(information)
        # The likelihood is not concave, but the size of each curvature still gives a direction that climbs.
        moves = (gradient[:, None, :] @ axes)[:, 0] / sizes.abs().clamp(min=LEAST_CURVATURE)
        step = (axes @ moves.clamp(-LONGEST_MOVE, LONGEST_MOVE)[:, :, None])[:, :, 0] * self.used
        values, waiting = self.values.clone(), torch.arange(len(step), device=step.device)
        for halvings in range(HALVINGS):
            trial = ZipResponses(self.values + step / 2**halvings, self.used).take(waiting)
            climbed = trial._objective(data, shares[waiting]) >= before[waiting] - 1e-13 * before[waiting].abs()
            values[waiting[climbed]] = trial.values[climbed]
            if not len(waiting := waiting[~climbed]):
                break
        return self._replace(values=values)

    def information(self, data: ClusterData, shares: Tensor) -> list[Tensor]:
        """Each cluster's information about its coefficients, were the rows' shares known."""
        return [own[used][:, used] for own, used in zip(self._expansion(data, shares)[2], self.used, strict=True)]

    def scores(self, data: ClusterData, cluster: int) -> Tensor:
        """Each row's gradient in one cluster's coefficients, (rows, coefficients)."""
        rows = self.take(torch.tensor([cluster]))._rows(zip_regression(data))
        structural = rows.structural()
        count, zero = rows.y - (1 - structural) * rows.rate, structural - rows.odds / (1 + rows.odds)
        return torch.cat([count.T * data.design, zero.T * data.zero_design], 1)[:, self.used[cluster]]


class _Rows(NamedTuple):
    """``y`` is (rows,); the Poisson's rate and the odds of a structural zero are (clusters, rows)."""

    y: Tensor
    log_rate: Tensor
    rate: Tensor
    odds: Tensor

    def _zero_odds(self) -> Tensor:
        """For a row with no claim, the odds that its zero is structural; 0 for the others."""
        return (self.odds * (self.y == 0)).mul_(self.rate.clamp(max=2 * PREDICTOR_LIMIT).exp_())

    def structural(self) -> Tensor:
        """The chance that the row is a structural zero, given its count."""
        odds = self._zero_odds()
        return odds / (1 + odds)

    def kernel(self) -> Tensor:
        """The log probability, but for the factorial."""
        # Past the cap in _zero_odds, an inflated zero's probability no longer depends on the rate.
        rate = torch.where((self.y == 0) & (self.odds > 0), self.rate.clamp(max=2 * PREDICTOR_LIMIT), self.rate)
        return ((1 + self._zero_odds()) / (1 + self.odds)).log_().sub_(rate).addcmul_(self.y, self.log_rate)


def _blocks(data: ClusterData) -> Iterator[tuple[slice, ZipRegression]]:
    whole = zip_regression(data)
    for first in range(0, data.n_rows, BLOCK_ROWS):
        yield (at := slice(first, first + BLOCK_ROWS)), whole.take(at)
