"""EM for a cluster-weighted model, with squared extrapolation and Aitken's stopping rule."""

from __future__ import annotations

import math
from typing import NamedTuple

import torch
from torch import Tensor

from glmmnet.errors import FitError
from glmmnet.models.clusters.covariates import LEAST_SIZE, Gaussians, level_chances, level_log_prob
from glmmnet.models.clusters.data import ClusterData
from glmmnet.models.clusters.responses import Responses

# Below this a share is nothing, and exp() and products of it are slow.
LEAST_LOG_SHARE = -100.0
STRIDE_GROWTH = 4.0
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

    def refitted(self, data: ClusterData, shares: Tensor) -> Clusters:
        return Clusters.of(data, shares, self.gaussians, self.responses.refitted(data, shares))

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

    def degenerate(self, data: ClusterData) -> bool:
        """Whether the likelihood owes its height to a floor or to a handful of rows, and so cannot be compared."""
        flat = self.gaussians.at_floor() & ~data.numbers.rounded
        return bool(flat.any() or self.too_small(data).any() or any(self.responses.at_floor()))

    def n_parameters(self, data: ClusterData) -> int:
        means = len(data.numbers.values)
        covariates = means + int(data.numbers.linked.triu().sum()) + sum(count - 1 for count in data.n_levels)
        return len(self.weights) * (1 + covariates) - 1 + sum(self.responses.n_parameters)


class Fit(NamedTuple):
    """Parameters with their E-step. ``trace`` is the log-likelihood after each EM step so far, the latest last."""

    clusters: Clusters
    log_shares: Tensor
    trace: tuple[float, ...]
    converged: bool = False

    @classmethod
    def at(cls, clusters: Clusters, data: ClusterData, earlier: tuple[float, ...] = ()) -> Fit:
        """The E-step."""
        joint = clusters.covariate_log_prob(data) + clusters.responses.log_prob(data)
        top = joint.amax(0)
        joint = joint.sub_(top).clamp_(min=LEAST_LOG_SHARE)
        log_total = joint.exp().sum(0).log_()
        return cls(clusters, joint.sub_(log_total), (*earlier, float(top.sum() + log_total.sum())))

    @classmethod
    def starting(cls, data: ClusterData, shares: Tensor, responses: Responses) -> Fit:
        return cls.at(Clusters.of(data, shares, Gaussians.pooled(data.numbers, len(shares)), responses), data)

    @property
    def log_likelihood(self) -> float:
        return self.trace[-1]

    @property
    def shares(self) -> Tensor:
        """The responsibilities, (clusters, rows)."""
        return self.log_shares.exp()

    def stepped(self, data: ClusterData, shares: Tensor | None = None) -> Fit:
        return Fit.at(self.clusters.refitted(data, self.shares if shares is None else shares), data, self.trace)


@torch.no_grad()
def run_em(fit: Fit, data: ClusterData, tolerance: float, max_steps: int) -> Fit:
    """Climb until less than ``tolerance`` nats are left to gain, or the trace is ``max_steps`` long.

    Each round takes two EM steps and then leaps along their path. A leap that would lower the likelihood is dropped.
    """
    longest_stride = STRIDE_GROWTH
    while len(fit.trace) < max_steps:
        first = fit.stepped(data)
        second = first.stepped(data)
        if not math.isfinite(second.log_likelihood):
            raise FitError("The fit diverged: its likelihood is no longer finite. Check the data for extreme values.")
        shares, stride = _extrapolated(fit, first, second, longest_stride)
        leap = second.stepped(data, shares) if stride > 1 else second
        if leap.log_likelihood < second.log_likelihood:
            # A leap along a curved ridge lands beside it, and one more step often regains it further up.
            leap = leap._replace(trace=second.trace).stepped(data)
        if leap.log_likelihood >= second.log_likelihood:
            longest_stride = max(longest_stride, stride * STRIDE_GROWTH)
        else:
            leap, longest_stride = second, max(stride / STRIDE_GROWTH, 2)
        left = max(aitken_gap(*second.trace[-3:]), leap.log_likelihood - fit.log_likelihood)
        if left < tolerance or second.log_likelihood - fit.log_likelihood < 1e-12 * data.n_rows:
            return leap._replace(converged=True)
        fit = leap
    return fit._replace(converged=False)


def aitken_gap(first: float, second: float, third: float) -> float:
    """How far the limit of three successive log-likelihoods lies above the last; infinite if they do not slow."""
    earlier, later = second - first, third - second
    if later <= 0:
        return 0.0
    return later * later / (earlier - later) if later < earlier else math.inf


def _extrapolated(start: Fit, first: Fit, second: Fit, longest_stride: float) -> tuple[Tensor, float]:
    """SQUAREM on the log responsibilities. An M-step from any responsibilities gives valid parameters."""
    change = first.log_shares - start.log_shares
    bend = second.log_shares - first.log_shares - change
    weight = second.shares
    ratio = (weight * change.square()).sum() / (weight * bend.square()).sum().clamp(min=1e-300)
    stride = min(float(ratio.sqrt()), longest_stride)
    log_shares = (start.log_shares + 2 * stride * change + stride**2 * bend).log_softmax(0)
    return log_shares.clamp_(min=LEAST_LOG_SHARE).exp_(), stride
