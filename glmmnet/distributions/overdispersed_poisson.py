"""A distribution for the over-dispersed Poisson, which by itself gives only a mean and a variance."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor

from glmmnet.distributions.family import Parameters, Shapes, Volume, per, times
from glmmnet.distributions.negative_binomial import NegativeBinomial


class OverdispersedPoisson(NegativeBinomial):
    """The negative binomial with mean μ and variance φμ, for φ above 1. It is used for prediction alone."""

    name = "poisson"
    roles = frozenset({"exposure", "weights"})

    def parameters(self, eta: Tensor, shapes: Shapes, volume: Volume) -> Parameters:
        mean = times(times(self.location(eta), volume.exposure), volume.weights).clamp(min=1e-300)
        weights = {} if volume.weights is None else {"weights": volume.weights}
        return {"mean": mean, "size": mean / (shapes["dispersion"] - 1), **weights}

    def standardised(self, eta: Tensor, shapes: Shapes, volume: Volume) -> None:
        return None

    def mean(self, p: Parameters) -> Tensor:
        return per(p["mean"], p.get("weights"))

    def variance(self, p: Parameters) -> Tensor:
        return per(self.mean(p) * (1 + p["mean"] / p["size"]), p.get("weights"))

    def sample(self, p: Parameters, rng: np.random.Generator) -> np.ndarray:
        return per(torch.as_tensor(super().sample(p, rng)), p.get("weights")).numpy()
