"""The predictive distribution that every model returns."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from glmmnet.distributions.components import Components
from glmmnet.distributions.crps import crps
from glmmnet.distributions.mixture import ELEMENTS, Mixture
from glmmnet.distributions.quantiles import quantile
from glmmnet.errors import FitWarning, InputError, require_number


class PredictiveDistribution:
    """A finite mixture of family members for each row.

    Each method returns a NumPy array with one value a row, and takes one value for all rows or one for each.
    All but ``sample`` are deterministic. Rows are worked through in chunks, so memory stays bounded.
    """

    def __init__(self, parts: Sequence[Components]) -> None:
        self._parts = parts

    @cached_property
    def _sizes(self) -> Tensor:
        return torch.stack([part.sizes() for part in self._parts])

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
        return self._warn_if_infinite("mean", self._map(Mixture.mean))

    def variance(self) -> np.ndarray:
        """The variance, the effects' uncertainty included. Infinite, with a warning, where it does not exist."""
        return self._warn_if_infinite("variance", self._map(Mixture.variance))

    def log_prob(self, y: ArrayLike) -> np.ndarray:
        """The log density, or the log probability at a point mass."""
        return self._map(Mixture.log_prob, self._per_row("y", y))

    def cdf(self, y: ArrayLike) -> np.ndarray:
        """P(Y <= y)."""
        return self._map(Mixture.cdf, self._per_row("y", y))

    def quantile(self, p: ArrayLike) -> np.ndarray:
        """The smallest y with cdf(y) >= p, which is the value at risk."""
        return self._map(quantile, self._probability(p))

    def crps(self, y: ArrayLike) -> np.ndarray:
        """The continuous ranked probability score of the outcome y; lower is better."""
        return self._warn_if_infinite("CRPS", self._map(crps, self._per_row("y", y)))

    def deviance(self, y: ArrayLike) -> np.ndarray:
        """The unit deviance of the mean, before any weights."""
        return self._map(Mixture.deviance, self._per_row("y", y))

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

        def spread(mixture: Mixture, y: Tensor, uniform: Tensor) -> Tensor:
            atom = (y == 0) & any(block.family.has_zero_mass for block in mixture.blocks) | mixture.discrete
            return (mixture.cdf(y) - torch.where(atom, uniform * mixture.log_prob(y).exp(), 0)).clamp(0, 1)

        uniform = torch.from_numpy(np.random.default_rng(random_state).random(len(self)))
        return self._map(spread, self._per_row("y", y), uniform)

    @torch.no_grad()
    def sample(self, n_samples: int = 1, random_state: int | np.random.Generator | None = None) -> np.ndarray:
        """Draws of shape (n_samples, rows). Rows are drawn independently, even where they share a level."""
        require_number("n_samples", n_samples, at_least=1, whole=True)
        rng, draws = np.random.default_rng(random_state), np.empty((n_samples, len(self)))
        for rows, mixture in self._chunks():
            for some in torch.arange(len(rows)).split(max(ELEMENTS // n_samples, 1)):
                draws[:, rows[some].numpy()] = mixture.take(some).sample(n_samples, rng)
        return draws
