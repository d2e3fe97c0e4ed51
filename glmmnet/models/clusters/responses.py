"""Each cluster's regression of the response, as EM and the standard errors need it."""

from __future__ import annotations

from typing import NamedTuple

import torch
from torch import Tensor

from glmmnet.distributions.family import Family, Parameters
from glmmnet.models.clusters.columns import ClusterColumns
from glmmnet.models.clusters.data import ClusterData
from glmmnet.models.clusters.zip_responses import ZipResponses
from glmmnet.solvers.designs import weighted_gram
from glmmnet.solvers.glm import GLMs, fit_glms, step_coefficients, step_shapes
from glmmnet.tables.schema import Rows

STARTING_STEPS = 3
DIFFERENCE = 1e-4


class GLMResponses(NamedTuple):
    """One GLM a cluster, none with a dispersion below ``least_dispersion``."""

    glms: GLMs
    least_dispersion: float

    @classmethod
    def starting(cls, family: Family, least_dispersion: float, data: ClusterData, shares: Tensor) -> GLMResponses:
        rows = data.design, data.observations, shares
        glms = fit_glms(
            GLMs.constant(family, *rows), *rows, least_dispersion=least_dispersion, max_steps=STARTING_STEPS
        )
        return cls(glms, least_dispersion)

    @property
    def coefficients(self) -> list[Tensor]:
        return list(self.glms.coefficients)

    @property
    def n_parameters(self) -> list[int]:
        return [len(own) + len(self.glms.shapes) for own in self.coefficients]

    def take(self, clusters: Tensor) -> GLMResponses:
        return self._replace(glms=self.glms.take(clusters))

    def parameters(self, data: ClusterData, columns: ClusterColumns, table: Rows) -> Parameters:
        offset = data.observations.offset + columns.design.new_levels(table, self.glms.coefficients)
        return self.glms.parameters(data.design, data.observations._replace(offset=offset))

    def log_prob(self, data: ClusterData) -> Tensor:
        return self.glms.log_prob(data.design, data.observations)

    def refitted(self, data: ClusterData, shares: Tensor) -> GLMResponses:
        rows = data.design, data.observations, shares
        glms = step_shapes(step_coefficients(self.glms, *rows)[0], *rows, self.least_dispersion)
        return self._replace(glms=glms)

    def at_floor(self) -> list[bool]:
        if "dispersion" not in self.glms.shapes:
            return [False] * len(self.coefficients)
        return (self.glms.shapes["dispersion"][:, 0] <= self.least_dispersion * (1 + 1e-6)).tolist()

    def information(self, data: ClusterData, shares: Tensor) -> list[Tensor]:
        """Each cluster's information about its coefficients, were the rows' shares known."""
        eta = self.glms.predictor(data.design, data.observations.offset)
        return list(weighted_gram(data.design, shares * self.glms.derivatives(eta, data.observations)[2]))

    def scores(self, data: ClusterData, cluster: int) -> Tensor:
        """Each row's gradient in one cluster's coefficients and log shapes, (rows, parameters)."""
        own, rows = self.glms.take(slice(cluster, cluster + 1)), (data.design, data.observations)
        slope = own.derivatives(own.predictor(data.design, data.observations.offset), data.observations)[1]
        columns = [slope.T * data.design]
        for name, value in own.shapes.items():
            up, down = (own._replace(shapes={**own.shapes, name: value * (1 + d)}) for d in (DIFFERENCE, -DIFFERENCE))
            columns.append((up.log_prob(*rows) - down.log_prob(*rows)).T / (2 * DIFFERENCE))
        return torch.cat(columns, 1)


Responses = GLMResponses | ZipResponses
