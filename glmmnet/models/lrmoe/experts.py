"""One response's experts: a family for each latent class, with parameters that no feature moves."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import torch
from torch import Tensor, nn

from glmmnet.distributions.censoring import LEAST_LOG_DENSITY, Intervals
from glmmnet.distributions.family import Family, Parameters, Volume

DRIFT_SCALE = 4.0
"""The scale of a Cauchy prior on each parameter's distance from its anchor. It holds only a class with few rows."""
COLLAPSE_NATS = 0.01
"""Times the portfolio's spread over a class's own, the penalty that keeps the class off a single value."""
TIGHTENING = {"dispersion": -1.0, "shape": 2.0}
"""How the logarithm of an amount's precision moves with each shape parameter's.

A count collapses the other way: with a huge dispersion it is all zeros, whatever its mean, and yet the mean is priced.
"""


class Experts(nn.Module):
    """``shift`` is (classes, slots): the predictor, then the family's unconstrained shapes; spare slots stay 0.

    It is measured from ``anchor``, the family's fit to the whole portfolio, in units of ``scale``, so that neither
    the penalty nor an optimiser's path depends on the currency.
    """

    anchor: Tensor
    scale: Tensor
    tightening: Tensor

    def __init__(self, families: Sequence[Family], anchor: Tensor, scale: Tensor, shift: Tensor | None = None) -> None:
        super().__init__()
        self.families = list(families)
        self.shift = nn.Parameter(torch.zeros_like(anchor) if shift is None else shift.detach().clone())
        tightening = torch.zeros_like(anchor)
        alike: dict[str, list[int]] = {}
        for j, family in enumerate(self.families):
            alike.setdefault(repr(family.spec()), []).append(j)
            for slot, name in enumerate(family.shape_ranges, start=1):
                tightening[j, slot] = TIGHTENING.get(name, 0) * (-1 if family.discrete else 1)
        # Classes of one family are evaluated together.
        self.alike = list(alike.values())
        self._batched_order = torch.tensor([j for batch in self.alike for j in batch]).argsort().tolist()
        self._beside_a_mass = any(f.has_zero_mass for f in families) and any(f.lower < 0 for f in families)
        for name, value in (("anchor", anchor), ("scale", scale), ("tightening", tightening)):
            self.register_buffer(name, value)

    @classmethod
    def anchored(cls, families: Sequence[Family], y: Tensor, volume: Volume) -> Experts:
        """Every class at its family's fit to the values that it supports."""
        anchor = y.new_zeros((len(families), 1 + max(len(family.shape_ranges) for family in families)))
        scale = torch.ones_like(anchor)
        for j, family in enumerate(families):
            rows = family.supports(y, volume)
            values = y[rows] if family.discrete else _winsorised(y[rows])
            eta, shapes = family.start(values, volume.take(rows))
            anchor[j, : 1 + len(shapes)] = torch.cat([eta[None], family.unconstrain(shapes).to(eta)])
            if family.has_location and not family.link.relative:
                scale[j, 0] = family.noise(eta, shapes, Volume())
        return cls(families, anchor, scale)

    @torch.no_grad()
    def match_moments(self, y: Tensor, volume: Volume, shares: Tensor) -> None:
        """Start each class at the moments of its (classes, rows) ``shares`` of the values."""
        for j, family in enumerate(self.families):
            if (rows := family.supports(y, volume) & (shares[j] > 0)).any() and (family.discrete or y[rows].any()):
                eta, shapes = family.start(y[rows], volume.take(rows), shares[j, rows])
                free = torch.cat([eta[None], family.unconstrain(shapes).to(eta)])
                slots = slice(len(free))
                self.shift[j, slots] = ((free - self.anchor[j, slots]) / self.scale[j, slots]).nan_to_num(0, 0, 0)

    def select(self, classes: Sequence[int]) -> Experts:
        """A copy with these classes, in this order."""
        kept = list(classes)
        return Experts([self.families[j] for j in kept], self.anchor[kept], self.scale[kept], self.shift[kept])

    def members(self, classes: list[int], volume: Volume, shift: Tensor | None = None) -> Parameters:
        """The parameters of some classes of one family, which broadcast to (classes, rows)."""
        family = self.families[classes[0]]
        free = (self.anchor + self.scale * (self.shift if shift is None else shift))[classes].T[..., None]
        return family.parameters(free[0], family.constrain(free[1 : 1 + len(family.shape_ranges)]), volume)

    def forward(self, intervals: Intervals, shift: Tensor | None = None) -> Tensor:
        """The log chance of each row's interval under each class, (classes, rows)."""
        parts = [
            intervals.log_chance(self.families[classes[0]], partial(self.members, classes, shift=shift))
            for classes in self.alike
        ]
        distinct = parts[0] if len(parts) == 1 else torch.cat(parts)[self._batched_order]
        if self._beside_a_mass:
            # Beside a point mass, a density adds nothing to the chance of exactly zero.
            unbounded = torch.tensor([family.lower < 0 for family in self.families], device=distinct.device)
            distinct = distinct.masked_fill(
                unbounded[:, None] & (intervals.low == 0) & (intervals.high == 0), LEAST_LOG_DENSITY
            )
        return distinct.gather(1, intervals.index.expand(len(distinct), -1))

    def penalty(self) -> Tensor:
        """In nats. The likelihood of a class that shrinks onto one value grows more slowly than this does."""
        collapse = (self.tightening * self.shift).sum(1).clamp(max=300).exp()
        return (self.shift / DRIFT_SCALE).square().log1p().sum() + COLLAPSE_NATS * collapse.sum()

    @torch.no_grad()
    def moments(self) -> tuple[Tensor, Tensor]:
        """Each class's mean and variance for one unit of exposure, or one trial."""
        members = [(family, self.members([j], Volume())) for j, family in enumerate(self.families)]
        means = torch.cat([family.mean(p).reshape(1) for family, p in members])
        return means, torch.cat([family.variance(p).reshape(1) for family, p in members])

    def n_parameters(self) -> list[int]:
        return [family.has_location + len(family.shape_ranges) for family in self.families]


def _winsorised(y: Tensor) -> Tensor:
    """The amounts with their outer twentieths drawn in, so that one huge loss does not set the portfolio's spread."""
    amounts = y[y != 0].sort().values
    if len(amounts) < 20 or amounts[len(amounts) // 20] == amounts[-(len(amounts) // 20) - 1]:
        return y
    return torch.where(y == 0, y, y.clamp(amounts[len(amounts) // 20], amounts[-(len(amounts) // 20) - 1]))
