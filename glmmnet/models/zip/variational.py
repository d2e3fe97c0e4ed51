"""The paper's variational posterior, Gamma(γ_q + claims, γ_q + expected claims), with one γ_q for all policyholders."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import torch
from scipy import optimize
from torch import Tensor

from glmmnet.models.zip.history import History
from glmmnet.models.zip.quadrature import Kernel

# γ_q is sought within this factor of γ, on the log scale.
SEARCH_WIDTH = 5.0
SCORE_STEPS, SCORE_DRAWS = 100, 16


@dataclass(frozen=True)
class EvidenceBound:
    """The ELBO under the prior Gamma(``shape``, ``shape``), less terms in neither γ nor γ_q.

    ``expected`` is each policyholder's Σ (1 - p) ν.
    """

    history: History
    expected: Tensor
    shape: float

    def _pairs(self, variational_shape: float) -> Iterator[tuple[Kernel, Kernel]]:
        """Batches of the exact posterior's kernel with its approximation's."""
        for levels, exact in self.history.kernels(torch.arange(len(self.history)), self.shape):
            none = exact.zero_rate[:, :0]
            a, b = variational_shape + self.history.claims[levels], variational_shape + self.expected[levels]
            yield exact, Kernel(a, b, none, none)

    def __call__(self, variational_shape: float) -> float:
        total = len(self.history) * (self.shape * math.log(self.shape) - math.lgamma(self.shape))
        for exact, q in self._pairs(variational_shape):
            span = q.span()
            for some, size in exact.batches(span.sizes(q.shape)):
                nodes = q.take(some).nodes(span.take(some), size)
                total += float((nodes.weight * _log_ratio(exact.take(some), q.take(some), nodes.log_theta)).sum())
        return total

    def maximise_by_quadrature(self) -> float:
        centre = math.log(self.shape)
        found = optimize.minimize_scalar(
            lambda log_shape: -self(math.exp(log_shape)),
            bounds=(centre - SEARCH_WIDTH, centre + SEARCH_WIDTH),
            options={"xatol": 1e-4},
        )
        return math.exp(found.x)

    def maximise_by_score_function(self) -> float:
        """The paper's stochastic ascent. Robbins-Monro steps in log γ_q, scaled by q's Fisher information."""
        log_shape = math.log(self.shape)
        for step in range(SCORE_STEPS):
            gradient, information = self._sampled_gradient(math.exp(log_shape))
            move = gradient / max(information * math.exp(log_shape), 1e-300)
            log_shape += min(max(move, -1), 1) * 2 / (step + 2)
        return math.exp(log_shape)

    def _sampled_gradient(self, variational_shape: float) -> tuple[float, float]:
        """Estimates of the ELBO's slope in γ_q, and of the score's variance.

        Each policyholder's score multiplies only its own term, less that term's average, which removes most noise.
        """
        gradient = information = 0.0
        for exact, q in self._pairs(variational_shape):
            for some, draws in exact.batches(torch.full((len(q.shape),), SCORE_DRAWS)):
                gamma = torch.distributions.Gamma(q.shape[some], q.rate[some], validate_args=False)
                theta = gamma.sample((draws,)).T
                score = theta.log() - theta
                score -= score.mean(1, keepdim=True)
                gradient += float((score * _log_ratio(exact.take(some), q.take(some), theta.log())).sum()) / (draws - 1)
                information += float(score.square().sum()) / (draws - 1)
        return gradient, information


def _log_ratio(exact: Kernel, q: Kernel, log_theta: Tensor) -> Tensor:
    """The log of the exact kernel over q's density, (policyholders, points)."""
    log_integral = q.shape.lgamma() - q.shape * q.rate.log()
    return exact.log_density(log_theta) - q.log_density(log_theta) + log_integral[:, None]
