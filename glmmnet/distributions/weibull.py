"""The Weibull family."""

from __future__ import annotations

import math

import numpy as np
import torch
from torch import Tensor

from glmmnet.distributions.family import Family, Parameters, Range, Shapes, Volume, average
from glmmnet.distributions.special import gammainc


def log_moments(y: Tensor, share: Tensor | None) -> tuple[Tensor, Tensor]:
    """The mean and standard deviation of log y."""
    centre = average(y.log(), share)
    return centre, average((y.log() - centre).square(), share).sqrt().clamp(min=0.01)


class Weibull(Family):
    """P(Y > y) = exp(-(y / scale) ** shape)."""

    name = "weibull"
    links = ("log",)
    support = "above 0"
    shape_ranges = {"shape": Range(0.02, 1e3)}

    def parameters(self, eta: Tensor, shapes: Shapes, volume: Volume) -> Parameters:
        return {"scale": self.location(eta), "shape": shapes["shape"]}

    def start(self, y: Tensor, volume: Volume, share: Tensor | None = None) -> tuple[Tensor, dict[str, Tensor]]:
        centre, spread = log_moments(y, share)
        shape = math.pi / math.sqrt(6) / spread
        return centre + np.euler_gamma / shape, {"shape": shape}

    def _log_hazard(self, y: Tensor, p: Parameters) -> Tensor:
        return (p["shape"] * (y.log() - p["scale"].log())).clamp(max=600)

    def mean(self, p: Parameters) -> Tensor:
        return p["scale"] * (1 + 1 / p["shape"]).lgamma().exp()

    def variance(self, p: Parameters) -> Tensor:
        return p["scale"].square() * (1 + 2 / p["shape"]).lgamma().exp() - self.mean(p).square()

    def _log_prob(self, y: Tensor, p: Parameters) -> Tensor:
        log_hazard = self._log_hazard(y, p)
        return p["shape"].log() - y.log() + log_hazard - log_hazard.exp()

    def _cdf(self, y: Tensor, p: Parameters) -> Tensor:
        return -(-self._log_hazard(y, p).exp()).expm1()

    def _sf(self, y: Tensor, p: Parameters) -> Tensor:
        return (-self._log_hazard(y, p).exp()).exp()

    def _partial_mean(self, y: Tensor, p: Parameters) -> Tensor:
        return self.mean(p) * gammainc(1 + 1 / p["shape"], self._log_hazard(y, p).exp())

    def sample(self, p: Parameters, rng: np.random.Generator) -> np.ndarray:
        return p["scale"].numpy() * rng.weibull(p["shape"].numpy())

    def standardised(self, eta: Tensor, shapes: Shapes, volume: Volume) -> tuple[Tensor, Tensor] | None:
        return torch.zeros_like(eta), torch.zeros_like(eta)

    def noise(self, eta: Tensor, shapes: Shapes, volume: Volume) -> Tensor:
        return (1 / shapes["shape"]).expand_as(eta)
