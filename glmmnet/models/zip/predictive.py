"""A future row's claim count given its policyholder's history, as members of the predictive mixture."""

from __future__ import annotations

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import logsigmoid

from glmmnet.distributions.components import Block
from glmmnet.distributions.negative_binomial import NegativeBinomial
from glmmnet.distributions.poisson import Poisson
from glmmnet.models.zip.history import History
from glmmnet.models.zip.quadrature import Kernel, n_nodes

# Up to this many doubtful zeros, listing every way they could have arisen takes no more members than quadrature.
LISTED_ZEROS = 5
# Nodes are laid out for counts this far above the largest Poisson mean, so that the tail is right as well.
EXTRA_CLAIMS = 10.0
MOST_NODES = 4096


@dataclass(frozen=True)
class AtRisk:
    """The count when the row is not a structural zero. Beside the ``history``, each is (rows,).

    A short history gives an exact mixture of negative binomials, and a long one Poissons at quadrature nodes.
    ``shape`` is the prior's, and a negative entry of ``levels`` is a new policyholder.
    """

    history: History
    levels: Tensor
    shape: Tensor
    log_rate: Tensor
    log_odds: Tensor

    def sizes(self) -> Tensor:
        n_zeros = self.history.n_zeros[self.levels] * (self.levels >= 0)
        sizes, long = 2 ** n_zeros.clamp(max=LISTED_ZEROS), (n_zeros > LISTED_ZEROS).nonzero()[:, 0]
        levels, shape, places = self._policyholders(long)
        reach = shape.new_empty(3, len(levels))
        for some, kernel in self.history.kernels(levels, shape):
            span = kernel.span(EXTRA_CLAIMS)
            reach[:, some] = torch.stack([kernel.shape, span.high - span.low, span.origin + span.high])
        posterior_shape, width, log_top = reach[:, places]
        # A claim sharpens the posterior as one more unit of shape would.
        needed = n_nodes(width, posterior_shape + EXTRA_CLAIMS + (self.log_rate[long] + log_top).exp())
        # Powers of two keep the distinct sizes few, and starting above the listed ones keeps the two kinds apart.
        sizes[long] = 2 ** needed.clamp(2**LISTED_ZEROS + 1, MOST_NODES).log2().ceil().long()
        return sizes

    def block(self, rows: Tensor, size: int) -> Block:
        levels, shape, places = self._policyholders(rows)
        log_weight, theta = shape.new_empty(2, len(levels), size)
        posterior_shape, listed = torch.empty_like(shape), size <= 2**LISTED_ZEROS
        for positions, kernel in self.history.kernels(levels, shape):
            posterior_shape[positions] = kernel.shape
            if listed:
                log_weight[positions], theta[positions] = _gamma_mixture(kernel)
                continue
            for some, _ in kernel.batches(torch.full_like(positions, size)):
                nodes = kernel.take(some).nodes(kernel.take(some).span(EXTRA_CLAIMS), size)
                log_weight[positions[some]], theta[positions[some]] = nodes.log_weight, nodes.theta
        log_weight = log_weight[places].T + logsigmoid(-self.log_odds[rows])
        mean = (theta[places].T * self.log_rate[rows].exp()).clamp(min=1e-300)
        if listed:
            return Block(NegativeBinomial(), log_weight, {"mean": mean, "size": posterior_shape[places]})
        return Block(Poisson(), log_weight, {"rate": mean})

    def _policyholders(self, rows: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The rows' distinct policyholders, their priors' shapes, and each row's place among them."""
        levels, places = self.levels[rows].unique(return_inverse=True)
        return levels, self.shape.new_empty(len(levels)).index_put_((places,), self.shape[rows]), places


def _gamma_mixture(kernel: Kernel) -> tuple[Tensor, Tensor]:
    """The log weight and the mean of the gamma for each subset of the zeros being at risk: (policyholders, 2^zeros)."""
    n_zeros = kernel.zero_rate.shape[1]
    at_risk = (torch.arange(2**n_zeros) >> torch.arange(n_zeros)[:, None] & 1).double()
    added = kernel.zero_rate @ at_risk / kernel.rate[:, None]
    log_weight = -kernel.log_odds @ at_risk - kernel.shape[:, None] * added.log1p()
    return log_weight.log_softmax(1), (kernel.shape / kernel.rate)[:, None] / (1 + added)
