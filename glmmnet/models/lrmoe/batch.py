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
ROWS_AT_A_TIME = 2**15
"""Tensors over all of a large table leave the processor's cache, and each costs fresh pages from the system."""


class BatchSolver:
    """The vector holds the coefficients, loadings and experts, then each group's posterior means and log sds."""

    def __init__(self, model: MixtureOfExperts, data: Portfolio) -> None:
        self.model, self.data, self.counts = model, data, model.fitting_counts()
        blocks = [slice(start, start + ROWS_AT_A_TIME) for start in range(0, data.n_rows, ROWS_AT_A_TIME)]
        self.blocks = [(rows, data.take(rows) if len(blocks) > 1 else data) for rows in blocks]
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
            effects += [mean.gather(0, codes), sd.gather(0, codes)]
        fit, slopes = self._expected_fit(effects)
        gradients = torch.autograd.grad([value, *self.shared, *effects], [*self.shared, *levels], [None, *slopes])
        return float(value.detach() + fit), torch.cat([gradient.flatten() for gradient in gradients])

    def _expected_fit(self, effects: list[Tensor]) -> tuple[Tensor, list[Tensor]]:
        """The rows' expected log-likelihood, and its slopes in the shared parameters and then in the ``effects``.

        Those are each group's mean and sd for each row.
        """
        rule, fit = quadrature.fitting_rule(self.counts, self.data.design.device), self.data.design.new_zeros(())
        shared, by_row = [torch.zeros_like(part) for part in self.shared], [torch.zeros_like(part) for part in effects]
        for rows, block in self.blocks:
            own = [part.detach()[rows].requires_grad_() for part in effects]
            value = self.model(block, rule, list(zip(own[::2], own[1::2], strict=True))).sum()
            slopes = torch.autograd.grad(value, [*self.shared, *own], materialize_grads=True)
            for total, slope in zip([*shared, *(part[rows] for part in by_row)], slopes, strict=True):
                total += slope
            fit += value.detach()
        return fit, [*shared, *by_row]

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
