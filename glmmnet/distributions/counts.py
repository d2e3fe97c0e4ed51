"""What the families of counts share."""

from __future__ import annotations

import math

import torch
from torch import Tensor

from glmmnet.distributions.family import Family, Parameters, Shapes, Volume, average, per, times

# How far weight × average may lie from a whole number, as it does after a round trip through a file.
WHOLE_TOLERANCE = 1e-4
LARGEST_TYPICAL_COUNT = 50


def is_whole(count: Tensor) -> Tensor:
    return (count - count.round()).abs() <= WHOLE_TOLERANCE + 1e-7 * count.abs()


def looks_counted(counts: Tensor, exposure: Tensor | None) -> bool:
    """Whether some values are counts, and not amounts of money that happen to be whole."""
    if not is_whole(counts).all() or (counts < 0).any():
        return False
    if not (claimed := counts > 0).any() or counts[claimed].median() <= LARGEST_TYPICAL_COUNT:
        return True
    # Large counts show themselves by some very small ones, or by varying little more than a Poisson's would.
    few_are_small = (counts[claimed] <= 10).double().mean() < 0.1
    size = times(torch.ones_like(counts), exposure)[claimed]
    expected = size * counts.sum() / size.sum()
    steady = ((counts[claimed] - expected).square() / expected).mean() < 10 and len(counts.unique()) > 2
    # A cost that grows with exposure is zero in many rows.
    return bool(not few_are_small or steady or (exposure is not None and claimed.double().mean() > 0.95))


def claim_rate(y: Tensor, volume: Volume, share: Tensor | None) -> Tensor:
    """Claims per unit of exposure, kept above zero so that its logarithm is finite."""
    weights = volume.weights if share is None else times(share, volume.weights)
    return (average(y, weights) / average(times(torch.ones_like(y), volume.exposure), weights)).clamp(min=1e-10)


class Counts(Family):
    """A family on 0, 1, 2, ... Its underscored methods take whole numbers.

    Where the parameters include ``weights``, the variable is the count divided by them.
    """

    support = "a whole number, 0 or more"
    discrete = True
    has_zero_mass = True
    variance_power = 1.0

    def _floor(self, y: Tensor, p: Parameters) -> Tensor:
        count = times(y, p.get("weights"))
        return torch.where(is_whole(count) & (y >= 0), count.round(), count.floor())

    def supports(self, y: Tensor, volume: Volume) -> Tensor:
        return self._covers(y) & is_whole(times(y, volume.weights))

    def standardised(self, eta: Tensor, shapes: Shapes, volume: Volume) -> tuple[Tensor, Tensor] | None:
        if self.link.name != "log":
            return None
        log_size = times(times(torch.ones_like(eta), volume.weights), volume.exposure).log()
        return eta + log_size, torch.zeros_like(eta)

    def log_prob(self, y: Tensor, p: Parameters) -> Tensor:
        value = super().log_prob(self._floor(y, p), p)
        return torch.where(is_whole(times(y, p.get("weights"))), value, -math.inf)

    def cdf(self, y: Tensor, p: Parameters) -> Tensor:
        return super().cdf(self._floor(y, p), p)

    def sf(self, y: Tensor, p: Parameters) -> Tensor:
        return super().sf(self._floor(y, p), p)

    def partial_mean(self, y: Tensor, p: Parameters) -> Tensor:
        def of_average(count: Tensor, p: Parameters) -> Tensor:
            return per(torch.where(count > 0, self._partial_mean(count.clamp(min=1), p), 0), p.get("weights"))

        return self._guarded(of_average, self._floor(y, p), p, 0.0, self.mean(p))
