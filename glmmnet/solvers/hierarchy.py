"""Random effects as a solver sees them: one group, or a chain of groups that are each nested in the one before.

Given its parent's summed effects s, a level's effect has the posterior N(m - k (s - E s), c). The precision of such a
chain is a tree, so elimination from the leaves is exact and linear in the levels. With one group it is a diagonal.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from glmmnet.nn.random_effects import GroupEffects
from glmmnet.nn.ranks import summed
from glmmnet.priors import Prior
from glmmnet.solvers.designs import Cells, Design
from glmmnet.solvers.newton import LONGEST_STEP

SMALLEST_SD = 1e-5
"""As a share of the predictor's natural scale."""

Past = Callable[[Tensor, Tensor], tuple[Tensor, Tensor, Tensor]]
"""Earlier rows' log-likelihood at each leaf's summed mean and variance: its value, slope and curvature."""


class Pivot(NamedTuple):
    """One depth of the elimination: each level's ``variance`` c, and the ``curvature`` T of all below it; k is cT."""

    variance: Tensor
    curvature: Tensor

    @property
    def coupling(self) -> Tensor:
        return self.variance * self.curvature


class Hierarchy:
    """The groups run from the coarsest to the leaves, and add to the solver's ``predictor`` of that number.

    A solver moves two vectors: the ``means`` of all the levels, and the ``spread``, which is log c and then k.
    """

    def __init__(
        self, groups: Sequence[GroupEffects], priors: Sequence[Prior], codes: Sequence[Tensor], predictor: int = 0
    ) -> None:
        self.groups, self.priors, self.predictor = list(groups), list(priors), predictor
        self.sizes = [len(group.mean) for group in groups]
        self.cells, self.size = list(map(Cells, codes, self.sizes)), sum(self.sizes)
        self.exact = all(torch.equal(groups[at].parents[codes[at]], codes[at - 1]) for at in range(1, len(groups)))
        """False if a few rows stray from their level's parent. The tree then only approximates the posterior."""
        self.past: Past | None = None
        self.past_slope: Tensor | float = 0.0
        self.has_field = any(prior.structured for prior in priors)
        self.absorbed = groups[0].mean.new_zeros(len(groups))
        """At each depth, the degrees of freedom that smooth terms take from the effects."""

    def take(self, rows: Tensor | slice, device: torch.device) -> Hierarchy:
        other = copy.copy(self)
        other.cells = [cells.take(rows, device) for cells in self.cells]
        other.absorbed = self.absorbed.to(device)
        return other

    @property
    def means(self) -> Tensor:
        return torch.cat([group.mean for group in self.groups])

    @property
    def spread(self) -> Tensor:
        return torch.cat([group.variance.log() for group in self.groups] + [g.coupling for g in self.groups[1:]])

    def place(self, means: Tensor, spread: Tensor) -> None:
        for group, mean, (variance, coupling) in zip(
            self.groups, means.split(self.sizes), self._unpacked(spread), strict=True
        ):
            group.mean, group.variance = mean.clone(), variance
            if group.within is not None:
                group.coupling = coupling.clone()

    def _unpacked(self, spread: Tensor) -> list[tuple[Tensor, Tensor]]:
        parts, depth = spread.split([*self.sizes, *self.sizes[1:]]), len(self.sizes)
        return list(zip(map(torch.exp, parts[:depth]), [spread.new_zeros(()), *parts[depth:]], strict=True))

    def _up(self, depth: int, values: Tensor) -> Tensor:
        """Sums by parent."""
        return Cells(self.groups[depth].parents, self.sizes[depth - 1]).sums(values)

    def _down(self, depth: int, values: Tensor) -> Tensor:
        """Each level's parent's value, which is zero at the top."""
        return values.index_select(0, self.groups[depth].parents) if depth else values.new_zeros(())

    def _variances(self, spread: Sequence[tuple[Tensor, Tensor]]) -> tuple[list[Tensor], Tensor]:
        """For each depth the variance of the summed effects above it, and that of the leaves' whole sums."""
        above, total = [spread[0][0].new_zeros(())], spread[0][0]
        for depth, (variance, coupling) in enumerate(spread[1:], start=1):
            above.append(self._down(depth, total))
            total = variance + (1 - coupling).square() * above[-1]
        return above, total

    def leaves(self, means: Tensor, spread: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and variance of each leaf's summed effects."""
        total, *lower = means.split(self.sizes)
        for depth, own in enumerate(lower, start=1):
            total = own + self._down(depth, total)
        return total, self._variances(self._unpacked(spread))[1]

    def values(self, means: Tensor) -> Tensor:
        first, *rest = (cells.values(part) for cells, part in zip(self.cells, means.split(self.sizes), strict=True))
        return sum(rest, first)

    def row_variance(self, spread: Tensor) -> Tensor:
        return self.cells[-1].values(self._variances(self._unpacked(spread))[1])

    def sums(self, by_row: Tensor) -> Tensor:
        return summed(torch.cat([cells.sums(by_row) for cells in self.cells]))

    def gathered(self, by_leaf: Tensor) -> Tensor:
        """The leaves' values summed into every level above them."""
        parts = [by_leaf]
        for depth in range(len(self.sizes) - 1, 0, -1):
            parts.insert(0, self._up(depth, parts[0]))
        return torch.cat(parts) if len(parts) > 1 else by_leaf

    def related(self) -> Tensor:
        """Which levels have rows, or share their topmost parent with one that has."""
        seen = self.sums(torch.ones_like(self.cells[0].codes)).split(self.sizes)
        parts = [self.gathered(seen[-1])[: self.sizes[0]] + seen[0] > 0]
        for depth in range(1, len(self.sizes)):
            parts.append(self._down(depth, parts[-1]) | (seen[depth] > 0))
        return torch.cat(parts)

    def cross(self, design: Design, weights: Tensor) -> Tensor:
        return self.gathered(summed(self.cells[-1].cross(design, weights)))

    def _squares(self, means: Tensor, spread: Tensor) -> list[Tensor]:
        """Each effect's expected square."""
        unpacked = self._unpacked(spread)
        each = zip(means.split(self.sizes), unpacked, self._variances(unpacked)[0], strict=True)
        return [mean.square() + variance + coupling.square() * above for mean, (variance, coupling), above in each]

    def kl(self, means: Tensor, spread: Tensor) -> Tensor:
        each = zip(self.priors, self._squares(means, spread), spread[: self.size].split(self.sizes), strict=True)
        parts = (prior.kl(a, b, group.prior_variance) for group, (prior, a, b) in zip(self.groups, each, strict=True))
        return torch.stack(list(parts)).sum()

    def penalty(self, means: Tensor, spread: Tensor) -> Tensor:
        if self.past is None:
            return self.kl(means, spread)
        return (
            self.kl(means, spread) - self.past(*self.leaves(means, spread))[0].sum() - (self.past_slope * means).sum()
        )

    def widths(self) -> list[Tensor]:
        """Each level's prior variance as a multiple of its group's scale, under the normal that stands in for it."""
        each = zip(self.priors, self._squares(self.means, self.spread), self.groups, strict=True)
        return [1 / prior.precision(square / group.prior_variance) for prior, square, group in each]

    def precisions(self) -> list[Tensor]:
        each = zip(self.groups, self.widths(), strict=True)
        return [(1 / (group.prior_variance * width)).expand_as(group.mean) for group, width in each]

    def _pivots(self, curvature: Tensor, precisions: Sequence[Tensor]) -> list[Pivot]:
        """Eliminate from the leaves. Where the likelihood is convex, a posterior may at most double its variance."""
        pivots: list[Pivot] = []
        for depth in reversed(range(len(self.sizes))):
            floor = (0.5 / self.groups[depth].variance - precisions[depth]).clamp(max=0)
            curvature = curvature.maximum(floor)
            pivots.insert(0, Pivot(1 / (curvature + precisions[depth]), curvature))
            if depth:
                curvature = self._up(depth, curvature * precisions[depth] * pivots[0].variance)
        return pivots

    def _solve(self, pivots: Sequence[Pivot], right: Tensor) -> Tensor:
        parts, shape = list(right.split(self.sizes)), (-1, *[1] * (right.dim() - 1))
        passed: Tensor | float = 0.0
        for depth in range(len(parts) - 1, 0, -1):
            parts[depth] = parts[depth] + passed
            passed = self._up(depth, passed - pivots[depth].coupling.view(shape) * parts[depth])
        total = parts[0] = pivots[0].variance.view(shape) * (parts[0] + passed if len(parts) > 1 else right)
        for depth, pivot in enumerate(pivots[1:], start=1):
            above = self._down(depth, total)
            parts[depth] = pivot.variance.view(shape) * parts[depth] - pivot.coupling.view(shape) * above
            total = above + parts[depth]
        return torch.cat(parts) if len(parts) > 1 else parts[0]

    def aim(self, slope: Tensor, curvature: Tensor, scale: float, relative: bool) -> tuple[Tensor, Tensor, float]:
        """From the rows' derivatives, learn the priors' scales and prepare a step.

        Returns the gradient in the means, the spread that suits the curvature, and the nats that the scales gained.
        """
        pull, curvature = self.sums(slope), summed(self.cells[-1].sums(curvature))
        gain = self._learn_scales(pull, curvature, scale) if any(prior.sd is None for prior in self.priors) else 0.0
        self._past_curvature = torch.zeros_like(curvature)
        if self.past is not None:
            _, past_pull, self._past_curvature = self.past(*self.leaves(self.means, self.spread))
            pull = pull + self.gathered(past_pull) + self.past_slope
        precisions = self.precisions()
        pivots = self._pivots(curvature + self._past_curvature, precisions)
        self._precision = torch.cat(precisions)
        gradient = pull - self._precision * self.means
        if relative:
            # Damping keeps a level with many claims and a low price from leaping past its optimum.
            damping = gradient.abs() / LONGEST_STEP - self.gathered(curvature.clamp(min=0) + self._past_curvature)
            self._precision = self._precision.maximum(damping)
        return gradient, torch.cat([p.variance.log() for p in pivots] + [p.coupling for p in pivots[1:]]), gain

    def factorise(self, curvature: Tensor) -> Tensor:
        """Make ``solve`` invert the information under these rows' curvature, and return each level's variance."""
        by_leaf = summed(self.cells[-1].sums(curvature)) + self._past_curvature
        self._factors = self._pivots(by_leaf, self._precision.split(self.sizes))
        return self._factors[-1].variance

    def solve(self, right: Tensor) -> Tensor:
        return self._solve(self._factors, right)

    def prior_times(self, means: Tensor) -> Tensor:
        """The part of the information that the rows do not give, times a vector."""
        product = self._precision * means
        if self.past is None:
            return product
        return product + self.gathered(self._past_curvature * self.leaves(means, self.spread)[0])

    def allow_for(self, errors: Tensor) -> None:
        """Learn the scales as REML would, given what the coefficients' errors add to each effect's variance."""
        self.absorbed = torch.stack([part.sum() for part in (errors * torch.cat(self.precisions())).split(self.sizes)])

    def keep_errors(self, errors: Tensor) -> None:
        for group, added in zip(self.groups, errors.split(self.sizes), strict=True):
            group.error_variance = added.clone()

    def _traces(self, pivots: Sequence[Pivot], precisions: Sequence[Tensor]) -> Tensor:
        """For each depth, Σ (1 - posterior variance / prior variance): the effects' degrees of freedom."""
        each = zip(pivots, precisions, self._variances([(p.variance, p.coupling) for p in pivots])[0], strict=True)
        return torch.stack([(p.coupling * (1 - p.coupling * precision * above)).sum() for p, precision, above in each])

    def _learn_scales(self, pull: Tensor, curvature: Tensor, scale: float) -> float:
        """Empirical Bayes: iterate σ² = Σm² / Σ(1 - v/σ²) on each leaf's local Gaussian likelihood (MacKay).

        That touches levels alone, not rows. Returns the size of the change, in nats.
        """
        concave, widths = curvature.clamp(min=0), self.widths()
        evidence = pull + self.gathered(concave * self.leaves(self.means, self.spread)[0])
        current = torch.stack([group.prior_variance for group in self.groups])
        learned = current.new_tensor([prior.sd is None for prior in self.priors], dtype=torch.bool)

        def parts(scales: Tensor, by_leaf: Tensor) -> tuple[Tensor, Tensor, list[Pivot]]:
            precisions = [1 / (own * width) for own, width in zip(scales, widths, strict=True)]
            pivots = self._pivots(by_leaf, precisions)
            each = zip(self._solve(pivots, evidence).split(self.sizes), precisions, strict=True)
            squares = torch.stack([(mean.square() * precision).sum() for mean, precision in each])
            return squares / scales, self._traces(pivots, precisions) / scales, pivots

        _, trace, pivots = parts(current, concave)
        # A leaf whose likelihood is convex has no local Gaussian. Its pull towards a wider prior is held as it is now.
        convex = (trace - parts(current, curvature)[1]).clamp(min=0) if (curvature < 0).any() else 0
        left = (1 - self.absorbed / (trace * current).clamp(min=1e-300)).clamp(min=0.1)
        # A variance too small to matter starts again from one that would, so that a collapse is never final.
        noticeable = 0.01 / torch.stack([pivot.curvature.norm() for pivot in pivots]).clamp(min=1 / scale**2)
        scales = base = torch.where(learned, current.maximum(noticeable), current)
        for _ in range(20):
            squares, trace, _ = parts(scales, concave)
            before, ratio = scales, torch.where(learned, (squares + convex) / (left * trace).clamp(min=1e-300), 1)
            scales = (scales * ratio).clamp(base / 4, base * 4)
            if (scales / before - 1).abs().max() < 1e-4:
                break
        least = (SMALLEST_SD * scale) ** 2
        if (small := learned & (scales < noticeable)).any():
            squares, trace, _ = parts(at_zero := scales.masked_fill(small, least), concave)
            scales = torch.where(squares + convex <= left * trace, at_zero, scales)
        gain = 0.0
        for group, old, new, pivot in zip(
            self.groups, current, scales.where(~learned, scales.clamp(min=least)), pivots, strict=True
        ):
            group.prior_variance = new.clone()
            gain += float(((new - old) * pivot.curvature / (1 + new.minimum(old) * pivot.curvature)).square().sum()) / 4
        return gain
