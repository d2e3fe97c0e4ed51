"""The loggamma family."""

from __future__ import annotations

import math

import torch
from torch import Tensor

from glmmnet.distributions.exponentiated import Exponentiated
from glmmnet.distributions.family import Parameters
from glmmnet.distributions.gamma import Gamma
from glmmnet.distributions.special import hyp1f1, log_gammainc


class Loggamma(Exponentiated):
    """log Y is gamma, with mean μ and shape 1/φ. The k-th moment exists only while kμφ < 1."""

    name = "loggamma"
    links = ("log", "identity")
    support = "above 1"
    lower = 1.0
    base_type = Gamma

    def _moment(self, order: int, p: Parameters) -> Tensor:
        tilt = order * p["mean"] * p["dispersion"]
        return torch.where(tilt < 1, (-torch.log1p(-tilt) / p["dispersion"]).exp(), math.inf)

    def mean(self, p: Parameters) -> Tensor:
        return self._moment(1, p)

    def variance(self, p: Parameters) -> Tensor:
        second = self._moment(2, p)
        return torch.where(second.isfinite(), second - self.mean(p).square(), math.inf)

    def _partial_mean(self, y: Tensor, p: Parameters) -> Tensor:
        shape, scale = 1 / p["dispersion"], p["mean"] * p["dispersion"]
        x = y.log() * (1 / scale - 1)
        light = log_gammainc(shape, x.clamp(min=0)) - shape * torch.log1p(-scale)
        kummer = hyp1f1(torch.ones_like(x), shape + 1, x.clamp(max=0)).log()
        heavy = shape * (y.log() / scale).log() - (shape + 1).lgamma() - x + kummer
        return torch.where(scale < 1, light, heavy).exp()
