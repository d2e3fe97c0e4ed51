"""A Poisson regression for each cluster, which may be zero-inflated, with all clusters stepped together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from glmmnet.distributions.family import Parameters
from glmmnet.distributions.poisson import Poisson
from glmmnet.models.clusters.columns import ClusterColumns
from glmmnet.models.clusters.data import ClusterData
from glmmnet.solvers import newton
from glmmnet.solvers.few_claims import guarding_precision
from glmmnet.solvers.zip_regression import ZipRegression
from glmmnet.tables.schema import Rows

STARTING_STEPS = 3


def zip_regression(data: ClusterData, zero_terms: list[int] | None = None) -> ZipRegression:
    """The regression whose zero part has these columns of the zero design, or all. With none it is a Poisson."""
    y, volume, offset = data.observations[:3]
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
    def of(cls, data: ClusterData, coefficients: Sequence[Tensor], terms: Sequence[list[int]]) -> ZipResponses:
        """From each cluster's ``ZipRegression`` coefficients, and the columns of ``values`` that they fill."""
        count = data.design.shape[1]
        used = data.design.new_zeros(len(coefficients), count + data.zero_design.shape[1], dtype=torch.bool)
        for own, kept in zip(used, terms, strict=True):
            own[kept] = True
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

    def _regression(self, data: ClusterData) -> ZipRegression:
        return replace(zip_regression(data), inflated=self.used[:, data.design.shape[1]])

    def parameters(self, data: ClusterData, columns: ClusterColumns, table: Rows) -> Parameters:
        count, zero = self.values.split([data.design.shape[1], data.zero_design.shape[1]], 1)
        regression = self._regression(data)
        rows = replace(regression, offset=regression.offset + columns.design.new_levels(table, count)).rows(self.values)
        rows = rows._replace(odds=rows.odds * columns.zero_design.new_levels(table, zero).exp())
        # The family needs the chance of being at risk to stay above zero.
        return {"rate": rows.rate, "inflation": rows.chances()[1].clamp(max=1 - 1e-15)}

    def log_prob(self, data: ClusterData) -> Tensor:
        return self._regression(data).log_likelihoods(self.values)

    def refitted(self, data: ClusterData, shares: Tensor) -> ZipResponses:
        """One Newton step on the zero-inflated likelihood itself."""
        regression = self._regression(data)
        precision = guarding_precision(Poisson(), data.observations, data.design.shape[1], shares)
        precision = torch.nn.functional.pad(precision, (0, data.zero_design.shape[1]))
        here = regression.expansion(self.values, shares).penalised(self.values, precision).restricted(self.used)

        def value(at: Tensor) -> Tensor:
            return (shares * regression.log_likelihoods(at)).sum(1) - (precision * at.square()).sum(1) / 2

        values, _ = newton.step(self.values, here, value)
        return self._replace(values=values * self.used)

    def information(self, data: ClusterData, shares: Tensor) -> list[Tensor]:
        """Each cluster's information about its coefficients, were the rows' shares known."""
        whole = self._regression(data).expansion(self.values, shares).information
        return [own[used][:, used] for own, used in zip(whole, self.used, strict=True)]

    def scores(self, data: ClusterData, cluster: int) -> Tensor:
        """Each row's gradient in one cluster's coefficients, (rows, coefficients)."""
        own = self.take(torch.tensor([cluster]))
        rows = own._regression(data).rows(own.values)
        structural, inflation = rows.chances()
        count, zero = rows.y - (1 - structural) * rows.rate, structural - inflation
        return torch.cat([count.T * data.design, zero.T * data.zero_design], 1)[:, self.used[cluster]]
