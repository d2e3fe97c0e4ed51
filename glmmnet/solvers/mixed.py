"""Natural-gradient variational inference for Gaussian random effects beside linear predictors.

Predictor 0 is the mean's. Each of the family's shapes has one too, on its unconstrained scale, which by default is an
intercept alone.
"""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from glmmnet.distributions.family import Shapes
from glmmnet.distributions.likelihood import Likelihood
from glmmnet.errors import FitError
from glmmnet.nn.ranks import summed
from glmmnet.solvers import newton
from glmmnet.solvers.designs import Design, Intercept
from glmmnet.solvers.hierarchy import Hierarchy
from glmmnet.solvers.level_system import Curvature, LevelSystem
from glmmnet.solvers.predictors import Predictors

RIDGE = 1e-6
"""The precision of a nearly flat prior on standardised coefficients. It keeps a separated factor's estimate finite."""
MEAN_UNITS = 5.0
"""The mean's coefficients may take steps this many times as long as a shape's."""
STALLED_NATS = 0.01
"""A step that rounding defeats counts as the last, if no more than this was expected of it."""
DIVERGED = (
    "The fit diverged: its likelihood is no longer finite. Check the target, exposure and offset for extreme values, "
    "try the family's default link, or lower learning_rate."
)


class Point(NamedTuple):
    """The coefficients, and each hierarchy's means and spread."""

    coefficients: Tensor
    means: list[Tensor]
    spreads: list[Tensor]


