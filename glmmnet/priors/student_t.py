"""Student's t prior."""

from __future__ import annotations

import math
from dataclasses import dataclass

from torch import Tensor

from glmmnet.errors import require_number
from glmmnet.priors.prior import Prior


@dataclass(frozen=True)
class StudentT(Prior):
    """For a group in which a few levels lie far from the rest. Those are shrunk less, and the others more.

    df: the degrees of freedom; fewer give heavier tails.
    sd: the scale, on the link scale. None learns it.

    Under a log link this prior has an infinite mean, so a new level is priced under a normal with the fitted effects'
    variance.

    >>> import glmmnet
    >>> prior = glmmnet.priors.StudentT(df=3)
    >>> model = glmmnet.GAMM(family="poisson", groups=["postcode"], prior=prior)
    """

    df: float = 4
    sd: float | None = None

    heavy_tailed = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("StudentT's df", self.df, above=0)

    def log_density(self, square: Tensor) -> Tensor:
        constant = math.lgamma((self.df + 1) / 2) - math.lgamma(self.df / 2) - math.log(self.df * math.pi) / 2
        return constant - (self.df + 1) / 2 * (square / self.df).log1p()
