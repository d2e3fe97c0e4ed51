"""What the families with variance φ·mean^p share: a kernel whose Gaussian expectation has a closed form."""

from __future__ import annotations

import torch
from torch import Tensor

from glmmnet.distributions.family import Family, Free, Parameters, Range, Shapes, Volume, average, per, times
from glmmnet.distributions.links import LOG_LIMIT

# A target that never varies would otherwise drive the dispersion to zero.
LEAST_RELATIVE_VARIANCE = 1e-14


def expected_power(log_mean: Tensor, variance: Tensor | None, exponent: Tensor | float) -> Tensor:
    """E[μ^a] / a for log μ ~ N(log_mean, variance), or E[log μ] where a is 0."""
    if not isinstance(exponent, Tensor) and exponent == 0:
        return log_mean
    if not isinstance(exponent, Tensor) and exponent == 1:
        return (log_mean if variance is None else log_mean.add(variance, alpha=0.5)).clamp(max=LOG_LIMIT).exp()
    log_value = exponent * log_mean
    if variance is not None:
        log_value = log_value + exponent**2 / 2 * variance
    return log_value.clamp(max=LOG_LIMIT).exp() / exponent


class PowerVariance(Family):
    """An exponential dispersion family, parametrised by ``mean`` and ``dispersion``."""

    roles = frozenset({"weights"})
    shape_ranges = {"dispersion": Range()}
    orthogonal = True

    def power(self, source: Shapes) -> Tensor | float:
        return self.variance_power

    def parameters(self, eta: Tensor, shapes: Shapes, volume: Volume) -> Parameters:
        return {"mean": self.location(eta), "dispersion": per(shapes["dispersion"], volume.weights)}

    def constrain(self, free: Free) -> dict[str, Tensor]:
        # The free dispersion is that of the target in its typical unit, so fits do not depend on the currency.
        shapes = super().constrain(free)
        relative = shapes["dispersion"].clamp(min=LEAST_RELATIVE_VARIANCE)
        return {**shapes, "dispersion": relative * self.unit ** (2 - self.power(shapes))}

    def unconstrain(self, shapes: Shapes) -> Tensor:
        relative = shapes["dispersion"] / self.unit ** (2 - self.power(shapes))
        return super().unconstrain({**shapes, "dispersion": relative.clamp(min=LEAST_RELATIVE_VARIANCE)})

    def start(self, y: Tensor, volume: Volume, share: Tensor | None = None) -> tuple[Tensor, dict[str, Tensor]]:
        rate = per(y, volume.exposure)
        size = times(times(torch.ones_like(y), volume.weights), volume.exposure)
        mean = average(rate, times(size, share))
        if self.variance_power > 0 or self.link.name != "identity":
            mean = mean.clamp(min=1e-6 * self.unit)
        variance = average(size * (rate - mean) ** 2, share).clamp(min=LEAST_RELATIVE_VARIANCE * self.unit**2)
        return self.link.forward(mean), {"dispersion": variance / mean**self.variance_power}

    def mean(self, p: Parameters) -> Tensor:
        return p["mean"]

    def variance(self, p: Parameters) -> Tensor:
        return p["dispersion"] * p["mean"] ** self.power(p)

    def kernel(self, y: Tensor, p: Parameters) -> Tensor:
        return self._log_link_kernel(y, p["mean"].log(), None, self.power(p)) / p["dispersion"]

    def expected_kernel(
        self, y: Tensor, eta: Tensor, variance: Tensor | None, shapes: Shapes, volume: Volume
    ) -> Tensor:
        if self.link.name != "log":
            return super().expected_kernel(y, eta, variance, shapes, volume)
        kernel = self._log_link_kernel(per(y, volume.exposure), eta, variance, self.power(shapes))
        return kernel * times(times(1 / shapes["dispersion"], volume.weights), volume.exposure)

    @staticmethod
    def _log_link_kernel(y: Tensor, eta: Tensor, variance: Tensor | None, power: Tensor | float) -> Tensor:
        return y * expected_power(eta, variance, 1 - power) - expected_power(eta, variance, 2 - power)

    def standardised(self, eta: Tensor, shapes: Shapes, volume: Volume) -> tuple[Tensor, Tensor] | None:
        if self.link.name != "log":
            return None
        log_size = times(times(torch.ones_like(eta), volume.weights), volume.exposure).log()
        return torch.zeros_like(eta), log_size + (2 - self.power(shapes)) * eta

    def log_link_power(self, shapes: Shapes) -> float | None:
        return float(self.power(shapes)) if self.link.name == "log" else None
