"""The negative binomial family."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor

from glmmnet.distributions.counts import Counts, claim_rate
from glmmnet.distributions.family import Parameters, Range, Shapes, Volume, average, times
from glmmnet.distributions.special import betainc_odds


class NegativeBinomial(Counts):
    """Mean μ and variance μ + φμ²; the usual ``size`` is 1/φ."""

    name = "negative_binomial"
    links = ("log", "identity", "sqrt")
    roles = frozenset({"exposure"})
    shape_ranges = {"dispersion": Range(1e-5, 1e5)}
    orthogonal = True

    def parameters(self, eta: Tensor, shapes: Shapes, volume: Volume) -> Parameters:
        return {"mean": times(self.location(eta), volume.exposure), "size": 1 / shapes["dispersion"]}

    def start(self, y: Tensor, volume: Volume, share: Tensor | None = None) -> tuple[Tensor, dict[str, Tensor]]:
        rate = claim_rate(y, volume, share)
        mean = times(rate.expand_as(y), volume.exposure)
        excess = average((y - mean).square() - mean, share) / average(mean.square(), share)
        return self.link.forward(rate), {"dispersion": excess.clamp(0.01, 10)}

    def mean(self, p: Parameters) -> Tensor:
        return p["mean"]

    def variance(self, p: Parameters) -> Tensor:
        return p["mean"] + p["mean"].square() / p["size"]

    def kernel(self, y: Tensor, p: Parameters) -> Tensor:
        odds = p["mean"] / p["size"]
        return y * odds.log() - (y + p["size"]) * odds.log1p()

    def _log_prob(self, y: Tensor, p: Parameters) -> Tensor:
        return self.kernel(y, p) + ((y + p["size"]).lgamma() - p["size"].lgamma()) - (y + 1).lgamma()

    def _cdf(self, y: Tensor, p: Parameters) -> Tensor:
        return betainc_odds(p["size"], y + 1, p["size"] / p["mean"])

    def _sf(self, y: Tensor, p: Parameters) -> Tensor:
        return betainc_odds(y + 1, p["size"], p["mean"] / p["size"])

    def _partial_mean(self, y: Tensor, p: Parameters) -> Tensor:
        return p["mean"] * betainc_odds(p["size"] + 1, y, p["size"] / p["mean"])

    def sample(self, p: Parameters, rng: np.random.Generator) -> np.ndarray:
        return rng.poisson(rng.gamma(p["size"].numpy(), torch.div(p["mean"], p["size"]).numpy())).astype(float)

    def log_link_power(self, shapes: Shapes) -> float | None:
        return 1.0 if self.link.name == "log" else None
