"""The E and M steps of a mixture whose experts each have their own family and design.

Every predictor is a linear part plus a shift, which is where trees come in. A constant part is a linear one whose
design is the intercept alone.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from glmmnet.distributions.censoring import reaches, within_support
from glmmnet.distributions.family import Family, Shapes
from glmmnet.distributions.likelihood import Likelihood
from glmmnet.distributions.observations import Observations
from glmmnet.solvers.glm import GLMs, fit_glms, step_coefficients, step_shapes
from glmmnet.solvers.multinomial import log_mixing, step_multinomial
from glmmnet.solvers.shapes import fit_shapes

RIDGE = 1e-5
"""The precision of a nearly flat prior on standardised slopes. It keeps a separated term's estimate finite."""


class Estimates(NamedTuple):
    """``gate`` is (classes, terms). Each of ``experts`` holds one GLM."""

    gate: Tensor
    experts: list[GLMs]


class Shifts(NamedTuple):
    """What is added to the logits and to the experts' predictors. Each is (..., classes, rows)."""

    mixing: Tensor
    means: Tensor


class Expert(NamedTuple):
    """One class's view of the rows. In ``data`` a stand-in replaces each target that is not ``possible``.

    ``scale`` is a natural size for differences in its predictor.
    """

    family: Family
    design: Tensor
    data: Observations
    possible: Tensor
    scale: float
    least_dispersion: float

    @classmethod
    def of(cls, family: Family, design: Tensor, data: Observations, possible: Tensor, floor: float) -> Expert:
        """``floor`` is the least dispersion, as a share of that of the family fitted alone."""
        data = data if data.bounds is None else data._replace(y=within_support(family, data.y, data.volume))
        own = data.take(possible)
        family = family.calibrated(own.y, own.volume)
        least = 0.0
        if "dispersion" in family.shape_ranges and not family.discrete:
            ones = torch.ones_like(own.y)[:, None]
            alone = fit_glms(GLMs.constant(family, ones, own, ones.T), ones, own, ones.T, max_steps=8, tolerance=0.01)
            least = floor * float(alone.shapes["dispersion"])
        scale = Likelihood(family, own).scale
        return cls(family, design, data._replace(y=torch.where(possible, data.y, own.y.min())), possible, scale, least)

    @property
    def ridge(self) -> Tensor:
        precision = self.design.new_full(self.design.shape[1:], RIDGE / self.scale**2)
        precision[0] = 0
        return precision

    def shifted(self, shift: Tensor) -> Observations:
        return self.data._replace(offset=self.data.offset + shift)

    def predictor(self, glm: GLMs, shift: Tensor | float = 0.0) -> Tensor:
        return glm.predictor(self.design, self.data.offset)[0] + shift

    def log_prob(self, eta: Tensor, shapes: Shapes) -> Tensor:
        """Finite even where the target is not possible, so that a share of zero cancels it."""
        return Likelihood(self.family, self.data).log_prob(eta, None, shapes)

    def at_floor(self, glm: GLMs) -> bool:
        return self.least_dispersion > 0 and float(glm.shapes["dispersion"]) <= self.least_dispersion * (1 + 1e-9)

    def floored(self, shapes: Shapes) -> dict[str, Tensor]:
        return {
            name: at.clamp(min=self.least_dispersion) if name == "dispersion" else at for name, at in shapes.items()
        }


def possible_classes(families: Sequence[Family], data: Observations) -> Tensor:
    """Which experts can produce each row, (classes, rows). Beside a point mass, a density cannot produce zero."""
    atom = (data.y == 0) & any(family.has_zero_mass for family in families)
    exact = torch.stack([family.supports(data.y, data.volume) & (~atom | family.has_zero_mass) for family in families])
    if data.bounds is None:
        return exact
    reached = torch.stack([reaches(family, data.bounds.low, data.bounds.high, data.volume) for family in families])
    return torch.where(data.bounds.censored, reached, exact)


def free_gate(sloped: Sequence[bool], n_terms: int) -> Tensor:
    """Which of the gate's coefficients are estimated. Only differences of logits count, so one class is the reference.

    That is the first class without slopes, or the first of all if every class has them.
    """
    free = torch.tensor(sloped)[:, None].repeat(1, n_terms)
    free[:, 0] = True
    free[0 if all(sloped) else list(sloped).index(False)] = False
    return free


def own_shapes(glm: GLMs) -> dict[str, Tensor]:
    """A lone GLM's shapes, as plain scalars."""
    return {name: value[0, 0] for name, value in glm.shapes.items()}


