"""The normal prior."""

from __future__ import annotations

import math
from dataclasses import dataclass

from torch import Tensor

from glmmnet.priors.prior import Prior


@dataclass(frozen=True)
class Normal(Prior):
    """Independent normal effects, which is the default. ``sd`` is on the link scale; None learns it.

    >>> import glmmnet
    >>> prior = glmmnet.priors.Normal(sd=0.2)
    >>> model = glmmnet.GAMM(family="poisson", groups=["postcode"], prior=prior)
    """

    sd: float | None = None

    def log_density(self, square: Tensor) -> Tensor:
        return (square + math.log(2 * math.pi)) / -2

    def precision(self, square: Tensor) -> Tensor:
        return square.new_ones(())
