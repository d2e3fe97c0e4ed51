"""The parts from which a predictive mixture is assembled. Each makes its tensors for a few rows at a time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import torch
from torch import Tensor

from glmmnet.distributions.family import Family, Parameters, Shapes, Volume
from glmmnet.distributions.quadrature import gauss_hermite

# Gauss-Hermite rules serve an effect up to these multiples of the noise; wider ones get an even grid.
HERMITE_RULES = ((0.0, 1), (0.2, 7), (0.5, 15))
GRID_SIZES = (33, 65, 129, 257, 513, 1025)


class Block(NamedTuple):
    """Members of one family. ``log_weight`` is (members, rows); the parameters broadcast to that."""

    family: Family
    log_weight: Tensor
    parameters: Parameters

    def take(self, rows: Tensor) -> Block:
        return Block(self.family, self.log_weight[:, rows], take_rows(self.parameters, rows))


def take_rows(tensors: Shapes, rows: Tensor | slice) -> Parameters:
    """Index the last axis of each tensor, unless it is one value for all rows."""
    return {name: value if value.shape[-1:] in ((), (1,)) else value[..., rows] for name, value in tensors.items()}


class Components(Protocol):
    """Some of a mixture's members, for every row."""

    def sizes(self) -> Tensor:
        """How many members each row needs, (rows,)."""

    def block(self, rows: Tensor, size: int) -> Block:
        """The members of the given rows, all of which need ``size`` of them."""


@dataclass(frozen=True)
class Members:
    """Members given outright: ``log_weight`` is (members, rows), and the parameters broadcast to that."""

    family: Family
    log_weight: Tensor
    parameters: Parameters

    def sizes(self) -> Tensor:
        return torch.tensor(len(self.log_weight)).expand(self.log_weight.shape[1])

    def block(self, rows: Tensor, size: int) -> Block:
        return Block(self.family, self.log_weight, self.parameters).take(rows)


@dataclass(frozen=True)
class GaussianPredictor:
    """A family whose predictor is N(``eta``, ``variance``), integrated out over nodes.

    A row's nodes depend on that row alone, and lie closer together than its noise, so the mixture is smooth.
    """

    family: Family
    eta: Tensor
    variance: Tensor
    shapes: Shapes
    volume: Volume

    def _reach(self, sd: Tensor) -> Tensor:
        # Under a log link the second moment comes from two standard deviations, squared, further out.
        return 7 + 2 * sd.clamp(max=5) if self.family.link.relative else torch.full_like(sd, 7.0)

    def sizes(self) -> Tensor:
        if self.family.convolved(self.eta, self.variance, self.shapes, self.volume) is not None:
            return torch.ones(len(self.eta), dtype=torch.long)
        sd = self.variance.sqrt()
        width = sd if self.family.link.relative else torch.zeros_like(sd)
        for side in (-2, 2):
            noise = self.family.noise(self.eta + side * sd, self.shapes, self.volume)
            width = width.maximum((sd / noise).nan_to_num(0))
        needed = 2 * self._reach(sd) * (1 + width.square()).sqrt()
        grids = torch.tensor(GRID_SIZES)
        sizes = grids[torch.bucketize(needed, grids.double()).clamp(max=len(grids) - 1)]
        for limit, count in reversed(HERMITE_RULES):
            sizes[width <= limit] = count
        return sizes

    def block(self, rows: Tensor, size: int) -> Block:
        eta, variance, volume = self.eta[None, rows], self.variance[None, rows], self.volume.take(rows)
        shapes = take_rows(self.shapes, rows)
        if (member := self.family.convolved(eta, variance, shapes, volume)) is not None:
            return Block(self.family, torch.zeros_like(eta), member)
        sd = variance.sqrt()
        if size in GRID_SIZES:
            nodes = torch.linspace(-1, 1, size, dtype=eta.dtype)[:, None] * self._reach(sd)
            log_weight = (-nodes.square() / 2).log_softmax(0)
        else:
            nodes, weights = gauss_hermite(size, eta)
            nodes, log_weight = nodes[:, None], weights.log()[:, None].expand(size, len(rows))
        return Block(self.family, log_weight, self.family.parameters(eta + sd * nodes, shapes, volume))
