"""The Newton equations in the coefficients and all levels' effects together."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence

import torch
from torch import Tensor

from glmmnet.nn.ranks import summed
from glmmnet.solvers.designs import Design
from glmmnet.solvers.hierarchy import Hierarchy
from glmmnet.solvers.newton import LONGEST_STEP
from glmmnet.solvers.standard_errors import covariance

MOST_ITERATIONS = 200

Curvature = Mapping[tuple[int, int], Tensor]
"""Each row's curvature in each pair of predictors, by their numbers."""


class LevelSystem:
    """The matrix [X Z]' H [X Z] plus the priors' precisions, where Z is never formed.

    The coefficients and the largest hierarchy are eliminated exactly, which is all there is to do if it is the only
    one. Otherwise that elimination preconditions conjugate gradients. Vectors hold the coefficients, then the effects.
    ``designs`` each come with the number of their predictor, and ``units`` is a sizeable change in each coefficient.
    """

    def __init__(self, designs: Sequence[tuple[int, Design]], effects: Sequence[Hierarchy], units: Tensor) -> None:
        self.designs, self.effects, self.units = designs, effects, units
        self.parts: list[tuple[int, Design | Hierarchy]] = [*designs, *((own.predictor, own) for own in effects)]
        self.sizes = [len(units), *(own.size for own in effects)]
        self.largest = max(range(len(effects)), key=lambda at: effects[at].size, default=0)
        self.exact = len(effects) < 2 and all(own.exact for own in effects)
        self._eliminated_at: tuple[Tensor, ...] = ()
        self._age = 3

    def sums(self, slopes: Mapping[int, Tensor]) -> Tensor:
        """[X Z]' times each predictor's rows."""
        fixed = [design.sums(slopes[predictor]) for predictor, design in self.designs]
        random = (own.sums(slopes[own.predictor]) for own in self.effects)
        return torch.cat([summed(torch.cat([self.units[:0], *fixed])), *random])

    def set_curvature(self, curvature: Curvature, precision: Tensor, drift: float = 0.0) -> None:
        """``precision`` is the coefficients' prior's.

        The products of designs are the costly part, so they are kept until the curvature has moved by a share
        ``drift``, or for three steps, since a term with few rows can change greatly while the whole does not.
        """
        self.curvature, self.precision, self._age = curvature, precision, self._age + 1
        for own in self.effects:
            own.factorise(curvature[own.predictor, own.predictor])
        state = tuple(curvature.values())
        pairs = zip(state, self._eliminated_at, strict=True)
        moved = (summed((now - then).abs().sum()) / summed(then.abs().sum()) for now, then in pairs)
        if not drift or self._age >= 3 or not all(share < drift for share in moved):
            self._gram, self._eliminated_at, self._age = self._products(), state, 0
            self._cross = self._crossed(self.effects[self.largest]) if self.effects else None
            if self.effects:
                self._own_curvature = curvature[(self.effects[self.largest].predictor,) * 2]
        elif self.effects:
            self.effects[self.largest].factorise(self._own_curvature)
        self.schur = self._gram + precision
        if self._cross is not None:
            self._level_averages = self.effects[self.largest].solve(self._cross)
            self.schur = self.schur - self._cross.T @ self._level_averages

    def _products(self) -> Tensor:
        edges = [0, *itertools.accumulate(design.size for _, design in self.designs)]
        spans, gram = (
            list(itertools.starmap(slice, itertools.pairwise(edges))),
            self.units.new_empty(self.precision.shape),
        )
        for (i, (a, left)), (j, (b, right)) in itertools.combinations_with_replacement(enumerate(self.designs), 2):
            block = left.cross(right, self.curvature[a, b])
            gram[spans[i], spans[j]], gram[spans[j], spans[i]] = block, block.T
        return summed(gram)

    def _crossed(self, own: Hierarchy) -> Tensor:
        blocks = [own.cross(design, self.curvature[own.predictor, predictor]) for predictor, design in self.designs]
        return torch.cat([self.units.new_empty(own.size, 0), *blocks], 1) if len(blocks) != 1 else blocks[0]

    def _invert(self, right: Tensor | None = None) -> None:
        """Factorise the coefficients' block, damped along any axis where the step for ``right`` would be too long."""
        scaled = self.schur * self.units * self.units[:, None]
        self._factor, failed = torch.linalg.cholesky_ex(scaled)
        slopes = torch.zeros_like(self.units) if right is None else self._reduced(right) * self.units
        if failed or not (torch.cholesky_solve(slopes[:, None], self._factor).abs() <= LONGEST_STEP).all():
            sizes, axes = torch.linalg.eigh(scaled)
            sizes = sizes.abs().maximum((slopes @ axes).abs() / LONGEST_STEP) + 1e-14 * sizes.abs().sum() + 1e-300
            self._factor = torch.linalg.qr((axes * sizes.sqrt()).T).R.T

    def _reduced(self, vector: Tensor) -> Tensor:
        fixed, *random = vector.split(self.sizes)
        return fixed - self._level_averages.T @ random[self.largest] if random else fixed

    def _multiply(self, vector: Tensor) -> Tensor:
        moves: dict[int, Tensor] = {}
        for (predictor, part), own in zip(self.parts, vector.split([part.size for _, part in self.parts]), strict=True):
            moves[predictor] = part.values(own) + moves.get(predictor, 0)
        rows = {a: torch.stack([self.curvature[a, b] * move for b, move in moves.items()]).sum(0) for a in moves}
        fixed, *random = vector.split(self.sizes)
        priors = (own.prior_times(part) for own, part in zip(self.effects, random, strict=True))
        return self.sums(rows) + torch.cat([self.precision @ fixed, *priors])

    def _precondition(self, vector: Tensor) -> Tensor:
        fixed = self.units * torch.cholesky_solve((self.units * self._reduced(vector))[:, None], self._factor)[:, 0]
        random = [own.solve(part) for own, part in zip(self.effects, vector.split(self.sizes)[1:], strict=True)]
        if random:
            random[self.largest] = random[self.largest] - self._level_averages @ fixed
        return torch.cat([fixed, *random])

    def step(self, gradient: Tensor) -> Tensor:
        """The damped Newton move."""
        self._invert(gradient)
        move = self._solve(gradient)
        longest = (move[: len(self.units)] / self.units).norm() / (LONGEST_STEP * max(len(self.units), 1) ** 0.5)
        return move / longest.clamp(min=1)

    def _solve(self, right: Tensor, tolerance: float = 1e-3) -> Tensor:
        """Iterate until the residual has shrunk by ``tolerance``, or a direction shows no positive curvature."""
        direction = self._precondition(right)
        if self.exact:
            return direction
        solution, residual = torch.zeros_like(right), right
        size = first = residual @ direction
        for iteration in range(MOST_ITERATIONS):
            image = self._multiply(direction)
            if not (curvature := direction @ image) > 0:
                return solution if iteration else direction
            solution, residual = solution + size / curvature * direction, residual - size / curvature * image
            preconditioned = self._precondition(residual)
            size, previous = residual @ preconditioned, size
            if size <= tolerance**2 * first:
                break
            direction = preconditioned + size / previous * direction
        return solution

    def covariance(self) -> Tensor:
        """The coefficients' block of the inverse: their covariance, with the effects integrated out."""
        if self.exact:
            return covariance(self.schur, self.units)
        self._invert()
        none, count = self.units.new_zeros(sum(self.sizes[1:])), len(self.units)
        columns = torch.stack([self._solve(torch.cat([unit, none]))[:count] for unit in torch.eye(count).to(none)])
        return (columns + columns.T) / 2

    def error_variances(self, own: Hierarchy) -> Tensor:
        """What the coefficients' errors add to the variance of each of one hierarchy's effects."""
        cross = self._cross if own is self.effects[self.largest] and self._cross is not None else self._crossed(own)
        averages = own.solve(cross)
        return (averages @ covariance(self._gram + self.precision - cross.T @ averages, self.units) * averages).sum(1)
