"""The members of a compound distribution. They serve prediction alone, and are never fitted."""

from __future__ import annotations

import numpy as np
from torch import Tensor

from glmmnet.distributions.family import Family, Parameters, Shapes, Volume
from glmmnet.distributions.zero import Zero

LINKS = ("log", "identity")
"""A member's link only tells whether the effects of both parts are factors on the price."""


class NoClaim(Zero):
    links = LINKS  # type: ignore[assignment]


class Cost(Family):
    """A draw from ``base``, times the parameter ``multiple``. The exposure bears on it through the count."""

    name = "compound"
    links = LINKS
    support = "above 0"
    roles = frozenset({"exposure"})
    has_location = False
    variance_power = 1.5

    def __init__(self, base: Family, link: str) -> None:
        super().__init__(link)
        self.base = base

    def parameters(self, eta: Tensor, shapes: Shapes, volume: Volume) -> Parameters:
        return self.base.parameters(eta, shapes, volume) | {"multiple": eta.new_ones(())}

    def start(self, y: Tensor, volume: Volume, share: Tensor | None = None) -> tuple[Tensor, dict[str, Tensor]]:
        return self.base.start(y, volume, share)

    def mean(self, p: Parameters) -> Tensor:
        return p["multiple"] * self.base.mean(p)

    def variance(self, p: Parameters) -> Tensor:
        return p["multiple"].square() * self.base.variance(p)

    def _log_prob(self, y: Tensor, p: Parameters) -> Tensor:
        return self.base.log_prob(y / p["multiple"], p) - p["multiple"].log()

    def _cdf(self, y: Tensor, p: Parameters) -> Tensor:
        return self.base.cdf(y / p["multiple"], p)

    def _sf(self, y: Tensor, p: Parameters) -> Tensor:
        return self.base.sf(y / p["multiple"], p)

    def _partial_mean(self, y: Tensor, p: Parameters) -> Tensor:
        return p["multiple"] * self.base.partial_mean(y / p["multiple"], p)

    def sample(self, p: Parameters, rng: np.random.Generator) -> np.ndarray:
        return p["multiple"].numpy() * self.base.sample(p, rng)
