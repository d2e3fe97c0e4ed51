"""Natural-gradient variational inference for Gaussian random effects beside a linear predictor."""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from glmmnet.distributions.family import Family, Shapes
from glmmnet.distributions.observations import Observations
from glmmnet.errors import FitError
from glmmnet.nn.random_effects import GroupEffects, RandomEffects, gaussian_kl
from glmmnet.nn.ranks import summed
from glmmnet.solvers.level_system import LevelSystem
from glmmnet.solvers.shapes import ascend

RIDGE = 1e-6
"""The precision of a nearly flat prior on standardised coefficients. It keeps a separated factor's estimate finite."""
SMALLEST_SD = 1e-5
"""As a share of the predictor's natural scale."""
LONGEST_STEP = 2.0
"""On a relative link, how far one step may move a level."""
STRETCH_ROWS = 2**19
DIVERGED = (
    "The fit diverged: its likelihood is no longer finite. Check the target, exposure and offset for extreme values, "
    "try the family's default link, or lower learning_rate."
)


class Elbo(NamedTuple):
    """The evidence lower bound's two parts, summed over the rows and the levels."""

    log_likelihood: float
    kl: float


class Point(NamedTuple):
    coefficients: Tensor
    means: list[Tensor]
    variances: list[Tensor]


class MixedSolver:
    """Maximises the ELBO over coefficients, the effects' posteriors, their priors and the family's shapes.

    The predictor is ``offset`` + ``design`` @ ``coefficients`` + effects. A network trains by changing ``offset``
    between steps. ``learn_prior`` says, for each group, whether its prior variance is estimated. ``past`` gives, for
    each group, the value, slope and curvature of earlier rows' likelihood at a level's mean and variance.
    """

    def __init__(
        self,
        family: Family,
        shapes: Shapes,
        effects: RandomEffects,
        data: Observations,
        design: Tensor,
        coefficients: Tensor,
        learn_prior: Sequence[bool],
        past: Sequence[Callable[[Tensor, Tensor], tuple[Tensor, Tensor, Tensor]]] = (),
    ) -> None:
        self.family, self.shapes, self.effects, self.data = family, dict(shapes), effects, data
        self.design, self.coefficients, self.offset = design, coefficients, data.offset
        self.learn_prior, self.past = learn_prior, past
        self.scale = predictor_scale(family, data)
        self.ridge = torch.full_like(coefficients, RIDGE / self.scale**2)
        self.ridge[:1] *= 1e-6
        self.system = LevelSystem(effects, data.codes, design, self.ridge)

    @classmethod
    def starting(
        cls,
        family: Family,
        data: Observations,
        design: Tensor,
        n_levels: Sequence[int],
        prior_sds: Sequence[float | None],
    ) -> MixedSolver:
        """A solver at the constant model. A prior sd of None is learned; the design's first column is the intercept."""
        intercept, shapes = family.start(data.y, data.volume)
        coefficients = design.new_zeros(design.shape[1])
        coefficients[0] = intercept - data.offset.mean()
        first_sd = 0.3 * predictor_scale(family, data)
        effects = RandomEffects(n_levels, [sd or first_sd for sd in prior_sds]).to(design.device)
        effects.count_rows(data.codes)
        for group in effects.groups:
            group.variance = group.variance.clamp(max=first_sd**2) / (1 + group.n_rows).sqrt()
        return cls(family, shapes, effects, data, design, coefficients, [sd is None for sd in prior_sds])

    def with_rows(self, rows: Tensor | slice, device: torch.device | None = None) -> MixedSolver:
        """A solver at the same point that holds only some of the rows: one rank's share of the work."""
        device, other = device or self.design.device, copy.copy(self)
        other.data, other.effects = self.data.take(rows).to(device), self.effects.to(device)
        other.design, other.offset = self.design[rows].to(device), self.offset[rows].to(device)
        other.coefficients, other.ridge = self.coefficients.to(device), self.ridge.to(device)
        other.shapes = {name: value.to(device) for name, value in self.shapes.items()}
        other.system = LevelSystem(other.effects, other.data.codes, other.design, other.ridge)
        return other

    @property
    def point(self) -> Point:
        groups = self.effects.groups
        return Point(self.coefficients, [group.mean for group in groups], [group.variance for group in groups])

    def predictor(self, point: Point | None = None) -> tuple[Tensor, Tensor | None]:
        """The mean and variance of each row's predictor."""
        coefficients, means, variances = point or self.point
        eta, variance = self.offset.addmv(self.design, coefficients), None
        for levels, mean, spread in zip(self.data.codes, means, variances, strict=True):
            eta += mean.index_select(0, levels)
            variance = spread.index_select(0, levels).add_(0 if variance is None else variance)
        return eta, variance

    def _kernel(self, eta: Tensor, variance: Tensor | None) -> Tensor:
        return self._total(self.family.expected_kernel, eta, variance, self.shapes)

    def _total(self, term: Callable[..., Tensor], eta: Tensor, variance: Tensor | None, shapes: Shapes) -> Tensor:
        """A family's term summed over this rank's rows, in stretches short enough for their memory to be reused."""
        y, volume, total = self.data.y, self.data.volume, eta.new_zeros(())
        variances = itertools.repeat(None) if variance is None else variance.split(STRETCH_ROWS)
        for start, some, spread in zip(itertools.count(0, STRETCH_ROWS), eta.split(STRETCH_ROWS), variances):
            rows = slice(start, start + STRETCH_ROWS)
            total = total + term(y[rows], some, spread, shapes, volume.take(rows)).sum()
        return total

    def _penalty(self, point: Point) -> Tensor:
        total = (self.ridge * point.coefficients.square()).sum() / 2
        for i, group in enumerate(self.effects.groups):
            total = total + gaussian_kl(point.means[i], point.variances[i], group.prior_variance)
            if self.past:
                total = total - self.past[i](point.means[i], point.variances[i])[0].sum()
        return total

    def derivatives(self) -> tuple[Tensor, Tensor, Tensor]:
        """The summed expected kernel, and each row's slope and curvature (minus the second derivative)."""
        eta, variance = self.predictor()
        with torch.enable_grad():
            eta.requires_grad_()
            if variance is None:
                value = self._kernel(eta, None)
                (slope,) = torch.autograd.grad(value, eta, create_graph=True)
                (second,) = torch.autograd.grad(slope.sum(), eta)
            else:
                # The derivative of a Gaussian expectation in its variance is half the expected second derivative.
                value = self._kernel(eta, variance.requires_grad_())
                slope, half = torch.autograd.grad(value, (eta, variance))
                second = 2 * half
        if not summed(value + slope.sum() + second.sum()).isfinite():
            raise FitError(DIVERGED)
        return summed(value.detach()), slope.detach(), -second

    def _positive(self, curvature: Tensor) -> Tensor:
        """The curvature, or its expected value where the likelihood is not concave in every row."""
        if not summed((curvature.min() < -1e-9 * curvature.max()).long()):
            return curvature.clamp(min=0)
        noise = self.family.noise(self.predictor()[0], self.shapes, self.data.volume)
        expected = (1 / noise.square()).nan_to_num(0, 0)
        # Averaging with the observed curvature keeps steps short where an outlying row bends the likelihood sharply.
        return expected.maximum((expected + curvature) / 2) if expected.any() else curvature.abs()

    @torch.no_grad()
    def step(self) -> float:
        """One damped Newton step in the coefficients and effects. Returns the gain that it expected, in nats."""
        kernel, slope, curvature = self.derivatives()
        gradients, extras, targets, gain = [summed(self.design.T @ slope) - self.ridge * self.coefficients], [], [], 0.0
        for i, (group, levels) in enumerate(zip(self.effects.groups, self.data.codes, strict=True)):
            pull, bend = group.level_sums(levels, slope), group.level_sums(levels, curvature)
            _, past_pull, past_bend = self.past[i](group.mean, group.variance) if self.past else (0, 0, 0)
            if self.learn_prior[i]:
                gain += self._update_prior(group, pull, bend.clamp(min=0))
                # Where the likelihood is convex, a posterior is held at the prior's width. Following a narrower
                # prior lowers the bound, so it cannot be left to the line search.
                if (held := (bend < 0) & (group.variance > group.prior_variance)).any():
                    group.variance = torch.where(held, group.prior_variance, group.variance)
                    kernel = summed(self._kernel(*self.predictor()))
            gradient = pull + past_pull - group.mean / group.prior_variance
            extra = (past_bend + 1 / group.prior_variance).expand_as(pull)
            targets.append(1 / (bend + extra).maximum(1 / group.prior_variance))
            if self.family.link.relative:
                extra = extra.maximum(gradient.abs() / LONGEST_STEP - bend.clamp(min=0))
            gradients.append(gradient)
            extras.append(extra)
        self.system.set_curvature(self._positive(curvature), extras, drift=0.1 if len(self.coefficients) > 1 else 0)
        start = self.point
        widenings = [(target / variance).log() for target, variance in zip(targets, start.variances, strict=True)]
        direction, rise = self._direction(torch.cat(gradients), self._tilt(slope, targets), widenings)
        gain += rise + sum(float(widening.square().sum()) / 4 for widening in widenings)
        self._search(kernel - self._penalty(start), start, direction.split(self.system.sizes), widenings)
        return gain

    def _direction(self, gradient: Tensor, tilt: Tensor | float, widenings: Sequence[Tensor]) -> tuple[Tensor, float]:
        """The Newton move and its expected gain. It allows for the tilt, unless the path would then start downhill."""
        aim = gradient + tilt
        direction = self.system.solve(aim[:, None])[:, 0]
        from_variances = -sum((widening * (-widening).expm1()).sum() for widening in widenings) / 2
        if not gradient @ direction + from_variances >= 0:
            aim, direction = gradient, self.system.solve(gradient[:, None])[:, 0]
        return direction, float(aim @ direction) / 2

    def _tilt(self, slope: Tensor, variances: list[Tensor]) -> Tensor | float:
        """How the gradient changes when the posteriors take these variances.

        Under a log link a wider posterior raises the expected claims. Unless the same step lowers the means to match,
        the next one narrows the prior again, and with few claims to a level that swing grows.
        """
        if not variances:
            return 0.0
        eta, variance = self.predictor(self.point._replace(variances=variances))
        with torch.enable_grad():
            change = torch.autograd.grad(self._kernel(eta.requires_grad_(), variance), eta)[0] - slope
        pulls = (group.level_sums(at, change) for group, at in zip(self.effects.groups, self.data.codes, strict=True))
        return torch.cat([summed(self.design.T @ change), *pulls])

    def _search(self, value: Tensor, start: Point, moves: Sequence[Tensor], widenings: Sequence[Tensor]) -> None:
        """Take the longest of the steps 1, 1/2, 1/4 ... that does not lower the bound."""
        for halvings in range(40):
            length = 0.5**halvings
            trial = Point(
                start.coefficients + length * moves[0],
                [mean + length * move for mean, move in zip(start.means, moves[1:], strict=True)],
                [variance * (length * wider).exp() for variance, wider in zip(start.variances, widenings, strict=True)],
            )
            if summed(self._kernel(*self.predictor(trial))) - self._penalty(trial) >= value - 1e-13 * value.abs():
                self.coefficients = trial.coefficients
                for group, mean, variance in zip(self.effects.groups, trial.means, trial.variances, strict=True):
                    group.mean, group.variance = mean, variance
                return

    def _update_prior(self, group: GroupEffects, pull: Tensor, bend: Tensor) -> float:
        """Empirical Bayes: iterate σ² = Σm² / Σ(1 - v/σ²) on each level's local Gaussian likelihood.

        That touches levels alone, not rows. Returns the size of the change, in nats.
        """
        evidence, current = pull + bend * group.mean, group.prior_variance
        # A variance too small to matter starts again from one that would, so that a collapse is never final.
        noticeable = 0.01 / bend.square().sum().sqrt().clamp(min=1 / self.scale**2)
        prior = base = current.maximum(noticeable)
        for _ in range(20):
            shrink = 1 / (1 + prior * bend)
            ratio = (evidence * shrink).square().sum() / (bend * shrink).sum().clamp(min=1e-300)
            prior = (prior * ratio).clamp(base / 4, base * 4)
            if (ratio - 1).abs() < 1e-4 or prior in (base / 4, base * 4):
                break
        if prior < noticeable and evidence.square().sum() <= bend.sum():
            prior = torch.zeros_like(prior)
        prior = prior.clamp(min=(SMALLEST_SD * self.scale) ** 2)
        group.prior_variance = prior
        shrunk = (prior - current) * bend / (1 + prior.minimum(current) * bend)
        return float(shrunk.square().sum()) / 4

    def refit_shapes(self, steps: int = 1) -> float:
        """Raise the bound in the family's shapes. Returns the size of the change, roughly in nats."""
        if not self.shapes:
            return 0.0
        eta, variance = self.predictor()
        before = self.family.unconstrain(self.shapes)
        # Outside the exponential families a shape can stand in for the intercept, and moving them in turn would crawl.
        shift = before.new_zeros(int(self.family.log_link_power(self.shapes) is None and self.family.link.relative))

        def bound(point: Tensor) -> Tensor:
            shapes = self.family.constrain(point[: len(before)])
            return self._expected(eta + point[-1] if len(shift) else eta, variance, shapes)

        free, shift = ascend(bound, torch.cat([before, shift]), steps).split([len(before), len(shift)])
        self.shapes = self.family.constrain(free)
        self.coefficients = torch.cat([self.coefficients[:1] + shift.sum(), self.coefficients[1:]])
        return float((free - before).square().sum())

    def _expected(self, eta: Tensor, variance: Tensor | None, shapes: Shapes) -> Tensor:
        return summed(self._total(self.family.expected_log_prob, eta, variance, shapes))

    def elbo(self) -> Elbo:
        return Elbo(float(self._expected(*self.predictor(), self.shapes)), float(self.effects.kl()))

    def figures(self, group_names: Sequence[str]) -> dict[str, float]:
        """The bound's two parts per row, the groups' sds and the shapes, named for the training log."""
        n_rows = int(summed(torch.tensor(len(self.data.y))))
        log_likelihood, kl = (part / n_rows for part in self.elbo())
        return {
            "train/loss": kl - log_likelihood,
            "train/expected_nll": -log_likelihood,
            "train/kl": kl,
            **{f"group_sd/{name}": sd for name, sd in self.effects.prior_sds(group_names).items()},
            **{f"family/{name}": float(value) for name, value in self.shapes.items()},
        }

    def solve(
        self,
        tolerance: float = 1e-7,
        max_steps: int = 200,
        fit_shapes: bool = True,
        after_step: Callable[[int], None] | None = None,
    ) -> bool:
        """Step until less than ``tolerance`` nats are left to gain. Returns whether that happened."""
        for step in range(1, max_steps + 1):
            gain = self.step() + (self.refit_shapes() if fit_shapes else 0)
            if after_step is not None:
                after_step(step)
            if not math.isfinite(gain):
                raise FitError(DIVERGED)
            if gain < tolerance:
                return True
        return False

    @torch.no_grad()
    def covariance(self) -> Tensor:
        """The coefficients' covariance."""
        curvature = self.derivatives()[2]
        priors = [(1 / group.prior_variance).expand_as(group.mean) for group in self.effects.groups]
        self.system.set_curvature(self._positive(curvature), priors)
        return self.system.covariance()


def predictor_scale(family: Family, data: Observations) -> float:
    """A natural size for differences in the predictor: 1 on a relative link, or else the target's spread there."""
    if family.link.relative:
        return 1.0
    eta, shapes = family.start(data.y, data.volume)
    noise = family.noise(eta.expand_as(data.y), shapes, data.volume).square().mean().sqrt()
    return float(noise.minimum(eta) if family.needs_positive_predictor else noise)
