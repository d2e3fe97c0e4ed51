"""What every response family provides.

A family holds no fitted values. ``parameters`` turns a predictor, the shared shape parameters and the rows'
volumes into a dict of broadcastable tensors, and every other method is a function of that dict.
"""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from glmmnet.distributions.links import LINKS, keep_positive
from glmmnet.distributions.quadrature import gaussian_expectation
from glmmnet.errors import InputError, require_choice

Parameters = dict[str, Tensor]
Shapes = Mapping[str, Tensor]
Free = Tensor | list[Tensor]
"""Unconstrained shapes, in the order of ``shape_ranges``."""

# A predictor that must stay positive is held above this share of its value at the typical target.
PREDICTOR_FLOOR = 0.01


class Volume(NamedTuple):
    """How much risk each row stands for. Each is (rows,), or None where the role is not used."""

    exposure: Tensor | None = None
    weights: Tensor | None = None
    trials: Tensor | None = None

    def take(self, rows: Tensor | slice) -> Volume:
        return Volume(*(None if column is None else picked(column, rows) for column in self))

    def to(self, device: torch.device) -> Volume:
        return Volume(*(None if column is None else column.to(device) for column in self))


def picked(column: Tensor, rows: Tensor | slice) -> Tensor:
    """``column[rows]``. For a vector of row numbers, ``index_select`` is several times quicker."""
    if isinstance(rows, Tensor) and (rows.dtype, rows.dim(), rows.device) == (torch.long, 1, column.device):
        return column.index_select(0, rows)
    return column[rows]


def times(value: Tensor, factor: Tensor | None) -> Tensor:
    """Multiply by a column of a ``Volume``, which counts as 1 where it is absent."""
    return value if factor is None else value * factor


def per(value: Tensor, divisor: Tensor | None) -> Tensor:
    """Divide by a column of a ``Volume``, which counts as 1 where it is absent."""
    return value if divisor is None else value / divisor


def average(values: Tensor, weights: Tensor | None) -> Tensor:
    """The weighted mean of a vector."""
    return values.mean() if weights is None else (values * weights).sum() / weights.sum()


@dataclass(frozen=True)
class Range:
    """Where a shape parameter lives: ``low`` to ``high`` on a log scale, or a logit one if ``logistic``."""

    low: float = 1e-250
    high: float = 1e250
    logistic: bool = False

    def constrain(self, free: Tensor) -> Tensor:
        if self.logistic:
            return self.low + (self.high - self.low) * free.clamp(-25, 25).sigmoid()
        return free.clamp(math.log(self.low), math.log(self.high)).exp()

    def unconstrain(self, value: Tensor) -> Tensor:
        if self.logistic:
            return ((value - self.low) / (self.high - self.low)).logit(eps=1e-11)
        return value.clamp(self.low, self.high).log()


