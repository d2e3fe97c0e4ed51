"""The Burr (type XII) family."""

from __future__ import annotations

import math

import numpy as np
import torch
from torch import Tensor

from glmmnet.distributions.family import Family, Parameters, Range, Shapes, Volume
from glmmnet.distributions.weibull import log_moments

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)


class Burr(Family):
    """P(Y > y) = (1 + (y / scale) ** shape) ** -tail. Moments exist below the order shape × tail."""

    name = "burr"
    links = ("log",)
    support = "above 0"
    shape_ranges = {"shape": Range(0.02, 1e3), "tail": Range(0.01, 1e3)}

    def parameters(self, eta: Tensor, shapes: Shapes, volume: Volume) -> Parameters:
        return {"scale": self.location(eta), "shape": shapes["shape"], "tail": shapes["tail"]}

    def start(self, y: Tensor, volume: Volume, share: Tensor | None = None) -> tuple[Tensor, dict[str, Tensor]]:
        centre, spread = log_moments(y, share)
        return centre, {"shape": math.pi / math.sqrt(3) / spread, "tail": torch.ones_like(centre)}

    def _log_odds(self, y: Tensor, p: Parameters) -> Tensor:
        return p["shape"] * (y.log() - p["scale"].log())

    @staticmethod
    def _log_sf(log_odds: Tensor, p: Parameters) -> Tensor:
        return p["tail"] * torch.nn.functional.logsigmoid(-log_odds)

    def _moment(self, order: int, p: Parameters) -> Tensor:
        ratio = order / p["shape"]
        log_value = (1 + ratio).lgamma() + (p["tail"] - ratio).lgamma() - p["tail"].lgamma()
        return torch.where(p["tail"] > ratio, p["scale"] ** order * log_value.exp(), math.inf)

    def mean(self, p: Parameters) -> Tensor:
        return self._moment(1, p)

    def variance(self, p: Parameters) -> Tensor:
        second = self._moment(2, p)
        return torch.where(second.isfinite(), second - self.mean(p).square(), math.inf)

    def _log_density_of_log_odds(self, log_odds: Tensor, p: Parameters) -> Tensor:
        return p["tail"].log() + torch.nn.functional.logsigmoid(log_odds) + self._log_sf(log_odds, p)

    def _log_prob(self, y: Tensor, p: Parameters) -> Tensor:
        return self._log_density_of_log_odds(self._log_odds(y, p), p) + p["shape"].log() - y.log()

    def _cdf(self, y: Tensor, p: Parameters) -> Tensor:
        return -self._log_sf(self._log_odds(y, p), p).expm1()

    def _sf(self, y: Tensor, p: Parameters) -> Tensor:
        return self._log_sf(self._log_odds(y, p), p).exp()

    def _partial_mean(self, y: Tensor, p: Parameters) -> Tensor:
        # The incomplete beta form needs a finite mean. In the log odds t the integrand is smooth, and exactly
        # exponential beyond t = 40, so Gauss-Legendre panels and one closed form serve every tail.
        top = self._log_odds(y, p)
        end = top.clamp(max=40)
        begin = end.minimum(-p["tail"].log().clamp(min=0)) - 32
        width, total = (end - begin) / 8, torch.zeros_like(end)
        for panel in range(8):
            for node, weight in zip(_NODES, _WEIGHTS, strict=True):
                t = begin + width * (panel + (node + 1) / 2)
                total = total + weight / 2 * width * (t / p["shape"] + self._log_density_of_log_odds(t, p)).exp()
        growth, rest = 1 / p["shape"] - p["tail"], top - end
        span = torch.where(growth == 0, rest, (growth * rest).expm1() / growth)
        return p["scale"] * (total + torch.where(rest > 0, p["tail"] * (growth * end).exp() * span, 0))

    def sample(self, p: Parameters, rng: np.random.Generator) -> np.ndarray:
        odds = np.expm1(rng.exponential(size=p["tail"].shape) / p["tail"].numpy())
        return p["scale"].numpy() * odds ** (1 / p["shape"].numpy())

    def standardised(self, eta: Tensor, shapes: Shapes, volume: Volume) -> tuple[Tensor, Tensor] | None:
        return torch.zeros_like(eta), torch.zeros_like(eta)

    def noise(self, eta: Tensor, shapes: Shapes, volume: Volume) -> Tensor:
        return (1 / shapes["shape"]).expand_as(eta)
