"""The Mixed LRMoE's default solver: L-BFGS on the quadrature ELBO, in all parameters and posteriors at once."""

from __future__ import annotations

from collections.abc import Callable

import torch
from torch import Tensor

from glmmnet.errors import FitError
from glmmnet.models.lrmoe import gate_quadrature as quadrature
from glmmnet.models.lrmoe.information import damped_information
from glmmnet.models.lrmoe.mixture_of_experts import MixtureOfExperts, Portfolio
from glmmnet.nn.random_effects import gaussian_kl
from glmmnet.solvers.lbfgs import Ascent

PATIENCE = 5
"""Convergence is judged over this many steps."""


class BatchSolver:
    """The vector holds the coefficients, loadings and experts, then each group's posterior means and log sds."""

    def __init__(self, model: MixtureOfExperts, data: Portfolio) -> None:
        self.model, self.data, self.counts = model, data, model.fitting_counts()
        self.shared: list[Tensor] = [model.coefficients, model.loadings, *(part.shift for part in model.experts)]
        levels = [part for group in model.effects.groups for part in (group.mean, group.variance.log() / 2)]
        self.sizes = [part.numel() for part in (*self.shared, *levels)]
        self.ascent = Ascent(self._objective, torch.cat([part.detach().flatten() for part in (*self.shared, *levels)]))

    @torch.no_grad()
    def _place(self, point: Tensor) -> list[Tensor]:
        """Write a vector into the model. Returns the levels' part of it."""
        parts = point.split(self.sizes)
        for parameter, part in zip(self.shared, parts, strict=False):
            parameter.copy_(part.view_as(parameter))
        levels = list(parts[len(self.shared) :])
        for group, mean, log_sd in zip(self.model.effects.groups, levels[::2], levels[1::2], strict=True):
            group.mean, group.variance = mean.clone(), (2 * log_sd).exp()
        return levels

    @torch.enable_grad()
    def _objective(self, point: Tensor) -> tuple[float, Tensor]:
        levels = [part.detach().requires_grad_() for part in self._place(point)]
        value, effects = -self.model.penalty(), []
        for codes, mean, log_sd in zip(self.data.codes, levels[::2], levels[1::2], strict=True):
            sd = log_sd.exp()
            value = value - gaussian_kl(mean, sd.square(), sd.new_ones(()))
            effects.append((mean.gather(0, codes), sd.gather(0, codes)))
        value = value + self.model(self.data, quadrature.fitting_rule(self.counts, point.device), effects).sum()
        gradients = torch.autograd.grad(value, [*self.shared, *levels], materialize_grads=True)
        return float(value.detach()), torch.cat([gradient.flatten() for gradient in gradients])

    def _refresh(self) -> float:
        """Renew the preconditioner, and add nodes if the posteriors need more. Returns the change in the objective."""
        self._place(self.ascent.point)
        before, counts = self.ascent.value, tuple(map(max, self.counts, self.model.fitting_counts()))
        if counts != self.counts:
            self.counts = counts
            self.ascent.evaluate()
        factor = torch.linalg.cholesky(damped_information(self.model, self.data))
        # At the optimum a level's mean has the curvature 1 / variance, and its log sd about 2.
        steps = [part for g in self.model.effects.groups for part in (g.variance, torch.full_like(g.variance, 0.5))]
        level_steps = torch.cat([factor.new_zeros(0), *steps])

        def precondition(vector: Tensor) -> Tensor:
            shared = torch.cholesky_solve(vector[: len(factor), None], factor)[:, 0]
            return torch.cat([shared, level_steps * vector[len(factor) :]])

        self.ascent.precondition = precondition
        return self.ascent.value - before

    def solve(self, tolerance: float, max_steps: int, after_step: Callable[[float], None] | None = None) -> bool:
        """Step until the gain is under ``tolerance`` nats a row a step. Returns whether that happened."""
        if not self.ascent.gradient.isfinite().all():
            raise FitError("The fit cannot start: its likelihood is not finite. Check the target for extreme values.")
        values, converged = [self.ascent.value], False
        for step in range(max_steps):
            if step in (0, 3, 10) or step % 25 == 0:
                change = self._refresh()
                values = [value + change for value in values]
            moved = self.ascent.step()
            values.append(self.ascent.value)
            if after_step is not None:
                after_step(self.ascent.value)
            slow = step >= PATIENCE and values[-1] - values[-1 - PATIENCE] < PATIENCE * tolerance * self.data.n_rows
            if converged := slow or not moved:
                break
        self._place(self.ascent.point)
        return converged
