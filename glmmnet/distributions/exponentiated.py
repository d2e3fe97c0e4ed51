"""What the families share whose logarithm belongs to another family."""

from __future__ import annotations

from typing import Self

import numpy as np
from torch import Tensor

from glmmnet.distributions.family import Family, Free, Parameters, Shapes, Volume


class Exponentiated(Family):
    """Y = exp(X), where X follows ``base``. The link and the dispersion are those of X."""

    base_type: type[Family]
    orthogonal = True

    def __init__(self, link: str | None = None) -> None:
        super().__init__(link)
        self.base = self.base_type(self.link.name)
        self.shape_ranges = self.base.shape_ranges

    @property
    def needs_positive_predictor(self) -> bool:
        return self.base.needs_positive_predictor

    @property
    def multiplicative(self) -> bool:
        return False

    def with_unit(self, unit: float) -> Self:
        family = super().with_unit(unit)
        family.base = self.base.with_unit(unit)
        return family

    def calibrated(self, y: Tensor, volume: Volume) -> Self:
        return super().calibrated(y[y > self.lower].log(), Volume())

    def parameters(self, eta: Tensor, shapes: Shapes, volume: Volume) -> Parameters:
        return self.base.parameters(eta, shapes, volume)

    def constrain(self, free: Free) -> dict[str, Tensor]:
        return self.base.constrain(free)

    def unconstrain(self, shapes: Shapes) -> Tensor:
        return self.base.unconstrain(shapes)

    def start(self, y: Tensor, volume: Volume, share: Tensor | None = None) -> tuple[Tensor, dict[str, Tensor]]:
        return self.base.start(y.log(), volume, share)

    def _log_prob(self, y: Tensor, p: Parameters) -> Tensor:
        return self.base._log_prob(y.log(), p) - y.log()

    def _cdf(self, y: Tensor, p: Parameters) -> Tensor:
        return self.base._cdf(y.log(), p)

    def _sf(self, y: Tensor, p: Parameters) -> Tensor:
        return self.base._sf(y.log(), p)

    def sample(self, p: Parameters, rng: np.random.Generator) -> np.ndarray:
        return np.exp(self.base.sample(p, rng))

    def kernel(self, y: Tensor, p: Parameters) -> Tensor:
        return self.base.kernel(y.log(), p)

    def expected_kernel(
        self, y: Tensor, eta: Tensor, variance: Tensor | None, shapes: Shapes, volume: Volume
    ) -> Tensor:
        return self.base.expected_kernel(y.log(), eta, variance, shapes, volume)

    def noise(self, eta: Tensor, shapes: Shapes, volume: Volume) -> Tensor:
        return self.base.noise(eta, shapes, volume)

    def convolved(self, eta: Tensor, variance: Tensor, shapes: Shapes, volume: Volume) -> Parameters | None:
        return self.base.convolved(eta, variance, shapes, volume)

    def log_link_power(self, shapes: Shapes) -> float | None:
        return self.base.log_link_power(shapes)
