"""The predictive distribution that every model returns."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from glmmnet.distributions import gaussian_effect
from glmmnet.distributions.components import Components, GaussianPredictor
from glmmnet.distributions.crps import crps, smaller_of_two
from glmmnet.distributions.family import Family
from glmmnet.distributions.mixture import ELEMENTS, Mixture
from glmmnet.distributions.quantiles import quantile
from glmmnet.errors import FitWarning, InputError, require_number


class PredictiveDistribution:
    """A finite mixture of family members for each row.

    Each method returns a NumPy array with one value a row, and takes one value for all rows or one for each.
    All but ``sample`` are deterministic. Rows are worked through in chunks, so memory stays bounded.

    parts: the mixture's components. You get one from a model's ``predict_distribution``, and need not make it.

    >>> import glmmnet
    >>> from glmmnet.datasets.portfolio import simulate_portfolio
    >>> policies = simulate_portfolio(2000, [30]).table
    >>> model = glmmnet.GLMM(family="poisson", groups=["group1"], exposure="exposure")
    >>> model = model.fit(policies, policies["claims"])
    >>> forecast = model.predict_distribution(policies[:3])
    >>> forecast.quantile(0.995).shape, forecast.sample(10).shape
    ((3,), (10, 3))
    """

    def __init__(self, parts: Sequence[Components]) -> None:
        self._parts = parts
        self._gaussian = parts[0] if len(parts) == 1 and isinstance(parts[0], GaussianPredictor) else None

    @cached_property
    def _sizes(self) -> Tensor:
        return torch.stack([part.sizes() for part in self._parts])

    @property
    def families(self) -> list[Family]:
        """The family of each part of the mixture."""
        return [block.family for block in next(self._chunks())[1].blocks]

    @property
    def roles(self) -> set[str]:
        """Which of exposure, weights and trials bear on this response: exposure may serve a count but not its cost."""
        return {role for family in self.families if family.name != "zero" for role in family.roles}

    def __len__(self) -> int:
        return self._sizes.shape[1]

    def __repr__(self) -> str:
        return f"PredictiveDistribution({len(self):,} rows)"

    def _chunks(self) -> Iterator[tuple[Tensor, Mixture]]:
        """Rows that need the same numbers of members, with their mixture."""
        remaining = torch.arange(len(self))
        while len(remaining):
            sizes = self._sizes[:, remaining[0]]
            alike = (self._sizes[:, remaining] == sizes[:, None]).all(0)
            for rows in remaining[alike].split(max(ELEMENTS // int(sizes.sum()), 1)):
                yield (
                    rows,
                    Mixture([part.block(rows, int(size)) for part, size in zip(self._parts, sizes, strict=True)]),
                )
            remaining = remaining[~alike]

    @torch.no_grad()
    def _map(self, method: Callable[..., Tensor], *arguments: Tensor) -> np.ndarray:
        result = torch.empty(len(self), dtype=torch.float64)
        for rows, mixture in self._chunks():
            result[rows] = method(mixture, *(argument[rows] for argument in arguments))
        return result.numpy()

    def _per_row(self, name: str, values: ArrayLike) -> Tensor:
        try:
            array = np.array(values, dtype=np.float64)
        except (TypeError, ValueError):
            raise InputError(f"{name} must be numbers.") from None
        if array.shape not in ((), (1,), (len(self),)):
            raise InputError(
                f"{name} has shape {array.shape}. Give one value, or one for each of the {len(self):,} rows."
            )
        if np.isnan(array).any():
            raise InputError(f"{name} is blank at position {np.isnan(array).argmax()}. Give a number for every row.")
        return torch.from_numpy(array).expand(len(self))

    def _probability(self, p: ArrayLike) -> Tensor:
        level = self._per_row("p", p)
        if len(outside := level[(level < 0) | (level > 1)]):
            raise InputError(f"p must be a probability from 0 to 1, such as 0.995, not {float(outside[0]):g}.")
        return level

    def _warn_if_infinite(self, quantity: str, values: np.ndarray) -> np.ndarray:
        if count := int(np.isinf(values).sum()):
            warnings.warn(
                f"The {quantity} is infinite for {count:,} of {len(values):,} rows: the fitted tail is too heavy for "
                "it to exist. Use limited_mean or quantile, or choose a family with a lighter tail.",
                FitWarning,
                stacklevel=3,
            )
        return values

    def mean(self) -> np.ndarray:
        """The expected value. Infinite, with a warning, where it does not exist."""
        exact = None if self._gaussian is None else gaussian_effect.exact_mean(self._gaussian)
        return self._warn_if_infinite("mean", self._map(Mixture.mean) if exact is None else exact.detach().numpy())

    def variance(self) -> np.ndarray:
        """The variance, the effects' uncertainty included. Infinite, with a warning, where it does not exist."""
        return self._warn_if_infinite("variance", self._map(Mixture.variance))

    def log_prob(self, y: ArrayLike) -> np.ndarray:
        """The log density, or the log probability at a point mass."""
        if self._gaussian is None:
            return self._map(Mixture.log_prob, self._per_row("y", y))
        method = partial(gaussian_effect.log_prob, self._gaussian)
        return self._map(method, self._per_row("y", y), torch.arange(len(self)))

    def cdf(self, y: ArrayLike) -> np.ndarray:
        """P(Y <= y)."""
        return self._map(Mixture.cdf, self._per_row("y", y))

    def log_chance(self, low: ArrayLike, high: ArrayLike) -> np.ndarray:
        """log P(low <= Y <= high). Either end may be infinite."""
        return self._map(Mixture.log_chance, self._per_row("low", low), self._per_row("high", high))

    def chance_at(self, y: ArrayLike) -> np.ndarray:
        """P(Y = y), which is 0 away from the point masses."""
        return self._map(Mixture.chance_at, self._per_row("y", y))

    def quantile(self, p: ArrayLike) -> np.ndarray:
        """The smallest y with cdf(y) >= p, which is the value at risk."""
        return self._map(quantile, self._probability(p))

    def crps(self, y: ArrayLike) -> np.ndarray:
        """The continuous ranked probability score of the outcome y; lower is better."""
        outcomes = self._per_row("y", y)
        known = None if self._gaussian is None else gaussian_effect.tabulated_share(self._gaussian, _share_of_mean)
        scores = self._map(crps, outcomes) if known is None else self._map(crps, outcomes, known)
        return self._warn_if_infinite("CRPS", scores)

    def deviance(self, y: ArrayLike, mean: ArrayLike | None = None) -> np.ndarray:
        """The unit deviance of the mean, before any weights. Give a rival's ``mean`` to measure it in the same way."""
        rival = [] if mean is None else [self._per_row("mean", mean)]
        return self._map(Mixture.deviance, self._per_row("y", y), *rival)

    def limited_mean(self, limit: ArrayLike) -> np.ndarray:
        """E min(Y, limit): the expected cost under a policy limit."""
        return self._warn_if_infinite("mean", self._map(Mixture.limited_mean, self._per_row("limit", limit)))

    def cte(self, p: ArrayLike) -> np.ndarray:
        """The conditional tail expectation: the average of the quantiles above p."""

        def tail_average(mixture: Mixture, level: Tensor) -> Tensor:
            at_risk, mean = quantile(mixture, level), mixture.mean()
            value = at_risk + (mean - mixture.limited_mean(at_risk)).clamp(min=0) / (1 - level)
            return torch.where(level == 0, mean, torch.where((level == 1) | at_risk.isinf(), at_risk, value))

        return self._warn_if_infinite("CTE", self._map(tail_average, self._probability(p)))

    def pit(self, y: ArrayLike, random_state: int | np.random.Generator | None = 0) -> np.ndarray:
        """cdf(y), spread at random over the jump where y is a point mass. Uniform if the model is right."""
        uniform = _generator(random_state).random(len(self))
        return (self.cdf(y) - uniform * self.chance_at(y)).clip(0, 1)

    @torch.no_grad()
    def sample(self, n_samples: int = 1, random_state: int | np.random.Generator | None = None) -> np.ndarray:
        """Draws of shape (n_samples, rows). Rows are drawn independently, even where they share a level."""
        require_number("n_samples", n_samples, at_least=1, whole=True)
        rng, draws = _generator(random_state), np.empty((n_samples, len(self)))
        for rows, mixture in self._chunks():
            for some in torch.arange(len(rows)).split(max(ELEMENTS // n_samples, 1)):
                draws[:, rows[some].numpy()] = mixture.take(some).sample(n_samples, rng)
        return draws


def _generator(random_state: int | np.random.Generator | None) -> np.random.Generator:
    if not isinstance(random_state, np.random.Generator | np.random.RandomState | None):
        require_number("random_state", random_state, at_least=0, whole=True)
    return np.random.default_rng(random_state)


def _share_of_mean(part: GaussianPredictor) -> np.ndarray:
    return PredictiveDistribution([part])._map(lambda mixture: smaller_of_two(mixture) / mixture.mean())
