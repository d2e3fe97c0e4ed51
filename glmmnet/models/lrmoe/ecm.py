"""The stochastic variational ECM algorithm of Tseung, Chan, Fung, Badescu and Lin (2022), for the linear gate.

It holds the responsibilities fixed across draws of the effects, so it raises a looser bound than the ELBO. The two
meet when the experts are well separated. Truncation enters as an offset log T in the gate's normalising sum. Its
steps are noisy, so it has its own loop: the shared EM extrapolates and stops by exact likelihoods.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor
from torch.nn.utils import parameters_to_vector

from glmmnet.models.lrmoe.mixture_of_experts import MixtureOfExperts, Portfolio
from glmmnet.solvers.lbfgs import Ascent
from glmmnet.solvers.newton import Expansion, direction

DRAWS = 6
"""Monte Carlo draws of the effects for each step, in antithetic pairs."""
EXPERT_STEPS = 4
LONGEST_STEP = 1.0
WINDOW = 5


class EcmSolver:
    def __init__(self, model: MixtureOfExperts, data: Portfolio) -> None:
        self.model, self.data = model, data

    def _draw(self) -> Tensor:
        """Draws of each row's effects, (draws, groups, rows). With no groups, one draw of nothing."""
        groups = self.model.effects.groups
        draws = self.data.design.new_empty((DRAWS if groups else 1, *self.data.codes.shape))
        for position, (group, codes) in enumerate(zip(groups, self.data.codes, strict=True)):
            noise = torch.randn((DRAWS // 2, len(group.mean)), dtype=draws.dtype, device=draws.device)
            draws[:, position] = (group.mean + group.variance.sqrt() * torch.cat([noise, -noise]))[:, codes]
        return draws

    def _logits(self, draws: Tensor) -> Tensor:
        """(draws, classes, rows)."""
        return self.model.coefficients @ self.data.design + self.model.loadings.T @ draws

    def _probabilities(self, draws: Tensor, log_window: Tensor | None) -> Tensor:
        """The class probabilities of a row that escaped truncation."""
        return (self._logits(draws) + (0 if log_window is None else log_window)).softmax(1)

    def _step_gate(self, responsibilities: Tensor, draws: Tensor, log_window: Tensor | None) -> None:
        """Appendix A.1: for each class in turn, a Newton step in its coefficients and then in its loadings."""
        model, design = self.model, self.data.design
        for j in range(model.n_classes):
            p = self._probabilities(draws, log_window)[:, j]
            slope = design @ (responsibilities[j] - p.mean(0))
            curvature = (design * (p * (1 - p)).mean(0)) @ design.T
            model.coefficients[j] += _newton(slope, curvature, model.coefficients, j, model.precision)
            if len(model.loadings) and not model.pinned[j]:
                p = self._probabilities(draws, log_window)[:, j, None]
                slope = (draws * (responsibilities[j] - p)).sum(2).mean(0)
                curvature = ((draws * (p * (1 - p))) @ draws.mT).mean(0)
                precision = torch.full_like(slope, model.gate_sd**-2)
                model.loadings[:, j] += _newton(slope, curvature, model.loadings.T, j, precision)

    def _step_experts(self, responsibilities: Tensor, draws: Tensor) -> None:
        shifts: list[Tensor] = [part.shift for part in self.model.experts]
        probabilities = self._probabilities(draws, None)

        def place(point: Tensor) -> None:
            for shift, part in zip(shifts, point.split([shift.numel() for shift in shifts]), strict=True):
                shift.copy_(part.view_as(shift))

        def objective(point: Tensor) -> tuple[float, Tensor]:
            place(point)
            with torch.enable_grad():
                log_density, log_window = self.model.log_chances(self.data)
                value = (responsibilities * log_density).sum() - self.model.penalty()
                if log_window is not None:
                    value = value - (probabilities * log_window.exp()).sum(1).log().mean(0).sum()
                return float(value.detach()), parameters_to_vector(torch.autograd.grad(value, shifts))

        sizes = 1 + responsibilities.sum(1, keepdim=True)
        steps = torch.cat([(1 / sizes).expand_as(shift).flatten() for shift in shifts])
        ascent = Ascent(objective, parameters_to_vector(shifts), steps.mul)
        for _ in range(EXPERT_STEPS):
            ascent.step()
        place(ascent.point)

    def _step_levels(self, responsibilities: Tensor, log_window: Tensor | None) -> None:
        """Appendix A.2: for each group in turn, a Newton step in its levels' means and variances."""
        for group, codes, loadings in zip(self.model.effects.groups, self.data.codes, self.model.loadings, strict=True):
            p = self._probabilities(self._draw(), log_window)
            average = loadings @ p
            slope = group.level_sums(codes, loadings @ responsibilities - average.mean(0)) - group.mean
            group.variance = 1 / (1 + group.level_sums(codes, (loadings.square() @ p - average.square()).mean(0)))
            group.mean = group.mean + (slope * group.variance).clamp(-LONGEST_STEP, LONGEST_STEP)

    @torch.no_grad()
    def step(self) -> None:
        draws, (log_density, log_window) = self._draw(), self.model.log_chances(self.data)
        responsibilities = (self._logits(draws) + log_density).softmax(1).mean(0)
        self._step_gate(responsibilities, draws, log_window)
        self._step_experts(responsibilities, draws)
        self._step_levels(responsibilities, self.model.log_chances(self.data)[1])

    @torch.no_grad()
    def solve(self, tolerance: float, max_steps: int, after_step: Callable[[float], None] | None = None) -> bool:
        """Step until the ELBO, averaged over a few noisy steps, gains under ``tolerance`` nats a row a step."""
        values = []
        for _ in range(max_steps):
            self.step()
            values.append(self.model.elbo(self.data) - float(self.model.penalty()))
            if after_step is not None:
                after_step(values[-1])
            if len(values) >= 4 * WINDOW:
                gain = np.mean(values[-WINDOW:]) - np.mean(values[-2 * WINDOW : -WINDOW])
                if gain < WINDOW * tolerance * self.data.n_rows:
                    return True
        return False


def _newton(slope: Tensor, curvature: Tensor, values: Tensor, j: int, precision: Tensor) -> Tensor:
    """A bounded step for row j of (classes, terms) ``values``, under their prior about the classes' average."""
    here = Expansion(slope.new_zeros(()), slope, curvature).penalised(values[j] - values.mean(0), precision)
    return direction(here, reach=LONGEST_STEP)[0]
