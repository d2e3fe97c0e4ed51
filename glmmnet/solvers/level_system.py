"""The Newton equations in the coefficients and all levels' effects together."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence

import torch
from torch import Tensor

from glmmnet.nn.ranks import summed
from glmmnet.solvers.designs import Design, in_threads, symmetric_product
from glmmnet.solvers.hierarchy import Hierarchy
from glmmnet.solvers.newton import LONGEST_STEP
from glmmnet.solvers.slopes import Slopes
from glmmnet.solvers.standard_errors import covariance

MOST_ITERATIONS = 200
MOST_ELIMINATED = 2**26
"""Levels times coefficients. Beyond this, eliminating the levels exactly would take too much memory."""
Block = Hierarchy | Slopes
Force = Callable[[Tensor, Callable[[Tensor], Tensor]], Tensor]
"""From the coefficients' move and a product with their covariance: what constraints add to their gradient."""

Curvature = Mapping[tuple[int, int], Tensor]
"""Each row's curvature in each pair of predictors, by their numbers."""


class LevelSystem:
    """The matrix [X Z]' H [X Z] plus the priors' precisions, where Z is never formed.

    The coefficients and the largest hierarchy are eliminated exactly, which is all there is to do if it is the only
    one. Otherwise that elimination preconditions conjugate gradients. Vectors hold the coefficients, then the effects.
    ``designs`` each come with the number of their predictor, and ``units`` is a sizeable change in each coefficient.
    """

    def __init__(self, designs: Sequence[tuple[int, Design]], effects: Sequence[Block], units: Tensor) -> None:
        self.designs, self.effects, self.units = designs, effects, units
        self.parts: list[tuple[int, Design | Block]] = [*designs, *((own.predictor, own) for own in effects)]
        self.sizes = [len(units), *(own.size for own in effects)]
        fitting = [at for at, own in enumerate(effects) if own.size * len(units) <= MOST_ELIMINATED]
        # A group's smooth part and its own effects stand in for each other, so those must be solved together.
        self.eliminated = max(fitting, key=lambda at: (effects[at].has_field, effects[at].size), default=None)
        self.exact = len(effects) == len(fitting) < 2 and all(own.exact for own in effects)
        self._eliminated_at: tuple[Tensor, ...] = ()
        self._age = 3

    def sums(self, slopes: Mapping[int, Tensor]) -> Tensor:
        """[X Z]' times each predictor's rows."""
        fixed = [design.sums(slopes[predictor]) for predictor, design in self.designs]
        random = (own.sums(slopes[own.predictor]) for own in self.effects)
        return torch.cat([summed(torch.cat([self.units[:0], *fixed])), *random])

    def set_curvature(self, curvature: Curvature, precision: Tensor, drift: float = 0.0) -> None:
        """``precision`` is that of each coefficient's prior. ``information`` becomes the rows' own about them.

        The products of designs are the costly part, so they are kept until the curvature has moved by a share
        ``drift``, or for three steps, since a term with few rows can change greatly while the whole does not.
        """
        self.curvature, self.precision, self._age = curvature, precision, self._age + 1
        for own in self.effects:
            own.factorise(curvature[own.predictor, own.predictor])
        state, gone = tuple(curvature.values()), None if self.eliminated is None else self.effects[self.eliminated]
        pairs = zip(state, self._eliminated_at, strict=True)
        moved = (summed((now - then).abs().sum()) / summed(then.abs().sum()) for now, then in pairs)
        if not drift or self._age >= 3 or not all(share < drift for share in moved):
            self._gram, self._eliminated_at, self._age = self._products(), state, 0
            if gone is not None:
                self._cross, self._own_curvature = self._crossed(gone), curvature[gone.predictor, gone.predictor]
        elif gone is not None:
            gone.factorise(self._own_curvature)
        self.information = self._gram
        if gone is not None:
            self.level_averages = gone.solve(self._cross)
            self.information = self._gram - symmetric_product(self._cross, self.level_averages)

    def _products(self) -> Tensor:
        edges = [0, *itertools.accumulate(design.size for _, design in self.designs)]
        spans = list(itertools.starmap(slice, itertools.pairwise(edges)))
        gram = self.units.new_empty(len(self.units), len(self.units))

        def blocks_from(i: int) -> list[Tensor]:
            a, left = self.designs[i]
            return [left.cross(right, self.curvature[a, b]) for b, right in self.designs[i:]]

        for i, blocks in enumerate(in_threads(blocks_from, range(len(spans)), next(iter(self.curvature.values())))):
            for span, block in zip(spans[i:], blocks, strict=True):
                gram[spans[i], span], gram[span, spans[i]] = block, block.T
        return summed(gram)

    def _crossed(self, own: Block) -> Tensor:
        blocks = [own.cross(design, self.curvature[own.predictor, predictor]) for predictor, design in self.designs]
        return torch.cat([self.units.new_empty(own.size, 0), *blocks], 1) if len(blocks) != 1 else blocks[0]

    def _invert(self, right: Tensor | None = None) -> None:
        """Factorise the coefficients' block, damped along any axis where the step for ``right`` would be too long."""
        scaled = (self.information + self.precision.diag()) * self.units * self.units[:, None]
        self._factor, failed = torch.linalg.cholesky_ex(scaled)
        slopes = torch.zeros_like(self.units) if right is None else self.reduced(right) * self.units
        if failed or not (torch.cholesky_solve(slopes[:, None], self._factor).abs() <= LONGEST_STEP).all():
            sizes, axes = torch.linalg.eigh(scaled)
            sizes = sizes.abs().maximum((slopes @ axes).abs() / LONGEST_STEP) + 1e-14 * sizes.abs().sum() + 1e-300
            self._factor = torch.linalg.qr((axes * sizes.sqrt()).T).R.T

    def reduced(self, vector: Tensor) -> Tensor:
        """The coefficients' part of a gradient, once the eliminated effects have followed theirs."""
        fixed, *random = vector.split(self.sizes)
        return fixed if self.eliminated is None else fixed - self.level_averages.T @ random[self.eliminated]

    def _multiply(self, vector: Tensor) -> Tensor:
        moves: dict[int, Tensor] = {}
        for (predictor, part), own in zip(self.parts, vector.split([part.size for _, part in self.parts]), strict=True):
            moves[predictor] = part.values(own) + moves.get(predictor, 0)
        rows = {a: torch.stack([self.curvature[a, b] * move for b, move in moves.items()]).sum(0) for a in moves}
        fixed, *random = vector.split(self.sizes)
        priors = (own.prior_times(part) for own, part in zip(self.effects, random, strict=True))
        return self.sums(rows) + torch.cat([self.precision * fixed, *priors])

    def _inverse_times(self, columns: Tensor) -> Tensor:
        return self.units[:, None] * torch.cholesky_solve(self.units[:, None] * columns, self._factor)

    def _precondition(self, vector: Tensor) -> Tensor:
        fixed = self._inverse_times(self.reduced(vector)[:, None])[:, 0]
        random = [own.solve(part) for own, part in zip(self.effects, vector.split(self.sizes)[1:], strict=True)]
        if self.eliminated is not None:
            random[self.eliminated] = random[self.eliminated] - self.level_averages @ fixed
        return torch.cat([fixed, *random])

    def step(self, gradient: Tensor, force: Force | None = None) -> Tensor:
        """The damped Newton move."""
        self._invert(gradient)
        move, count = self._solve(gradient), len(self.units)
        if force is not None:
            pushed = torch.cat([force(move[:count], self._inverse_times), torch.zeros_like(move[count:])])
            move = move + self._precondition(pushed)
        longest = (move[:count] / self.units).norm() / (LONGEST_STEP * max(count, 1) ** 0.5)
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

    def covariance(self, rough: bool = False) -> Tensor:
        """The coefficients' covariance, with the effects integrated out: if ``rough``, the eliminated ones alone."""
        if self.exact or rough:
            return covariance(self.information + self.precision.diag(), self.units)
        self._invert()
        none, count = self.units.new_zeros(sum(self.sizes[1:])), len(self.units)
        columns = torch.stack([self._solve(torch.cat([unit, none]))[:count] for unit in torch.eye(count).to(none)])
        return (columns + columns.T) / 2

    def error_variances(self, own: Block) -> Tensor | None:
        """What the coefficients' errors add to the variance of each of one block's effects, unless it is too large."""
        if own.size * len(self.units) > MOST_ELIMINATED:
            return None
        gone = self.eliminated is not None and own is self.effects[self.eliminated]
        averages = own.solve(cross := self._cross if gone else self._crossed(own))
        information = self.information if gone else self._gram - cross.T @ averages
        return (averages @ covariance(information + self.precision.diag(), self.units) * averages).sum(1)
