"""The inverse Gaussian family."""

from __future__ import annotations

import math

import numpy as np
import torch
from torch import Tensor

from glmmnet.distributions.family import Parameters
from glmmnet.distributions.links import normal_cdf
from glmmnet.distributions.power_variance import PowerVariance


class InverseGaussian(PowerVariance):
    """Mean μ and variance φμ³; the usual shape λ is 1/φ."""

    name = "inverse_gaussian"
    links = ("log", "identity", "inverse", "sqrt")
    support = "above 0"
    variance_power = 3.0

    def _terms(self, y: Tensor, p: Parameters) -> tuple[Tensor, Tensor]:
        """z and r, where the cdf is Φ(z) + r. The scaled erfc keeps r from overflowing."""
        root = (p["dispersion"] * y).rsqrt()
        z, mirrored = root * (y / p["mean"] - 1), root * (y / p["mean"] + 1)
        return z, (-z.square() / 2).exp() * torch.special.erfcx(mirrored / math.sqrt(2)) / 2

    def _log_prob(self, y: Tensor, p: Parameters) -> Tensor:
        exponent = (y / p["mean"] - 1).square() / (p["dispersion"] * y)
        return -(exponent + (2 * math.pi * p["dispersion"]).log() + 3 * y.log()) / 2

    def _cdf(self, y: Tensor, p: Parameters) -> Tensor:
        z, rest = self._terms(y, p)
        return (normal_cdf(z) + rest).clamp(max=1)

    def _sf(self, y: Tensor, p: Parameters) -> Tensor:
        z, rest = self._terms(y, p)
        return (normal_cdf(-z) - rest).clamp(min=0)

    def _partial_mean(self, y: Tensor, p: Parameters) -> Tensor:
        z, rest = self._terms(y, p)
        return p["mean"] * (normal_cdf(z) - rest).clamp(min=0)

    def sample(self, p: Parameters, rng: np.random.Generator) -> np.ndarray:
        return rng.wald(p["mean"].numpy(), (1 / p["dispersion"]).numpy())
