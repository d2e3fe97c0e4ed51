"""The point mass at zero."""

from __future__ import annotations

import math

import numpy as np
import torch
from torch import Tensor

from glmmnet.distributions.family import Family, Parameters, Shapes, Volume


class Zero(Family):
    """No claim, for certain. It mixes with counts and with amounts alike, at any volume."""

    name = "zero"
    links = ("identity",)
    support = "0"
    roles = frozenset({"exposure", "weights", "trials"})
    has_zero_mass = True
    has_location = False

    def parameters(self, eta: Tensor, shapes: Shapes, volume: Volume) -> Parameters:
        return {"zero": torch.zeros_like(eta)}

    def start(self, y: Tensor, volume: Volume, share: Tensor | None = None) -> tuple[Tensor, dict[str, Tensor]]:
        return y.new_zeros(()), {}

    def supports(self, y: Tensor, volume: Volume) -> Tensor:
        return y == 0

    def mean(self, p: Parameters) -> Tensor:
        return p["zero"]

    def variance(self, p: Parameters) -> Tensor:
        return p["zero"]

    def _log_prob(self, y: Tensor, p: Parameters) -> Tensor:
        return torch.where(y == 0, p["zero"], -math.inf)

    def _cdf(self, y: Tensor, p: Parameters) -> Tensor:
        return 1 - self._sf(y, p)

    def _sf(self, y: Tensor, p: Parameters) -> Tensor:
        return p["zero"] * y

    def _partial_mean(self, y: Tensor, p: Parameters) -> Tensor:
        return p["zero"] * y

    def sample(self, p: Parameters, rng: np.random.Generator) -> np.ndarray:
        return p["zero"].numpy()