class MixedSolver:
    """Maximises the ELBO over the coefficients, the effects' posteriors and their priors' scales.

    The mean's predictor is ``offset`` + ``designs`` + effects; a network trains by changing ``offset`` between steps.
    ``shape_designs`` stand in for the intercepts of some shapes, by name. Each predictor's first column is its
    intercept. It starts at the constant model.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        designs: Sequence[Design],
        effects: Sequence[Hierarchy] = (),
        shape_designs: Mapping[str, Sequence[Design]] | None = None,
    ) -> None:
        family, data = likelihood.family, likelihood.data
        self.likelihood, self.family, self.effects, self.scale = likelihood, family, list(effects), likelihood.scale
        by_predictor = [designs, *((shape_designs or {}).get(name, [Intercept()]) for name in family.shape_ranges)]
        self.designs = [(number, design) for number, own in enumerate(by_predictor) for design in own]
        edges = [0, *itertools.accumulate(sum(design.size for design in own) for own in by_predictor)]
        self.spans = list(itertools.starmap(slice, itertools.pairwise(edges)))
        self.offsets = [data.offset, *data.y.new_zeros(len(by_predictor) - 1)]
        self.coefficients, self.units = data.y.new_zeros(edges[-1]), data.y.new_ones(edges[-1])
        self.units[self.spans[0]] = self.scale
        self.precision = (RIDGE / self.units.square()).diag()
        self.units[self.spans[0]] *= MEAN_UNITS
        if designs:
            intercept, shapes = family.start(data.y, data.volume)
            self.coefficients[0], self.shapes = intercept - data.offset.mean(), shapes
            self.precision[edges[:-1], edges[:-1]] *= 1e-6
        moved = {0, *(own.predictor for own in effects)}
        numbers = tuple(number for number, own in enumerate(by_predictor) if own or number in moved)
        # Shapes that can stand in for the mean must move with it, since moving them in turn would crawl.
        apart = family.orthogonal and data.bounds is None and len(moved) == 1
        self.stages = [numbers[:1], numbers[1:]] if apart and len(numbers) > 1 else [numbers]
        self._systems: dict[tuple[int, ...], LevelSystem] = {}

    def with_rows(self, rows: Tensor | slice, device: torch.device | None = None) -> MixedSolver:
        """A solver at the same point that holds only some of the rows: one rank's share of the work."""
        device, other = device or self.units.device, copy.copy(self)
        other.likelihood = Likelihood(self.family, self.likelihood.data.take(rows).to(device), self.likelihood.shares)
        other.designs = [(number, design.take(rows, device)) for number, design in self.designs]
        other.effects, other._systems = [own.take(rows, device) for own in self.effects], {}
        other.offsets = [(offset[rows] if offset.dim() else offset).to(device) for offset in self.offsets]
        other.coefficients, other.units = self.coefficients.to(device), self.units.to(device)
        other.precision = self.precision.to(device)
        for group in (group for own in self.effects for group in own.groups):
            group.to(device)
        return other

    @property
    def shapes(self) -> dict[str, Tensor]:
        """The shapes at their intercepts."""
        return self.family.constrain([self.coefficients[span.start].clone() for span in self.spans[1:]])

    @shapes.setter
    def shapes(self, shapes: Shapes) -> None:
        self.coefficients = self.coefficients.clone()
        self.coefficients[[span.start for span in self.spans[1:]]] = self.family.unconstrain(shapes).to(self.units)

    @property
    def point(self) -> Point:
        return Point(self.coefficients, [own.means for own in self.effects], [own.spread for own in self.effects])

    def predictors(self, point: Point | None = None) -> Predictors:
        coefficients, means, spreads = point or self.point
        values, variances = list(self.offsets), list[Tensor | None]([None] * len(self.offsets))
        sizes = [design.size for _, design in self.designs]
        for (number, design), own in zip(self.designs, coefficients.split(sizes) if sizes else (), strict=True):
            values[number] = values[number] + design.values(own)
        for effects, mean, spread in zip(self.effects, means, spreads, strict=True):
            number, variance = effects.predictor, effects.row_variance(spread)
            values[number] = effects.values(mean).add_(values[number])
            variances[number] = variance if (earlier := variances[number]) is None else variance.add_(earlier)
        return Predictors(self.likelihood, values, variances, self.scale)

    def _penalty(self, point: Point) -> Tensor:
        parts = (own.penalty(*at) for own, *at in zip(self.effects, point.means, point.spreads, strict=True))
        return sum(parts, point.coefficients @ self.precision @ point.coefficients / 2)

    def _system(self, stage: tuple[int, ...]) -> tuple[LevelSystem, slice]:
        """The equations in some predictors, and where their coefficients lie."""
        span = slice(self.spans[stage[0]].start, self.spans[stage[-1]].stop)
        if stage not in self._systems:
            designs = [(number, design) for number, design in self.designs if number in stage]
            effects = [own for own in self.effects if own.predictor in stage]
            self._systems[stage] = LevelSystem(designs, effects, self.units[span])
        return self._systems[stage], span

    def _aim(self, stage: tuple[int, ...]) -> tuple[Tensor, dict[int, Tensor], Curvature, Tensor, list[Tensor], float]:
        """Learn the priors' scales. Returns the value, the rows' derivatives, gradient, spreads and gain."""
        (system, span), at = self._system(stage), self.predictors()
        value, slopes, curvature = at.expansion(stage)
        if not summed(value + sum(part.sum() for part in (*slopes.values(), *curvature.values()))).isfinite():
            raise FitError(DIVERGED)
        fixed = [design.sums(slopes[number]) for number, design in system.designs]
        gradients = [summed(torch.cat([self.units[:0], *fixed])) - (self.precision @ self.coefficients)[span]]
        spreads, gain = self.point.spreads, 0.0
        for position, own in enumerate(self.effects):
            if (number := own.predictor) in stage:
                size = (1.0, True) if number else (self.scale, self.family.link.relative)
                gradient, spreads[position], learned = own.aim(slopes[number], curvature[number, number], *size)
                gradients, gain = [*gradients, gradient], gain + learned
        if stage == (0,):
            curvature = {(0, 0): at.positive(curvature[0, 0])}
        return summed(value), slopes, curvature, torch.cat(gradients), spreads, gain

    @torch.no_grad()
    def step(self, stage: tuple[int, ...]) -> float:
        """One damped Newton step in some predictors' coefficients and effects. Returns the nats that it expected."""
        system, span = self._system(stage)
        value, slopes, curvature, gradient, spreads, learned = self._aim(stage)
        start = self.point
        system.set_curvature(curvature, self.precision[span, span], 0.1 if len(system.units) > 4 else 0)
        widenings = [target - spread for target, spread in zip(spreads, start.spreads, strict=True)]
        aim = gradient
        if system.effects:
            # Under a log link a wider posterior raises the expected claims. Unless the same step lowers the means to
            # match, the next one narrows the prior again, and with few claims to a level that swing grows.
            change = self.predictors(start._replace(spreads=spreads)).slopes(stage)
            aim = gradient + system.sums({number: change[number] - slopes[number] for number in stage})
        move = system.step(aim)
        if not gradient @ move - sum((wider * (-wider).expm1()).sum() for wider in widenings) / 2 >= 0:
            aim, move = gradient, system.step(gradient)
        gain = float(aim @ move) / 2 + sum(float(wider.square().sum()) / 4 for wider in widenings)
        value = value - self._penalty(start)
        if not self._search(stage, value, start, move, widenings):
            self._search(stage, value, start, system.step(gradient), [0 * wider for wider in widenings])
            gain *= gain > STALLED_NATS
        return gain + learned

    def _search(
        self, stage: tuple[int, ...], value: Tensor, start: Point, move: Tensor, widenings: list[Tensor]
    ) -> bool:
        """Move as far along the path as the line search allows. Returns whether that was any real way."""
        (system, span), trial = self._system(stage), start
        fixed, *random = move.split(system.sizes)
        moves = [random.pop(0) if own.predictor in stage else 0 for own in self.effects]

        def value_at(length: Tensor) -> Tensor:
            nonlocal trial
            trial = Point(
                start.coefficients.clone(),
                [mean + length * own for mean, own in zip(start.means, moves, strict=True)],
                [spread + length * wider for spread, wider in zip(start.spreads, widenings, strict=True)],
            )
            trial.coefficients[span] += length * fixed
            return summed(self.predictors(trial).total(whole=stage != (0,))) - self._penalty(trial)

        if length := float(newton.line_search(value_at, value)):
            self.coefficients = trial.coefficients
            for own, *at in zip(self.effects, trial.means, trial.spreads, strict=True):
                own.place(*at)
        return length > 1e-4

    def sweep(self, fit_shapes: bool = True) -> float:
        """Step every predictor once, or the mean's alone."""
        return sum(map(self.step, self.stages if fit_shapes else [(0,)]))

    def solve(
        self,
        tolerance: float = 1e-7,
        max_steps: int = 200,
        fit_shapes: bool = True,
        after_step: Callable[[int], None] | None = None,
    ) -> bool:
        """Sweep until less than ``tolerance`` nats are left to gain. Returns whether that happened."""
        for step in range(1, max_steps + 1):
            gain = self.sweep(fit_shapes)
            if after_step is not None:
                after_step(step)
            if not math.isfinite(gain):
                raise FitError(DIVERGED)
            if gain < tolerance:
                return True
        return False

    @torch.no_grad()
    def elbo(self) -> tuple[float, float]:
        """The bound's two parts, the expected log-likelihood and the KL, summed over the rows and the levels."""
        at = self.predictors()._replace(likelihood=self.likelihood.weighted(None))
        return float(summed(at.total(whole=True))), sum(float(own.kl(own.means, own.spread)) for own in self.effects)

    def figures(self) -> dict[str, float]:
        """The bound's two parts per row, and the shapes, named for the training log."""
        n_rows = int(summed(torch.tensor(len(self.offsets[0]))))
        log_likelihood, kl = (part / n_rows for part in self.elbo())
        shapes = {f"family/{name}": float(value) for name, value in self.shapes.items()}
        return {"train/loss": kl - log_likelihood, "train/expected_nll": -log_likelihood, "train/kl": kl, **shapes}

    @torch.no_grad()
    def covariances(self) -> list[Tensor]:
        """The covariance of each predictor's coefficients. It also notes what their errors add to each effect's."""
        whole = torch.zeros_like(self.precision)
        for stage in self.stages:
            system, span = self._system(stage)
            system.set_curvature(self._aim(stage)[2], self.precision[span, span])
            whole[span, span] = system.covariance()
            for own in system.effects:
                for group, added in zip(own.groups, system.error_variances(own).split(own.sizes), strict=True):
                    group.error_variance = added.clone()
        return [whole[span, span] for span in self.spans]
