"""The Poisson family."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor

from glmmnet.distributions.counts import Counts, claim_rate
from glmmnet.distributions.family import Parameters, Shapes, Volume, per, times
from glmmnet.distributions.power_variance import expected_power
from glmmnet.distributions.special import gammainc, gammaincc


class Poisson(Counts):
    """The count has mean ``rate``: the location, times exposure, times weights."""

    name = "poisson"
    links = ("log", "identity", "sqrt")
    roles = frozenset({"exposure", "weights"})

    def parameters(self, eta: Tensor, shapes: Shapes, volume: Volume) -> Parameters:
        rate = times(self.location(eta), volume.exposure)
        return {"rate": rate} if volume.weights is None else {"rate": rate * volume.weights, "weights": volume.weights}

    def start(self, y: Tensor, volume: Volume, share: Tensor | None = None) -> tuple[Tensor, dict[str, Tensor]]:
        return self.link.forward(claim_rate(y, volume, share)), {}

    def mean(self, p: Parameters) -> Tensor:
        return per(p["rate"], p.get("weights"))

    def variance(self, p: Parameters) -> Tensor:
        return per(self.mean(p), p.get("weights"))

    def _log_prob(self, y: Tensor, p: Parameters) -> Tensor:
        return torch.xlogy(y, p["rate"]) - p["rate"] - (y + 1).lgamma()

    def _cdf(self, y: Tensor, p: Parameters) -> Tensor:
        return gammaincc(y + 1, p["rate"])

    def _sf(self, y: Tensor, p: Parameters) -> Tensor:
        return gammainc(y + 1, p["rate"])

    def _partial_mean(self, y: Tensor, p: Parameters) -> Tensor:
        return p["rate"] * gammaincc(y, p["rate"])

    def sample(self, p: Parameters, rng: np.random.Generator) -> np.ndarray:
        return per(torch.as_tensor(rng.poisson(p["rate"].numpy())).double(), p.get("weights")).numpy()

    def kernel(self, y: Tensor, p: Parameters) -> Tensor:
        return times(y, p.get("weights")) * p["rate"].log() - p["rate"]

    def expected_kernel(
        self, y: Tensor, eta: Tensor, variance: Tensor | None, shapes: Shapes, volume: Volume
    ) -> Tensor:
        if self.link.name != "log":
            return super().expected_kernel(y, eta, variance, shapes, volume)
        return times(y * eta - times(expected_power(eta, variance, 1.0), volume.exposure), volume.weights)

    def log_link_power(self, shapes: Shapes) -> float | None:
        return 1.0 if self.link.name == "log" else None
