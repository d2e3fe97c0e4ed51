"""A finite mixture for a bounded number of rows, on tensors."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from glmmnet.distributions.censoring import log_interval
from glmmnet.distributions.components import Block
from glmmnet.distributions.family import tweedie_deviance

ELEMENTS = 2**18
"""How many (member, row) pairs are worked on at a time."""


class Mixture:
    """Blocks of members whose weights sum to 1 in each row. Arguments and results are (rows,)."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks = blocks
        self.n_rows = blocks[0].log_weight.shape[1]
        self.size = sum(len(block.log_weight) for block in blocks)
        families = [block.family for block in blocks]
        self.lower = min(family.lower for family in families)
        self.discrete = all(family.discrete or family.name == "zero" for family in families)

    def take(self, rows: Tensor) -> Mixture:
        return Mixture([block.take(rows) for block in self.blocks])

    def at(self, method: Callable[[Mixture, Tensor], Tensor], rows: Tensor, y: Tensor) -> Tensor:
        """A method's value at any number of (row, y) pairs, a bounded number at a time."""
        step = max(ELEMENTS // self.size, 1)
        return torch.cat([method(self.take(r), at) for r, at in zip(rows.split(step), y.split(step), strict=True)])

    def _average(self, value: Callable[[Block], Tensor]) -> Tensor:
        total = torch.zeros(self.n_rows, dtype=torch.float64)
        for block in self.blocks:
            weight = block.log_weight.exp()
            total += torch.where(weight > 0, weight * value(block), 0).sum(0)
        return total

    def steps(self) -> Tensor:
        """The gap between neighbouring values of a discrete mixture: 1, or 1/w for an average of w counts."""
        weights = [block.parameters["weights"] for block in self.blocks if "weights" in block.parameters]
        return (1 / weights[0] if weights else torch.ones((), dtype=torch.float64)).reshape(-1).expand(self.n_rows)

    def upper(self) -> Tensor:
        """The top of the support."""
        tops = [
            block.parameters.get("trials", torch.tensor(0.0 if block.family.name == "zero" else math.inf))
            for block in self.blocks
        ]
        return torch.stack([top.double().reshape(-1).expand(self.n_rows) for top in tops]).amax(0)

    def mean(self) -> Tensor:
        return self._average(lambda block: block.family.mean(block.parameters))

    def variance(self) -> Tensor:
        mean = self.mean()
        spread = self._average(lambda b: b.family.variance(b.parameters) + (b.family.mean(b.parameters) - mean) ** 2)
        return torch.where(mean.isfinite(), spread, math.inf)

    def log_prob(self, y: Tensor) -> Tensor:
        return self.log_terms(y).logsumexp(0)

    def log_terms(self, y: Tensor) -> Tensor:
        """Each member's weight times its density or probability, as logarithms, (members, rows)."""
        atom = (y == 0) & any(block.family.has_zero_mass for block in self.blocks)
        terms = []
        for family, log_weight, parameters in self.blocks:
            term = log_weight + family.log_prob(y, parameters)
            # Beside a point mass, a density adds nothing to the chance of exactly zero.
            terms.append(term if family.has_zero_mass else term.masked_fill(atom, -math.inf))
        return torch.cat(terms)

    def cdf(self, y: Tensor) -> Tensor:
        # Dividing by the summed weights makes the far upper tail exactly 1.
        total = self._average(lambda block: torch.ones_like(block.log_weight))
        return (self._average(lambda block: block.family.cdf(y, block.parameters)) / total).clamp(0, 1)

    def chance_at(self, y: Tensor) -> Tensor:
        """P(Y = y), which is 0 away from the point masses."""
        atom = (y == 0) & any(block.family.has_zero_mass for block in self.blocks) | self.discrete
        return torch.where(atom, self.log_prob(y).exp(), 0) if atom.any() else torch.zeros_like(y)

    def log_chance(self, low: Tensor, high: Tensor) -> Tensor:
        """log P(low <= Y <= high), precise far into either tail."""
        terms = [weight + log_interval(family, low, high, p) for family, weight, p in self.blocks]
        return torch.cat(terms).logsumexp(0)

    def sf(self, y: Tensor) -> Tensor:
        return self._average(lambda block: block.family.sf(y, block.parameters)).clamp(0, 1)

    def limited_mean(self, limit: Tensor) -> Tensor:
        below = self._average(lambda block: block.family.partial_mean(limit, block.parameters))
        return below + torch.where(limit == math.inf, 0, limit * self.sf(limit))

    def deviance(self, y: Tensor, mean: Tensor | None = None) -> Tensor:
        """The deviance of the mean: the family's own if there is one family, or else one that suits the support."""
        zero_mass = any(block.family.has_zero_mass for block in self.blocks)
        first, mean = self.blocks[0], self.mean() if mean is None else mean
        if all(block.family.name == first.family.name for block in self.blocks):
            return first.family.deviance(y, mean, first.parameters).reshape(-1, self.n_rows)[0]
        power = 0 if self.lower < 0 else 1 if self.discrete else 1.5 if zero_mass else 2
        return tweedie_deviance(y, mean, power)

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """(count, rows) draws."""
        bounds = torch.cat([block.log_weight for block in self.blocks]).softmax(0).cumsum(0).T.contiguous()
        chosen = (
            torch.searchsorted(bounds, torch.as_tensor(rng.random((self.n_rows, count)))).clamp(max=self.size - 1).T
        )
        draws, first = np.empty((count, self.n_rows)), 0
        for family, log_weight, parameters in self.blocks:
            mine = (chosen >= first) & (chosen < first + len(log_weight))
            members, rows = chosen[mine] - first, mine.nonzero()[:, 1]
            picked = {name: value.expand_as(log_weight)[members, rows] for name, value in parameters.items()}
            draws[mine.numpy()] = family.sample(picked, rng)
            first += len(log_weight)
        return draws
