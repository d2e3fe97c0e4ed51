"""The Pareto (type I) family."""

from __future__ import annotations

import math
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from glmmnet.distributions.family import Family, Parameters, Range, Shapes, Volume, average
from glmmnet.errors import require_number


class Pareto(Family):
    """P(Y > y) = (threshold / y) ** tail, from the threshold up.

    The threshold is the scale. Without one it is the smallest positive target, its maximum-likelihood estimate.
    """

    name = "pareto"
    links = ("log",)
    shape_ranges = {"tail": Range(0.01, 1e3)}
    has_location = False

    def __init__(self, link: str | None = None, threshold: float | None = None) -> None:
        super().__init__(link)
        if threshold is not None:
            require_number("The Pareto threshold", threshold, above=0)
        self.threshold = threshold
        self.lower = float(threshold or 0)
        self.support = "above 0" if threshold is None else f"{threshold:g} or more"

    @property
    def multiplicative(self) -> bool:
        return False

    def spec(self) -> dict[str, Any]:
        return {**super().spec(), "threshold": self.threshold}

    def calibrated(self, y: Tensor, volume: Volume) -> Self:
        if self.threshold is None and (y > 0).any():
            return type(self)(threshold=float(y[y > 0].min()))
        return self

    def _covers(self, y: Tensor) -> Tensor:
        return (y >= self.lower) & (y > 0) & y.isfinite()

    def parameters(self, eta: Tensor, shapes: Shapes, volume: Volume) -> Parameters:
        return {"tail": shapes["tail"] * torch.ones_like(eta)}

    def start(self, y: Tensor, volume: Volume, share: Tensor | None = None) -> tuple[Tensor, dict[str, Tensor]]:
        above = y >= self.lower
        excess = average(self._excess(y[above]), None if share is None else share[above])
        return y.new_tensor(math.log(self.lower)), {"tail": (1 / excess).nan_to_num(1).clamp(0.01, 1e3)}

    def _excess(self, y: Tensor) -> Tensor:
        return (y / self.lower).log()

    def mean(self, p: Parameters) -> Tensor:
        return torch.where(p["tail"] > 1, self.lower * p["tail"] / (p["tail"] - 1), math.inf)

    def variance(self, p: Parameters) -> Tensor:
        return torch.where(p["tail"] > 2, self.mean(p).square() / (p["tail"] * (p["tail"] - 2)), math.inf)

    def _log_prob(self, y: Tensor, p: Parameters) -> Tensor:
        return p["tail"].log() - y.log() - p["tail"] * self._excess(y)

    def _cdf(self, y: Tensor, p: Parameters) -> Tensor:
        return -(-p["tail"] * self._excess(y)).expm1()

    def _sf(self, y: Tensor, p: Parameters) -> Tensor:
        return (-p["tail"] * self._excess(y)).exp()

    def _partial_mean(self, y: Tensor, p: Parameters) -> Tensor:
        growth, excess = 1 - p["tail"], self._excess(y)
        return self.lower * p["tail"] * torch.where(growth == 0, excess, (growth * excess).expm1() / growth)

    def sample(self, p: Parameters, rng: np.random.Generator) -> np.ndarray:
        return self.lower * (1 + rng.pareto(p["tail"].numpy()))
