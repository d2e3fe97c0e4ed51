"""The Tweedie family with a power between 1 and 2: a Poisson number of gamma claims."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from glmmnet.distributions.family import Parameters, Range, Shapes, Volume, per, tweedie_deviance
from glmmnet.distributions.power_variance import PowerVariance
from glmmnet.distributions.special import log_gammainc, log_gammaincc
from glmmnet.errors import require_number

NEGLIGIBLE = -30.0
"""A term is dropped once its logarithm is this far below the running sum's."""
UNRESOLVED = 1e14
"""A logarithm this large cannot tell one term from their sum, so the largest term stands for all."""
MOST_TERMS = 1000


def _log_series(log_term: Callable[..., Tensor], peak: Tensor, claim_shape: Tensor, *columns: Tensor) -> Tensor:
    """log Σ exp(log_term(j, *columns)) over claim counts j ≥ 1, for terms that are log-concave near ``peak``.

    Each element walks outwards from its peak until its terms vanish. Where the terms span many counts they are so
    smooth that every k-th, times k, gives the same sum, which bounds the work whatever the expected count.
    """
    peak, claim_shape, *broadcast = torch.broadcast_tensors(peak.detach(), claim_shape.detach(), *columns)
    flat = [column.reshape(-1) for column in broadcast]
    stride = (0.7 * (peak / (1 + claim_shape)).sqrt()).floor().clamp(min=1)
    # Skipping counts is exact only if the terms have died away before the series is cut off at j = 1.
    stride = torch.where(peak * (1 + claim_shape) > -NEGLIGIBLE, stride, 1).reshape(-1)
    centre = peak.round().clamp(min=1).reshape(-1)
    total = log_term(centre, *flat)
    for direction in (1, -1):
        active, taken = (total.abs() < UNRESOLVED).nonzero()[:, 0], 0
        if direction < 0:
            active = active[centre[active] > 1]
        while len(active) and taken < MOST_TERMS:
            # Few elements take many terms a pass, as a pass then costs more than its terms do.
            steps = taken + 1 + torch.arange(min(1 + 2048 // len(active), 12), device=peak.device)[:, None]
            counts = centre[active] + direction * steps * stride[active]
            terms = log_term(counts.clamp(min=1), *(column[active] for column in flat))
            terms = terms.masked_fill(counts < 1, -math.inf)
            running = torch.cat([total[None, active], terms]).logsumexp(0)
            total, taken = total.index_put((active,), running), taken + len(steps)
            active = active[(terms[-1] - running > NEGLIGIBLE) & (counts[-1] > 1)]
    return (total + stride.log()).reshape(peak.shape)


def _log_poisson(count: Tensor, rate: Tensor) -> Tensor:
    return count * rate.log() - rate - (count + 1).lgamma()


class Tweedie(PowerVariance):
    """Mean μ and variance φμ^p. The power p is estimated unless it is given."""

    name = "tweedie"
    links = ("log", "identity", "sqrt")
    support = "0 or more"
    roles = frozenset({"exposure", "weights"})
    has_zero_mass = True
    variance_power = 1.5

    def __init__(self, link: str | None = None, power: float | None = None) -> None:
        super().__init__(link)
        self.fixed_power = power
        if power is None:
            self.shape_ranges = {**self.shape_ranges, "power": Range(1.02, 1.98, logistic=True)}
        else:
            require_number("The Tweedie power", power, above=1, below=2)
            self.variance_power = float(power)

    def spec(self) -> dict[str, Any]:
        return {**super().spec(), "power": self.fixed_power}

    def power(self, source: Shapes) -> Tensor | float:
        return source.get("power", self.variance_power)

    def parameters(self, eta: Tensor, shapes: Shapes, volume: Volume) -> Parameters:
        power = torch.as_tensor(self.power(shapes), dtype=eta.dtype, device=eta.device)
        mean, dispersion = self.location(eta), per(shapes["dispersion"], volume.weights)
        if volume.exposure is not None:
            mean, dispersion = mean * volume.exposure, dispersion * volume.exposure ** (1 - power)
        return {"mean": mean, "dispersion": dispersion, "power": power}

    def start(self, y: Tensor, volume: Volume, share: Tensor | None = None) -> tuple[Tensor, dict[str, Tensor]]:
        eta, shapes = super().start(y, volume, share)
        return eta, shapes if self.fixed_power else {**shapes, "power": y.new_tensor(self.variance_power)}

    @staticmethod
    def _claims(p: Parameters, at: Tensor) -> Tensor:
        """The expected number of claims, were the mean ``at``."""
        return at ** (2 - p["power"]) / (p["dispersion"] * (2 - p["power"]))

    @staticmethod
    def _severity(p: Parameters) -> tuple[Tensor, Tensor]:
        """The gamma shape and scale of one claim."""
        excess = p["power"] - 1
        return (1 - excess) / excess, p["dispersion"] * excess * p["mean"] ** excess

    def _log_prob(self, y: Tensor, p: Parameters) -> Tensor:
        # The series is free of the mean, so it is summed once for all of a row's nodes, and only where y > 0.
        y, dispersion, power = torch.broadcast_tensors(y, p["dispersion"], p["power"])
        claimed = y > 0
        cost, dispersion, power = y[claimed], dispersion[claimed], power[claimed]
        shape = (2 - power) / (power - 1)
        slope = shape * (cost / (dispersion * (power - 1))).log() - (dispersion * (2 - power)).log()
        peak = self._claims({"power": power, "dispersion": dispersion}, cost)
        series = _log_series(lambda j, z, a: j * z - (j + 1).lgamma() - (j * a).lgamma(), peak, shape, slope, shape)
        return self.kernel(y, p) + torch.zeros_like(y).masked_scatter(claimed, series - cost.log())

    def _tail(self, y: Tensor, p: Parameters, upwards: bool, size_biased: bool = False) -> Tensor:
        """P(Y > y) if ``upwards``, or else P(0 < Y <= y); or the share of the mean that lies there.

        The side away from the mean is summed, unless the other is wanted and Chernoff's bound shows it to be all.
        """
        shape, scale = self._severity(p)
        rate = self._claims(p, p["mean"])
        y, upper, rate, shape, x, peak = torch.broadcast_tensors(
            y, y > p["mean"], rate, shape, y / scale, self._claims(p, y)
        )
        summed, bias = torch.zeros_like(x), float(size_biased)
        log_bound = (1 + shape) * peak - rate - x + bias * (y / p["mean"]).log()
        needed = (y > 0) & ((upper == upwards) | (log_bound > NEGLIGIBLE - 7))
        for side, log_tail in ((upper & needed, log_gammaincc), (~upper & needed, log_gammainc)):

            def log_term(j: Tensor, rate: Tensor, a: Tensor, x: Tensor, log_tail: Any = log_tail) -> Tensor:
                return _log_poisson(j - bias, rate) + log_tail(j * a + bias, x)

            series = _log_series(log_term, peak[side], shape[side], rate[side], shape[side], x[side])
            summed = summed.masked_scatter(side, series.exp())
        rest = ((1 if size_biased else -torch.expm1(-rate)) - summed).clamp(min=0)
        return torch.where(upper == upwards, summed, rest)

    def _cdf(self, y: Tensor, p: Parameters) -> Tensor:
        return ((-self._claims(p, p["mean"])).exp() + self._tail(y, p, upwards=False)).clamp(max=1)

    def _sf(self, y: Tensor, p: Parameters) -> Tensor:
        return self._tail(y, p, upwards=True)

    def _partial_mean(self, y: Tensor, p: Parameters) -> Tensor:
        return p["mean"] * self._tail(y, p, upwards=False, size_biased=True)

    def sample(self, p: Parameters, rng: np.random.Generator) -> np.ndarray:
        shape, scale = self._severity(p)
        return rng.gamma(rng.poisson(self._claims(p, p["mean"]).numpy()) * shape.numpy(), scale.numpy())

    def deviance(self, y: Tensor, mean: Tensor, p: Parameters) -> Tensor:
        return tweedie_deviance(y, mean, float(p["power"].flatten()[0]))