def with_shapes(glm: GLMs, shapes: Shapes) -> GLMs:
    return glm._replace(shapes={name: value.reshape(1, 1) for name, value in shapes.items()})


class ExpertMixture:
    """The rows of one fit, and the steps on them. ``shares`` are responsibilities, (classes, rows).

    ``sloped`` says whose logits use the whole of ``gate_design``. With ``shared``, experts of one family have their
    shape parameters in common; ``pools`` lists the experts that do.
    """

    def __init__(self, gate_design: Tensor, sloped: Sequence[bool], experts: Sequence[Expert], shared: bool) -> None:
        self.gate_design, self.experts = gate_design, list(experts)
        self.free = free_gate(sloped, gate_design.shape[1]).to(gate_design.device)
        self.possible = torch.stack([expert.possible for expert in experts])
        self.n_classes, self.n_rows = self.possible.shape
        self.no_shifts = Shifts(*[gate_design.new_zeros(()).expand(self.n_classes, self.n_rows)] * 2)
        pools: dict[object, list[int]] = {}
        for k, expert in enumerate(experts):
            if expert.family.shape_ranges:
                pools.setdefault(str(expert.family.spec()) if shared else k, []).append(k)
        self.pools = list(pools.values())

    def start(self, shares: Tensor) -> Estimates:
        """Estimates that suit the starting responsibilities."""
        glms = []
        for expert, share in zip(self.experts, shares, strict=True):
            glm = GLMs.constant(expert.family, expert.design, expert.data, share[None])
            glms.append(with_shapes(glm, expert.floored(own_shapes(glm))))
        gate = self.gate_design.new_zeros(self.n_classes, self.gate_design.shape[1])
        gate[:, 0] = (shares.mean(1) / shares[~self.free[:, 0]].mean()).log()
        return self.maximise(Estimates(gate, glms), shares)

    def log_joint(self, parameters: Estimates, shifts: Shifts | None = None) -> Tensor:
        """(..., classes, rows); minus infinity where a class's expert cannot produce the row."""
        mixing, means = shifts or self.no_shifts
        densities = [
            expert.log_prob(expert.predictor(glm, shift), own_shapes(glm))
            for expert, glm, shift in zip(self.experts, parameters.experts, means.unbind(-2), strict=True)
        ]
        logits = log_mixing(self.gate_design, parameters.gate)
        log_weights = logits if shifts is None else (logits + mixing).log_softmax(-2)
        return log_weights + torch.stack(densities, -2).masked_fill(~self.possible, -math.inf)

    def expect(self, estimates: Estimates, shifts: Shifts) -> tuple[Tensor, Tensor]:
        """The E step with trees: responsibilities (..., classes, rows), and each row's log-likelihood (..., rows)."""
        joint = self.log_joint(estimates, shifts)
        log_likelihood = joint.logsumexp(-2)
        return (joint - log_likelihood.unsqueeze(-2)).exp(), log_likelihood

    def collapsed(self, parameters: Estimates) -> bool:
        return any(expert.at_floor(glm) for expert, glm in zip(self.experts, parameters.experts, strict=True))

    def maximise(self, parameters: Estimates, shares: Tensor, shifts: Shifts | None = None) -> Estimates:
        """The M step: one Newton step for each linear part, and then one for the shapes."""
        shifts, shares = shifts or self.no_shifts, shares * self.possible
        gate = step_multinomial(self.gate_design, shares, parameters.gate, self.free, RIDGE, shifts.mixing)
        glms = list(parameters.experts)
        for k, expert in enumerate(self.experts):
            if expert.family.has_location:
                data = expert.shifted(shifts.means[k])
                glms[k], _ = step_coefficients(glms[k], expert.design, data, shares[k, None], expert.ridge)
        for pool in self.pools:
            shapes = self._pooled_shapes(pool, glms, shares, shifts)
            for k in pool:
                glms[k] = with_shapes(glms[k], shapes)
        return Estimates(gate, glms)

    def _pooled_shapes(self, pool: list[int], glms: list[GLMs], shares: Tensor, shifts: Shifts) -> dict[str, Tensor]:
        first, lead = pool[0], self.experts[pool[0]]
        if len(pool) == 1:
            data = lead.shifted(shifts.means[first])
            return own_shapes(step_shapes(glms[first], lead.design, data, shares[first, None], lead.least_dispersion))
        eta = torch.stack([self.experts[k].predictor(glms[k], shifts.means[k]) for k in pool])

        def log_likelihood(shapes: Shapes) -> Tensor:
            return (shares[pool] * lead.log_prob(eta, shapes)).sum()

        return lead.floored(fit_shapes(lead.family, own_shapes(glms[first]), log_likelihood, steps=2))
