"""Zero inflation of any non-negative family."""

from __future__ import annotations

import math
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from glmmnet.distributions.family import (
    Family,
    Free,
    Parameters,
    Range,
    Shapes,
    Volume,
    average,
    times,
    tweedie_deviance,
)
from glmmnet.errors import InputError

INFLATION = Range(0.0, 1.0, logistic=True)


class ZeroInflated(Family):
    """Zero with probability ``inflation``, and otherwise a draw from ``base``.

    Exposure goes to a base that can use it. For an amount that cannot, it is the power of the inflation, which is
    the chance of zero over the exposure ``period``. That is set from the data, so no fit depends on the unit of time.
    """

    has_zero_mass = True

    def __init__(self, base: Family, period: float = 1.0) -> None:
        if base.lower < 0 or base.name == "zero":
            raise InputError(f"The {base.name} family cannot be zero-inflated. Choose a count or a positive amount.")
        self.base, self.link, self.links, self.unit = base, base.link, base.links, base.unit
        self.period, self.hurdle = period, not base.has_zero_mass
        self.orthogonal = self.hurdle and base.orthogonal
        self.name = f"zi_{base.name}"
        self.support = base.support if base.has_zero_mass else f"0, or {base.support}"
        self.discrete, self.has_location = base.discrete, base.has_location
        self.roles = base.roles if base.has_zero_mass else frozenset({"exposure"})
        self.roles -= {"weights"}
        self.shape_ranges = {**base.shape_ranges, "inflation": INFLATION}

    def spec(self) -> dict[str, Any]:
        return {**self.base.spec(), "family": self.name} | ({} if self.period == 1 else {"period": self.period})

    def to_state(self) -> dict[str, Any]:
        return self.spec() if self.base.built_in else {"base": self.base.to_state(), "period": self.period}

    @property
    def needs_positive_predictor(self) -> bool:
        return self.base.needs_positive_predictor

    @property
    def multiplicative(self) -> bool:
        return self.base.multiplicative

    def with_unit(self, unit: float) -> Self:
        return type(self)(self.base.with_unit(unit), self.period)

    def calibrated(self, y: Tensor, volume: Volume) -> Self:
        # Nine rows in ten have no more exposure than this, which in most portfolios is one year.
        exposure = volume.exposure if self.hurdle else None
        period = 1.0 if exposure is None else float(exposure.kthvalue(math.ceil(0.9 * len(exposure))).values)
        return type(self)(self.base.calibrated(y[y > 0], self.base_volume(volume).take(y > 0)), period)

    def base_volume(self, volume: Volume) -> Volume:
        """The part of the volume that goes to the base."""
        return volume if self.base.has_zero_mass else Volume()

    def refuse_unusable_roles(self, volume: Volume) -> None:
        super().refuse_unusable_roles(volume)
        self.base.refuse_unusable_roles(self.base_volume(volume))

    def constrain(self, free: Free) -> dict[str, Tensor]:
        return {**self.base.constrain(free[:-1]), "inflation": INFLATION.constrain(free[-1])}

    def unconstrain(self, shapes: Shapes) -> Tensor:
        free = INFLATION.unconstrain(shapes["inflation"])[None]
        return torch.cat([self.base.unconstrain(shapes), free]) if self.base.shape_ranges else free

    def parameters(self, eta: Tensor, shapes: Shapes, volume: Volume) -> Parameters:
        inflation = shapes["inflation"]
        if self.hurdle and (volume.exposure is not None or self.period != 1):
            inflation = inflation ** ((1 if volume.exposure is None else volume.exposure) / self.period)
            inflation = inflation.clamp(1e-300, 1 - 1e-15)
        return {**self.base.parameters(eta, shapes, self.base_volume(volume)), "inflation": inflation}

    def start(self, y: Tensor, volume: Volume, share: Tensor | None = None) -> tuple[Tensor, dict[str, Tensor]]:
        zeros, base_volume = average((y == 0).to(y.dtype), share), self.base_volume(volume)
        if self.base.has_zero_mass:
            # Half of the zeros are taken to be structural.
            eta, shapes = self.base.start(y, base_volume, times(1 - (y == 0).to(y.dtype) / 2, share))
            zeros = zeros / 2
        elif (claimed := y > 0).any():
            eta, shapes = self.base.start(y[claimed], base_volume, None if share is None else share[claimed] + 1e-12)
            zeros = zeros if volume.exposure is None else zeros ** (self.period / average(volume.exposure, share))
        else:
            raise InputError(f"Every target is 0, so the {self.name} family has no amounts to learn from.")
        return eta, {**shapes, "inflation": zeros.clamp(1e-4, 1 - 1e-4)}

    def supports(self, y: Tensor, volume: Volume) -> Tensor:
        return (y == 0) | self.base.supports(y, self.base_volume(volume))

    def mean(self, p: Parameters) -> Tensor:
        return (1 - p["inflation"]) * self.base.mean(p)

    def variance(self, p: Parameters) -> Tensor:
        return (1 - p["inflation"]) * (self.base.variance(p) + p["inflation"] * self.base.mean(p).square())

    def _log_prob(self, y: Tensor, p: Parameters) -> Tensor:
        drawn = torch.log1p(-p["inflation"]) + self.base.log_prob(y, p)
        structural = torch.where(y == 0, p["inflation"].log(), -math.inf)
        if not self.base.has_zero_mass:
            return torch.where(y == 0, structural, drawn)
        return torch.logaddexp(structural, drawn)

    def _cdf(self, y: Tensor, p: Parameters) -> Tensor:
        return p["inflation"] + (1 - p["inflation"]) * self.base.cdf(y, p)

    def _sf(self, y: Tensor, p: Parameters) -> Tensor:
        return (1 - p["inflation"]) * self.base.sf(y, p)

    def _partial_mean(self, y: Tensor, p: Parameters) -> Tensor:
        return (1 - p["inflation"]) * self.base.partial_mean(y, p)

    def sample(self, p: Parameters, rng: np.random.Generator) -> np.ndarray:
        return np.where(rng.random(p["inflation"].shape) < p["inflation"].numpy(), 0.0, self.base.sample(p, rng))

    def deviance(self, y: Tensor, mean: Tensor, p: Parameters) -> Tensor:
        return self.base.deviance(y, mean, p) if self.base.has_zero_mass else tweedie_deviance(y, mean, 1.5)

    def expected_kernel(
        self, y: Tensor, eta: Tensor, variance: Tensor | None, shapes: Shapes, volume: Volume
    ) -> Tensor:
        if not self.hurdle:
            return super().expected_kernel(y, eta, variance, shapes, volume)
        return self.base.expected_kernel(self._amounts(y), eta, variance, shapes, Volume()) * (y > 0)

    def _amounts(self, y: Tensor) -> Tensor:
        """With a value that the base can produce in place of each zero."""
        return torch.where(y > 0, y, self.base.lower + self.base.unit)

    def informative(self, y: Tensor) -> Tensor | None:
        return y > 0 if self.hurdle else None

    def pearson_squares(self, y: Tensor, eta: Tensor, shapes: Shapes, volume: Volume) -> Tensor:
        if not self.hurdle:
            return super().pearson_squares(y, eta, shapes, volume)
        return self.base.pearson_squares(self._amounts(y), eta, shapes, Volume()) * (y > 0)

    def noise(self, eta: Tensor, shapes: Shapes, volume: Volume) -> Tensor:
        return self.base.noise(eta, shapes, self.base_volume(volume))

    def convolved(self, eta: Tensor, variance: Tensor, shapes: Shapes, volume: Volume) -> Parameters | None:
        member = self.base.convolved(eta, variance, shapes, self.base_volume(volume))
        return None if member is None else {**self.parameters(eta, shapes, volume), **member}
