"""The integral over a policyholder's gamma effect θ, at a cost that is linear in the history's length.

Given which zeros were structural the posterior is a gamma, always of one shape and with a rate between known limits.
The trapezoid rule in log θ makes the same relative error on a gamma of any rate, so a spacing and a span chosen from
the shape and those limits serve the whole mixture, however many modes it has.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

# The spacing and the span each leave a relative error of about exp(-NATS).
NATS = 20.0
ELEMENTS = 2**18
"""How many (row, node) pairs are worked on at a time."""
SHORT_HISTORY = 8
NARROWING_ROUNDS = 3
# exp() is slow where it underflows, and below this it is nothing beside the smallest chance of a structural zero.
LOWEST_EXPONENT = -300.0


def round_up(counts: Tensor) -> Tensor:
    """Counts rounded up to three significant bits, so that a few sizes serve all and little is wasted."""
    unit = 2 ** (counts.clamp(min=1).double().log2().long() - 2).clamp(min=0)
    return (counts + unit - 1) // unit * unit


def alike(sizes: Tensor) -> Iterator[tuple[int, Tensor]]:
    """Each distinct size, with the positions that have it."""
    for size in sizes.unique().tolist():
        yield size, (sizes == size).nonzero()[:, 0]


def padded_rows(first: Tensor, counts: Tensor) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
    """Batches of policyholders with histories of like length, whose rows are ``counts`` in a run from ``first``.

    Yields their positions, their (policyholders, length) row numbers, and which of those are real and not padding.
    """
    for length, positions in alike(round_up(counts)):
        steps = torch.arange(length, device=first.device)
        for some in positions.split(max(ELEMENTS // max(length, 1), 1)):
            real = steps < counts[some, None]
            yield some, (first[some, None] + steps) * real, real


def n_nodes(width: Tensor, shape: Tensor) -> Tensor:
    """How many nodes across this width of log θ resolve gammas of this shape.

    The rule's error is the gamma's Fourier transform in log θ, at the frequency of the nodes.
    """
    frequency = (2 * NATS * (shape + 2) + (2 * NATS / math.pi) ** 2).sqrt()
    return width * frequency / (2 * math.pi) + 1


class Span(NamedTuple):
    """Nodes lie evenly in t from ``low`` to ``high``, where log θ = ``origin`` + t - exp(-t). Each is (policyholders,).

    The exponential draws in the long left tail of a gamma whose shape is small.
    """

    origin: Tensor
    low: Tensor
    high: Tensor

    def take(self, some: Tensor) -> Span:
        return Span(*(values[some] for values in self))

    def sizes(self, shape: Tensor) -> Tensor:
        return round_up(n_nodes(self.high - self.low, shape).ceil().long())

    def log_theta(self, share: Tensor) -> Tensor:
        """log θ at shares of the way from low to high, (policyholders, points)."""
        t = self._t(share)
        return self.origin[:, None] + t - (-t).exp()

    def nodes(self, size: int) -> tuple[Tensor, Tensor]:
        """log θ, and the log of the stretch of log θ that each node stands for: (policyholders, size)."""
        share = torch.linspace(0, 1, size, dtype=self.low.dtype, device=self.low.device)
        spacing = (self.high - self.low)[:, None] / (size - 1)
        return self.log_theta(share), (spacing * (1 + (-self._t(share)).exp())).log()

    def _t(self, share: Tensor) -> Tensor:
        return self.low[:, None] + (self.high - self.low)[:, None] * share


class Nodes(NamedTuple):
    """A posterior on nodes: ``theta``, its log and its ``weight`` are (policyholders, nodes)."""

    theta: Tensor
    log_theta: Tensor
    log_weight: Tensor
    log_integral: Tensor
    """The log of the kernel's integral, (policyholders,)."""

    @property
    def weight(self) -> Tensor:
        return self.log_weight.clamp(min=LOWEST_EXPONENT).exp()


class Kernel(NamedTuple):
    """Unnormalised posteriors: θ^(shape - 1) exp(-rate θ) Π (p + (1 - p) exp(-ν θ)), over the rows with no claim.

    ``shape`` and ``rate`` are (policyholders,). ``zero_rate`` ν and the ``log_odds`` of p are (policyholders, rows);
    a row whose ν is 0 has no effect.
    """

    shape: Tensor
    rate: Tensor
    zero_rate: Tensor
    log_odds: Tensor

    def take(self, some: Tensor) -> Kernel:
        return Kernel(*(values[some] for values in self))

    def span(self, extra_claims: float = 0.0) -> Span:
        """Where the posterior lies, and would still lie after some extra claims."""
        # Chernoff's bounds on a gamma of rate 1.
        log_least = self.shape.log() - (2 * NATS / self.shape).sqrt() - NATS / self.shape
        most = self.shape + extra_claims + (2 * NATS * (self.shape + extra_claims)).sqrt() + NATS
        fastest, slowest = self.rate + self.zero_rate.sum(1), self.rate
        origin = -fastest.log() - 1.5
        # Fewer zeros are at risk the larger θ is, so each bound on θ narrows the rates, and they narrow it in turn.
        for _ in range(NARROWING_ROUNDS if self.zero_rate.shape[1] > SHORT_HISTORY else 0):
            fastest, slowest = self._rate_at(log_least.exp() / fastest), self._rate_at(most / slowest)
        low = log_least - fastest.log() - origin
        return Span(origin, torch.where(low < 0, -(-low).log1p(), low), (most / slowest).log() - origin)

    def _rate_at(self, theta: Tensor) -> Tensor:
        at_risk = (-self.log_odds - self.zero_rate * theta[:, None]).sigmoid()
        return self.rate + (at_risk * self.zero_rate).sum(1)

    def zero_chances(self, theta: Tensor) -> tuple[Tensor, Tensor]:
        """The chance of being at risk and yet not claiming, and of any zero: (policyholders, rows, nodes)."""
        claim_free = (-self.zero_rate[:, :, None] * theta[:, None, :]).clamp_(min=LOWEST_EXPONENT).exp_()
        claim_free *= (-self.log_odds).sigmoid()[:, :, None]
        return claim_free, claim_free + self.log_odds.sigmoid()[:, :, None]

    def log_density(self, log_theta: Tensor, zero_chance: Tensor | None = None) -> Tensor:
        """The kernel as a density in log θ, at (policyholders, points)."""
        theta = log_theta.exp()
        zero_chance = self.zero_chances(theta)[1] if zero_chance is None else zero_chance
        return self.shape[:, None] * log_theta - self.rate[:, None] * theta + zero_chance.log().sum(1)

    def nodes(self, span: Span, size: int) -> Nodes:
        log_theta, log_stretch = span.nodes(size)
        return normalised(log_theta, self.log_density(log_theta) + log_stretch)

    def batches(self, sizes: Tensor) -> Iterator[tuple[Tensor, int]]:
        """Positions of policyholders that need the same number of nodes, a bounded number at a time."""
        for size, positions in alike(sizes):
            for some in positions.split(max(ELEMENTS // (size * max(self.zero_rate.shape[1], 1)), 1)):
                yield some, size


def normalised(log_theta: Tensor, log_mass: Tensor) -> Nodes:
    log_weight = log_mass.log_softmax(1)
    return Nodes(log_theta.exp(), log_theta, log_weight, log_mass.amax(1) - log_weight.amax(1))
