"""A cluster-weighted model's parameters, and their E and M steps."""

from __future__ import annotations

from typing import NamedTuple

from torch import Tensor

from glmmnet.models.clusters.covariates import LEAST_SIZE, Gaussians, level_chances, level_log_prob
from glmmnet.models.clusters.data import ClusterData
from glmmnet.models.clusters.responses import Responses
from glmmnet.solvers.em import Fit

LEAST_ROWS_A_PARAMETER = 2


class Clusters(NamedTuple):
    """The parameters. ``weights`` is (clusters,), and each of ``chances`` is (clusters, levels)."""

    weights: Tensor
    gaussians: Gaussians
    chances: list[Tensor]
    responses: Responses

    @classmethod
    def of(cls, data: ClusterData, shares: Tensor, gaussians: Gaussians, responses: Responses) -> Clusters:
        """The M-step of the weights and the covariates. The earlier ``gaussians`` fill in the blanks."""
        sizes = shares.sum(1) + LEAST_SIZE
        chances = [level_chances(*category, shares) for category in zip(data.codes, data.n_levels, strict=True)]
        return cls(sizes / sizes.sum(), gaussians.refitted(data.numbers, shares), chances, responses)

    def take(self, clusters: Tensor) -> Clusters:
        gaussians = Gaussians(*(part[clusters] for part in self.gaussians))
        chances = [own[clusters] for own in self.chances]
        weights = self.weights[clusters] / self.weights[clusters].sum()
        return Clusters(weights, gaussians, chances, self.responses.take(clusters))

    def covariate_log_prob(self, data: ClusterData) -> Tensor:
        """The log of each cluster's weight times its density of each row's covariates, (clusters, rows)."""
        total = self.gaussians.log_prob(data.numbers) + self.weights.log()[:, None]
        for codes, chances in zip(data.codes, self.chances, strict=True):
            total += level_log_prob(codes, chances)
        return total

    def too_small(self, data: ClusterData) -> Tensor:
        """Which clusters have too few rows for their regression or their covariance."""
        needed = self.weights.new_tensor(self.responses.n_parameters).clamp(min=len(data.numbers.values) + 1)
        return self.weights * data.n_rows < LEAST_ROWS_A_PARAMETER * needed

    def n_parameters(self, data: ClusterData) -> int:
        means = len(data.numbers.values)
        covariates = means + int(data.numbers.linked.triu().sum()) + sum(count - 1 for count in data.n_levels)
        return len(self.weights) * (1 + covariates) - 1 + sum(self.responses.n_parameters)


class ClusterSteps(NamedTuple):
    """The model as EM sees it."""

    data: ClusterData

    def log_joint(self, parameters: Clusters) -> Tensor:
        return parameters.covariate_log_prob(self.data) + parameters.responses.log_prob(self.data)

    def maximise(self, parameters: Clusters, shares: Tensor) -> Clusters:
        return Clusters.of(self.data, shares, parameters.gaussians, parameters.responses.refitted(self.data, shares))

    def collapsed(self, parameters: Clusters) -> bool:
        flat = parameters.gaussians.at_floor() & ~self.data.numbers.rounded
        return bool(flat.any() or parameters.too_small(self.data).any() or any(parameters.responses.at_floor()))


ClusterFit = Fit[Clusters]


def fit_at(clusters: Clusters, data: ClusterData) -> ClusterFit:
    return Fit.at(ClusterSteps(data), clusters)


def starting_fit(data: ClusterData, shares: Tensor, responses: Responses) -> ClusterFit:
    return fit_at(Clusters.of(data, shares, Gaussians.pooled(data.numbers, len(shares)), responses), data)
