"""Natural-gradient variational inference for Gaussian random effects beside linear predictors.

Predictor 0 is the mean's. Each of the family's shapes has one too, on its unconstrained scale, which by default is an
intercept alone.
"""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from glmmnet.distributions.family import Shapes
from glmmnet.distributions.likelihood import Likelihood
from glmmnet.errors import FitError
from glmmnet.nn.ranks import summed
from glmmnet.solvers import newton
from glmmnet.solvers.designs import Design, Intercept
from glmmnet.solvers.few_claims import guarding_precision
from glmmnet.solvers.level_system import Block, Curvature, LevelSystem
from glmmnet.solvers.monotone import Monotone
from glmmnet.solvers.predictors import Predictors
from glmmnet.solvers.smoothing import Smoothing

RIDGE = 1e-6
"""The precision of a nearly flat prior on standardised coefficients. It keeps a separated factor's estimate finite."""
MEAN_UNITS = 5.0
"""The mean's coefficients may take steps this many times as long as a shape's."""
LEVELS_A_COEFFICIENT = 20
"""A group with more levels than this for each coefficient loses too little freedom to them for it to matter."""
STALLED_NATS = 0.01
"""A step that rounding defeats counts as the last, if no more than this was expected of it."""
FEW_ROWS_A_LEVEL = 5
EXCESS_MOVE = 2.0
"""Pearson's statistic is wild while the means are far out, so a sweep changes its estimate by this factor at most."""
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

    With ``pearson``, ``excess`` is learned: Pearson's dispersion over the family's own. In the mean's steps each row
    then counts for that much less, which is the quasi-likelihood.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        designs: Sequence[Design],
        effects: Sequence[Block] = (),
        shape_designs: Mapping[str, Sequence[Design]] | None = None,
        pearson: bool = False,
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
        self.flat, self.smoothing = RIDGE / self.units.square(), Smoothing([d for _, d in self.designs], self.units)
        self.units[self.spans[0]] *= MEAN_UNITS
        if designs:
            intercept, shapes = family.start(data.y, data.volume)
            self.coefficients[0], self.shapes = intercept - data.offset.mean(), shapes
            self.flat[self.spans[0]] += guarding_precision(family, data, edges[1])
            self.flat[edges[:-1]] *= 1e-6
        moved = {0, *(own.predictor for own in effects)}
        numbers = tuple(number for number, own in enumerate(by_predictor) if own or number in moved)
        # Shapes that can stand in for the mean must move with it, since moving them in turn would crawl.
        apart = family.orthogonal and data.bounds is None
        self.stages = [numbers[:1], numbers[1:]] if apart and len(numbers) > 1 else [numbers]
        self.monotone: Monotone | None = None
        self.pearson, self.excess = pearson, 1.0
        self._forget()
        self._learn_excess(math.inf)

    def _forget(self) -> None:
        self._systems: dict[tuple[int, ...], LevelSystem] = {}
        self._last_values: tuple[Tensor | None, dict[int, Tensor]] = None, {}

    def with_rows(self, rows: Tensor | slice, device: torch.device | None = None) -> MixedSolver:
        """A solver at the same point that holds only some of the rows: one rank's share of the work."""
        device, other = device or self.units.device, copy.copy(self)
        other.likelihood = Likelihood(self.family, self.likelihood.data.take(rows).to(device))
        other.designs = [(number, design.take(rows, device)) for number, design in self.designs]
        other.effects, other.smoothing = [own.take(rows, device) for own in self.effects], self.smoothing.to(device)
        other.offsets = [(offset[rows] if offset.dim() else offset).to(device) for offset in self.offsets]
        other.coefficients, other.units = self.coefficients.to(device), self.units.to(device)
        other.flat = self.flat.to(device)
        for group in self.groups:
            group.to(device)
        other._forget()
        return other

    def with_terms(self, more: Sequence[Design], variances: Sequence[float]) -> MixedSolver:
        """A solver at the same point whose mean has further terms, with these variances for their components."""
        designs = [[d for at, d in self.designs if at == number] for number in range(len(self.spans))]
        shape_designs = dict(zip(self.family.shape_ranges, designs[1:], strict=True))
        other = MixedSolver(self.likelihood, [*designs[0], *more], self.effects, shape_designs)
        cut, old, learned = self.spans[0].stop, self.coefficients, self.smoothing.variances
        other.coefficients = torch.cat([old[:cut], old.new_zeros(sum(design.size for design in more)), old[cut:]])
        cut = int(self.smoothing.weights[:, :cut].any(1).sum())
        other.smoothing.variances = torch.cat([learned[:cut], learned.new_tensor(variances), learned[cut:]])
        other.pearson, other.excess = self.pearson, self.excess
        return other

    @property
    def groups(self) -> list[Any]:
        """The modules that hold the effects' posteriors."""
        return [group for own in self.effects for group in own.groups]

    def learned(self) -> dict[str, Any]:
        """All that it has learned besides ``groups``, for a checkpoint."""
        smoothing = {"variances": self.smoothing.variances, "freedom": self.smoothing.freedom}
        absorbed = [own.absorbed for own in self.effects]
        return {"coefficients": self.coefficients, "excess": self.excess, "absorbed": absorbed, **smoothing}

    def restore(self, learned: Mapping[str, Any]) -> None:
        self.coefficients, self.excess = learned["coefficients"].to(self.units), learned["excess"]
        self.smoothing.variances, self.smoothing.freedom = (learned[n].to(self.units) for n in ("variances", "freedom"))
        for own, absorbed in zip(self.effects, learned["absorbed"], strict=True):
            own.absorbed = absorbed.to(self.units)
        self._forget()

    @property
    def precision(self) -> Tensor:
        return self.smoothing.precision(self.flat)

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

    def _term_values(self, coefficients: Tensor) -> dict[int, Tensor]:
        """Each predictor's terms, summed. Coefficients are replaced and never changed, so the last sums are kept."""
        if coefficients is not self._last_values[0]:
            values, sizes = dict[int, Tensor](), [design.size for _, design in self.designs]
            for (number, design), own in zip(self.designs, coefficients.split(sizes) if sizes else (), strict=True):
                values[number] = design.values(own) + values[number] if number in values else design.values(own)
            self._last_values = coefficients, values
        return self._last_values[1]

    def predictors(self, point: Point | None = None, stage: tuple[int, ...] = (0,)) -> Predictors:
        """As the steps of ``stage`` see them."""
        coefficients, means, spreads = point or self.point
        values, variances = list(self.offsets), list[Tensor | None]([None] * len(self.offsets))
        for number, own in self._term_values(coefficients).items():
            values[number] = values[number] + own
        for effects, mean, spread in zip(self.effects, means, spreads, strict=True):
            number, variance = effects.predictor, effects.row_variance(spread)
            values[number] = effects.values(mean).add_(values[number])
            variances[number] = variance if (earlier := variances[number]) is None else variance.add_(earlier)
        shares = self.units.new_tensor(1 / self.excess) if self.excess != 1 and stage == (0,) else None
        return Predictors(self.likelihood.weighted(shares), values, variances, self.scale)

    def _learn_excess(self, longest_move: float = EXCESS_MOVE) -> float:
        """Pearson's statistic over the residual degrees of freedom. Returns a measure of the change, like a gain."""
        if not self.pearson:
            return 0.0
        squares, count = summed(self.predictors().pearson()).tolist()
        left = max(count - float(self.smoothing.freedom[self.spans[0]].sum()), count / 10, 1)
        # With few rows a level, a lower dispersion widens the effects, which lowers it again. So ML's is the floor.
        sparse = any(own.size * FEW_ROWS_A_LEVEL > count for own in self.effects)
        before, least = self.excess, 1.0 if sparse and "dispersion" in self.family.shape_ranges else 1e-3
        self.excess = min(max(squares / left, before / longest_move, least), before * longest_move, 1e9)
        return 10 * math.log(self.excess / before) ** 2

    def _penalty(self, point: Point) -> Tensor:
        parts = (own.penalty(*at) for own, *at in zip(self.effects, point.means, point.spreads, strict=True))
        return sum(parts, self.precision @ point.coefficients.square() / 2)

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
        (system, span), at = self._system(stage), self.predictors(stage=stage)
        value, slopes, curvature = at.expansion(stage)
        if not summed(value + sum(part.sum() for part in (*slopes.values(), *curvature.values()))).isfinite():
            raise FitError(DIVERGED)
        fixed = [design.sums(slopes[number]) for number, design in system.designs]
        gradients = [summed(torch.cat([self.units[:0], *fixed])) - (self.precision * self.coefficients)[span]]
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
        system.set_curvature(curvature, self.precision[span], 0.1 if len(system.units) > 4 else 0)
        if self.smoothing.shrunk[span].any():
            learned += self._smooth(system, span, gradient)
        monotone, force = self.monotone, None
        if monotone is not None and 0 in stage:
            force = lambda move, inverse: monotone.force(start.coefficients[span] + move, inverse)  # noqa: E731
        widenings = [target - spread for target, spread in zip(spreads, start.spreads, strict=True)]
        aim = gradient
        if system.effects:
            # Under a log link a wider posterior raises the expected claims. Unless the same step lowers the means to
            # match, the next one narrows the prior again, and with few claims to a level that swing grows.
            change = self.predictors(start._replace(spreads=spreads), stage).slopes(stage)
            aim = gradient + system.sums({number: change[number] - slopes[number] for number in stage})
        move = system.step(aim, force)
        if not gradient @ move - sum((wider * (-wider).expm1()).sum() for wider in widenings) / 2 >= 0:
            aim, move = gradient, system.step(gradient, force)
        gain = float(aim @ move) / 2 + sum(float(wider.square().sum()) / 4 for wider in widenings)
        value = value - self._penalty(start)
        if not self._search(stage, value, start, move, widenings):
            self._search(stage, value, start, system.step(gradient, force), [0 * wider for wider in widenings])
            gain *= gain > STALLED_NATS
        return gain + learned

    def _smooth(self, system: LevelSystem, span: slice, gradient: Tensor) -> float:
        """Learn the terms' variances, and bring the system and the gradient into line with them."""
        own, before = self.coefficients[span], system.precision
        evidence = system.reduced(gradient) + before * own + system.information @ own
        gain, factor = self.smoothing.learn(span, system.information, evidence, self.flat[span])
        system.precision = self.precision[span]
        gradient[: len(own)] -= (system.precision - before) * own
        if factor is not None and system.eliminated is not None:
            averages = system.level_averages
            if len(averages) < LEVELS_A_COEFFICIENT * len(own):
                errors = torch.linalg.solve_triangular(factor, averages.T, upper=False).square().sum(0)
                system.effects[system.eliminated].allow_for(errors)
        return gain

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
            return summed(self.predictors(trial, stage).total(whole=stage != (0,))) - self._penalty(trial)

        if length := float(newton.line_search(value_at, value)):
            self.coefficients = trial.coefficients
            for own, *at in zip(self.effects, trial.means, trial.spreads, strict=True):
                own.place(*at)
        return length > 1e-4

    def sweep(self, fit_shapes: bool = True) -> float:
        """Step every predictor once, or the mean's alone."""
        return sum(map(self.step, self.stages)) + self._learn_excess() if fit_shapes else self.step((0,))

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
        kl = sum(float(own.kl(own.means, own.spread)) for own in self.effects)
        return float(summed(self.predictors(stage=()).total(whole=True))), kl

    def figures(self) -> dict[str, float]:
        """The bound's two parts per row, and the shapes, named for the training log."""
        n_rows = int(summed(torch.tensor(len(self.offsets[0]))))
        log_likelihood, kl = (part / n_rows for part in self.elbo())
        kl *= self.excess
        shapes = {f"family/{name}": float(value) for name, value in self.shapes.items()}
        return {"train/loss": kl - log_likelihood, "train/expected_nll": -log_likelihood, "train/kl": kl, **shapes}

    @torch.no_grad()
    def covariances(self, stages: Sequence[tuple[int, ...]] | None = None) -> list[Tensor]:
        """The covariance of each predictor's coefficients. It also notes what their errors add to each effect's."""
        whole = self.units.new_zeros(len(self.units), len(self.units))
        for stage in self.stages if stages is None else stages:
            (system, span), curvature = self._system(stage), self._aim(stage)[2]
            if self.pearson and stage == (0,):
                # A quasi-likelihood's errors are from the expected information, as R's glm gives them.
                curvature = {(0, 0): self.predictors().expected_curvature()}
            smooth = bool(self.smoothing.shrunk[span].any())
            system.set_curvature(curvature, self.precision[span], 0.05 * smooth)
            whole[span, span] = system.covariance(rough=smooth)
            for own in system.effects:
                few = own.size < LEVELS_A_COEFFICIENT * len(system.units)
                if not own.has_field and (few or not smooth) and (errors := system.error_variances(own)) is not None:
                    own.keep_errors(errors)
        return [whole[span, span] for span in self.spans]
