"""The lognormal family."""

from __future__ import annotations

import torch
from torch import Tensor

from glmmnet.distributions.exponentiated import Exponentiated
from glmmnet.distributions.family import Parameters, Shapes, Volume
from glmmnet.distributions.gaussian import Gaussian


class Lognormal(Exponentiated):
    """log Y is Gaussian, with mean μ and variance φ."""

    name = "lognormal"
    links = ("identity", "log")
    support = "above 0"
    base_type = Gaussian

    @property
    def multiplicative(self) -> bool:
        return self.link.name == "identity"

    def standardised(self, eta: Tensor, shapes: Shapes, volume: Volume) -> tuple[Tensor, Tensor] | None:
        return (torch.zeros_like(eta), torch.zeros_like(eta)) if self.multiplicative else None

    def mean(self, p: Parameters) -> Tensor:
        return (p["mean"] + p["dispersion"] / 2).exp()

    def variance(self, p: Parameters) -> Tensor:
        return self.mean(p).square() * p["dispersion"].expm1()

    def _partial_mean(self, y: Tensor, p: Parameters) -> Tensor:
        z = (y.log() - p["mean"] - p["dispersion"]) / p["dispersion"].sqrt()
        return (p["mean"] + p["dispersion"] / 2 + torch.special.log_ndtr(z)).exp()
