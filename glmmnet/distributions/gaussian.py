"""The Gaussian family."""

from __future__ import annotations

import math

import numpy as np
import torch
from torch import Tensor

from glmmnet.distributions.family import Family, Parameters, Shapes, Volume, per
from glmmnet.distributions.links import normal_cdf
from glmmnet.distributions.power_variance import PowerVariance


class Gaussian(PowerVariance):
    """Mean μ and variance φ."""

    name = "gaussian"
    links = ("identity", "log")
    support = "a finite number"
    lower = -math.inf
    variance_power = 0.0

    def _z(self, y: Tensor, p: Parameters) -> Tensor:
        return (y - p["mean"]) / p["dispersion"].sqrt()

    def _log_prob(self, y: Tensor, p: Parameters) -> Tensor:
        return self.kernel(y, p) - (2 * math.pi * p["dispersion"]).log() / 2

    def _cdf(self, y: Tensor, p: Parameters) -> Tensor:
        return normal_cdf(self._z(y, p))

    def _sf(self, y: Tensor, p: Parameters) -> Tensor:
        return normal_cdf(-self._z(y, p))

    def _partial_mean(self, y: Tensor, p: Parameters) -> Tensor:
        return p["mean"] * self._cdf(y, p) - p["dispersion"] * self._log_prob(y, p).exp()

    def sample(self, p: Parameters, rng: np.random.Generator) -> np.ndarray:
        return rng.normal(p["mean"].numpy(), p["dispersion"].sqrt().numpy())

    def crps(self, y: Tensor, p: Parameters) -> Tensor:
        from properscoring import crps_gaussian

        return torch.as_tensor(crps_gaussian(y.numpy(), p["mean"].numpy(), p["dispersion"].sqrt().numpy()))

    def kernel(self, y: Tensor, p: Parameters) -> Tensor:
        return (y - p["mean"]).square() / (-2 * p["dispersion"])

    def expected_kernel(
        self, y: Tensor, eta: Tensor, variance: Tensor | None, shapes: Shapes, volume: Volume
    ) -> Tensor:
        if self.link.name != "identity":
            return Family.expected_kernel(self, y, eta, variance, shapes, volume)
        squares = (y - eta).square() if variance is None else (y - eta).square() + variance
        return squares / per(-2 * shapes["dispersion"], volume.weights)

    def noise(self, eta: Tensor, shapes: Shapes, volume: Volume) -> Tensor:
        p = self.parameters(eta, shapes, volume)
        return p["dispersion"].sqrt() / (p["mean"] if self.link.name == "log" else torch.ones_like(eta))

    def convolved(self, eta: Tensor, variance: Tensor, shapes: Shapes, volume: Volume) -> Parameters | None:
        if self.link.name != "identity":
            return None
        return {"mean": eta, "dispersion": per(shapes["dispersion"], volume.weights) + variance}

    def standardised(self, eta: Tensor, shapes: Shapes, volume: Volume) -> None:
        return None

    def log_link_power(self, shapes: Shapes) -> None:
        return None