class Family(ABC):
    """A response distribution whose location follows a predictor through a link.

    Subclasses write the underscored methods for finite values above ``lower``; the public ones add the rest.

    link: one of ``links``; None is the first. docs/extending.md has a whole family of one's own.

    >>> from glmmnet.distributions.registry import make_family
    >>> make_family("gamma").link.name
    'log'
    """

    name: str
    links: tuple[str, ...]
    """The links on offer, the default first."""
    support: str
    """The support in words, for error messages."""
    roles: frozenset[str] = frozenset()
    """Which of exposure, weights and trials the family can use."""
    shape_ranges: Mapping[str, Range] = {}
    """The estimated parameters that all rows share."""
    lower = 0.0
    discrete = False
    has_zero_mass = False
    """Whether log_prob(0) is a probability, where other values have a density."""
    has_location = True
    """False where the predictor has no effect on the distribution."""
    orthogonal = False
    """Whether the shapes have next to no bearing on the predictor's estimate, so that they can be fitted in turn."""
    variance_power = 2.0
    """The p of the Tweedie deviance that scores this family's mean."""

    def __init__(self, link: str | None = None) -> None:
        link = self.links[0] if link is None else link
        require_choice(f"The link of the {self.name} family", link, self.links)
        self.link = LINKS[link]
        self.unit = 1.0

    def spec(self) -> dict[str, Any]:
        """Plain values from which ``make_family`` rebuilds this family."""
        return {"family": self.name, "link": self.link.name, "unit": self.unit}

    def to_state(self) -> dict[str, Any]:
        """A user's own family is stored as its registered class."""
        return self.spec() if self.built_in else {"own": self, "unit": self.unit}

    @property
    def built_in(self) -> bool:
        return type(self).__module__.startswith("glmmnet.")

    @staticmethod
    def from_state(state: Mapping[str, Any]) -> Family:
        from glmmnet.distributions.registry import make_family
        from glmmnet.distributions.zero_inflated import ZeroInflated

        if "base" in state:
            return ZeroInflated(Family.from_state(state["base"]), state["period"])
        return state["own"].with_unit(state["unit"]) if "own" in state else make_family(state)

    def with_unit(self, unit: float) -> Self:
        family = copy.copy(self)
        family.unit = unit
        return family

    def calibrated(self, y: Tensor, volume: Volume) -> Self:
        """A copy that knows the size of a typical target, so that its guards do not depend on the currency."""
        unit = float(y.abs().sum() / times(torch.ones_like(y), volume.exposure).sum())
        return self.with_unit(unit if unit > 0 else 1.0)

    @property
    def needs_positive_predictor(self) -> bool:
        return not self.link.relative and self.lower > -math.inf

    @property
    def multiplicative(self) -> bool:
        """Whether adding u to the predictor multiplies the mean by exp(u)."""
        return self.link.name == "log"

    @property
    def direction(self) -> int:
        """1 if the mean rises with the predictor, and -1 if it falls."""
        return -1 if self.link.name == "inverse" else 1

    @property
    def pooling(self) -> str:
        """The link under which predictors are averaged, so that the result is about their average price."""
        return "log" if self.multiplicative else self.link.name if self.link.relative else "identity"

    def location(self, eta: Tensor) -> Tensor:
        if self.needs_positive_predictor:
            typical = float(self.link.forward(torch.tensor(self.unit, dtype=torch.float64)))
            eta = keep_positive(eta, PREDICTOR_FLOOR * typical)
        return self.link.inverse(eta)

    def constrain(self, free: Free) -> dict[str, Tensor]:
        """Shape parameters by name, from unconstrained values whose first axis follows ``shape_ranges``."""
        return {name: span.constrain(free[i]) for i, (name, span) in enumerate(self.shape_ranges.items())}

    def unconstrain(self, shapes: Shapes) -> Tensor:
        free = [span.unconstrain(shapes[name]) for name, span in self.shape_ranges.items()]
        return torch.stack(free) if free else torch.zeros(0, dtype=torch.float64)

    def refuse_unusable_roles(self, volume: Volume) -> None:
        for role, column in volume._asdict().items():
            if column is not None and role not in self.roles:
                raise InputError(f"The {self.name} family cannot use {role}: {_ROLE_ADVICE[role]}")

    @abstractmethod
    def parameters(self, eta: Tensor, shapes: Shapes, volume: Volume) -> Parameters:
        """The distribution of each row."""

    @abstractmethod
    def start(self, y: Tensor, volume: Volume, share: Tensor | None = None) -> tuple[Tensor, dict[str, Tensor]]:
        """A constant predictor and shapes that match the moments of ``y``, each row counting for its ``share``."""

    @abstractmethod
    def mean(self, p: Parameters) -> Tensor: ...

    @abstractmethod
    def variance(self, p: Parameters) -> Tensor: ...

    @abstractmethod
    def sample(self, p: Parameters, rng: np.random.Generator) -> np.ndarray:
        """One draw for each element of ``p``, whose tensors all have one shape."""

    @abstractmethod
    def _log_prob(self, y: Tensor, p: Parameters) -> Tensor: ...

    @abstractmethod
    def _cdf(self, y: Tensor, p: Parameters) -> Tensor: ...

    @abstractmethod
    def _sf(self, y: Tensor, p: Parameters) -> Tensor: ...

    @abstractmethod
    def _partial_mean(self, y: Tensor, p: Parameters) -> Tensor: ...

    def supports(self, y: Tensor, volume: Volume) -> Tensor:
        """Which targets the family can produce."""
        return self._covers(y)

    def _covers(self, y: Tensor) -> Tensor:
        return (y >= self.lower if self.has_zero_mass else y > self.lower) & y.isfinite()

    def _guarded(self, method: Any, y: Tensor, p: Parameters, below: float, beyond: Tensor | float) -> Tensor:
        inside = self._covers(y)
        # A stand-in value keeps NaN out of the gradient of the branch that is not taken.
        value = method(torch.where(inside, y, max(self.lower, 0.0) + 1), p)
        return torch.where(inside, value, torch.where(y == math.inf, beyond, value.new_tensor(below)))

    def log_prob(self, y: Tensor, p: Parameters) -> Tensor:
        return self._guarded(self._log_prob, y, p, -math.inf, -math.inf)

    def cdf(self, y: Tensor, p: Parameters) -> Tensor:
        return self._guarded(self._cdf, y, p, 0.0, 1.0)

    def sf(self, y: Tensor, p: Parameters) -> Tensor:
        """P(Y > y), precise far into the upper tail."""
        return self._guarded(self._sf, y, p, 1.0, 0.0)

    def partial_mean(self, y: Tensor, p: Parameters) -> Tensor:
        """E[Y; Y <= y], which is finite even where the mean is not."""
        return self._guarded(self._partial_mean, y, p, 0.0, self.mean(p))

    def crps(self, y: Tensor, p: Parameters) -> Tensor | None:
        """The CRPS in closed form, or None."""
        return None

    def deviance(self, y: Tensor, mean: Tensor, p: Parameters) -> Tensor:
        return tweedie_deviance(y, mean, self.variance_power)

    def kernel(self, y: Tensor, p: Parameters) -> Tensor:
        """log_prob of supported targets, up to terms that do not involve the predictor."""
        return self._log_prob(y, p)

    def expected_kernel(
        self, y: Tensor, eta: Tensor, variance: Tensor | None, shapes: Shapes, volume: Volume
    ) -> Tensor:
        """The kernel averaged over a predictor distributed N(eta, variance); None is no variance."""
        if variance is None:
            return self.kernel(y, self.parameters(eta, shapes, volume))
        return gaussian_expectation(lambda at: self.kernel(y, self.parameters(at, shapes, volume)), eta, variance)

    def expected_log_prob(
        self, y: Tensor, eta: Tensor, variance: Tensor | None, shapes: Shapes, volume: Volume
    ) -> Tensor:
        value = self.log_prob(y, self.parameters(eta, shapes, volume))
        if variance is None:
            return value
        spread = self.expected_kernel(y, eta, variance, shapes, volume)
        return value + (spread - self.expected_kernel(y, eta, None, shapes, volume))

    def noise(self, eta: Tensor, shapes: Shapes, volume: Volume) -> Tensor:
        """The standard deviation of one observation, carried over to the predictor's scale."""
        step = 1e-4 if self.link.relative else 1e-4 * eta.abs().clamp(min=1e-100)
        here = self.parameters(eta, shapes, volume)
        slope = (self.mean(self.parameters(eta + step, shapes, volume)) - self.mean(here)) / step
        return self.variance(here).sqrt() / slope.abs()

    def informative(self, y: Tensor) -> Tensor | None:
        """Which rows bear on the predictor, or None for all."""
        return None

    def pearson_squares(self, y: Tensor, eta: Tensor, shapes: Shapes, volume: Volume) -> Tensor:
        """Each row's squared error over its variance."""
        p = self.parameters(eta, shapes, volume)
        return ((y - self.mean(p)).square() / self.variance(p)).nan_to_num(0)

    def convolved(self, eta: Tensor, variance: Tensor, shapes: Shapes, volume: Volume) -> Parameters | None:
        """The member that results from a Gaussian predictor, where the family is closed under that."""
        return None

    def standardised(self, eta: Tensor, shapes: Shapes, volume: Volume) -> tuple[Tensor, Tensor] | None:
        """The predictor and log weights of rows without exposure that match these up to a change of scale, whatever
        effect is added to both. At most one of the two may vary by row. None where there are no such rows."""
        return None

    def log_link_power(self, shapes: Shapes) -> float | None:
        """p, where the kernel is (nearly) a·exp((1-p)η) - b·exp((2-p)η), so that two sums hold a level's history."""
        return None


def tweedie_deviance(y: Tensor, mean: Tensor, power: float) -> Tensor:
    """The unit deviance for the variance function mean ** power."""
    if power == 0:
        return (y - mean) ** 2
    if power == 1:
        return 2 * (torch.xlogy(y, y / mean) - y + mean)
    if power == 2:
        return 2 * (y / mean - (y / mean).log() - 1)
    a, b = 1 - power, 2 - power
    return 2 * (y**b / (a * b) - y * mean**a / a + mean**b / b)


_ROLE_ADVICE = {
    "exposure": "its target does not accumulate with time at risk. Choose a count family, tweedie or a zi_ family, "
    "or drop the exposure.",
    "weights": "an average of its observations is not in the family. Choose gaussian, gamma, inverse_gaussian, "
    "tweedie or poisson, or drop the weights.",
    "trials": "only the binomial family has a number of trials.",
}
