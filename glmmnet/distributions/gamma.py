"""The gamma family."""

from __future__ import annotations

import numpy as np
from torch import Tensor

from glmmnet.distributions.family import Parameters
from glmmnet.distributions.power_variance import PowerVariance
from glmmnet.distributions.special import gammainc, gammaincc


class Gamma(PowerVariance):
    """Mean μ and shape 1/φ."""

    name = "gamma"
    links = ("log", "identity", "inverse", "sqrt")
    support = "above 0"

    def _standard(self, y: Tensor, p: Parameters) -> tuple[Tensor, Tensor]:
        return 1 / p["dispersion"], y / (p["mean"] * p["dispersion"])

    def _log_prob(self, y: Tensor, p: Parameters) -> Tensor:
        shape, x = self._standard(y, p)
        return shape * (y.log() - (p["mean"] * p["dispersion"]).log()) - x - shape.lgamma() - y.log()

    def _cdf(self, y: Tensor, p: Parameters) -> Tensor:
        return gammainc(*self._standard(y, p))

    def _sf(self, y: Tensor, p: Parameters) -> Tensor:
        return gammaincc(*self._standard(y, p))

    def _partial_mean(self, y: Tensor, p: Parameters) -> Tensor:
        shape, x = self._standard(y, p)
        return p["mean"] * gammainc(shape + 1, x)

    def sample(self, p: Parameters, rng: np.random.Generator) -> np.ndarray:
        draws = rng.gamma((1 / p["dispersion"]).numpy(), (p["mean"] * p["dispersion"]).numpy())
        return np.maximum(draws, np.finfo(float).tiny)
