"""Several GLMs of one family on one design, each with its own fractional share of every row, fitted together.

This is the M-step of a mixture of regressions. ``design`` is (rows, terms), standardised, with the intercept first;
``shares`` is (components, rows). Every row must be in the family's support, even where its share is zero.
"""

from __future__ import annotations

from typing import NamedTuple

import torch
from torch import Tensor

from glmmnet.distributions.family import Family, Parameters, Shapes, times
from glmmnet.distributions.likelihood import Likelihood
from glmmnet.distributions.observations import Observations
from glmmnet.solvers import newton
from glmmnet.solvers.designs import weighted_gram
from glmmnet.solvers.few_claims import guarding_precision
from glmmnet.solvers.shapes import fit_shapes


class GLMs(NamedTuple):
    """``coefficients`` is (components, terms); each of ``shapes`` is (components, 1)."""

    family: Family
    coefficients: Tensor
    shapes: dict[str, Tensor]

    @classmethod
    def constant(cls, family: Family, design: Tensor, data: Observations, shares: Tensor) -> GLMs:
        """Intercepts and shapes that match each component's moments."""
        starts = [family.start(data.y, data.volume, share + 1e-12) for share in shares]
        coefficients = design.new_zeros(len(shares), design.shape[1])
        coefficients[:, 0] = torch.stack([eta for eta, _ in starts]) - data.offset.mean()
        return cls(family, coefficients, _stacked([shapes for _, shapes in starts]))

    def take(self, components: Tensor | slice) -> GLMs:
        shapes = {name: value[components] for name, value in self.shapes.items()}
        return GLMs(self.family, self.coefficients[components], shapes)

    def predictor(self, design: Tensor, offset: Tensor) -> Tensor:
        """(components, rows)."""
        return torch.addmm(offset, self.coefficients, design.T)

    def parameters(self, design: Tensor, data: Observations) -> Parameters:
        return self.family.parameters(self.predictor(design, data.offset), self.shapes, data.volume)

    def log_prob(self, design: Tensor, data: Observations) -> Tensor:
        """(components, rows)."""
        return Likelihood(self.family, data).log_prob(self.predictor(design, data.offset), None, self.shapes)

    def derivatives(self, eta: Tensor, data: Observations) -> tuple[Tensor, Tensor, Tensor]:
        return Likelihood(self.family, data).derivatives(eta, None, self.shapes)


@torch.no_grad()
def step_coefficients(
    glms: GLMs, design: Tensor, data: Observations, shares: Tensor, ridge: Tensor | float = 0.0
) -> tuple[GLMs, Tensor]:
    """One Newton step for each component, and the gain expected of each, in nats.

    The objective is Σ share × log-likelihood − Σ ridge × coefficient² / 2; ``ridge`` broadcasts to the coefficients.
    A component with very few claims gets a stronger one.
    """
    start, likelihood = glms.coefficients, Likelihood(glms.family, data, shares)
    precision = ridge + guarding_precision(glms.family, data, design.shape[1], shares)

    def value(coefficients: Tensor) -> Tensor:
        kernel = likelihood.kernel(torch.addmm(data.offset, coefficients, design.T), None, glms.shapes)
        return kernel.sum(1) - (precision * coefficients.square()).sum(1) / 2

    kernel, slope, curvature = likelihood.derivatives(glms.predictor(design, data.offset), None, glms.shapes)
    # Where a row's likelihood is not concave, the size of its curvature still gives a direction that climbs.
    here = newton.Expansion(kernel.sum(1), slope @ design, weighted_gram(design, curvature.abs()))
    coefficients, gain = newton.step(start, here.penalised(start, precision), value, likelihood.scale)
    return glms._replace(coefficients=coefficients), gain


@torch.no_grad()
def step_shapes(glms: GLMs, design: Tensor, data: Observations, shares: Tensor, least_dispersion: float = 0.0) -> GLMs:
    """Raise each component's likelihood in its shapes: to the maximum for a Gaussian, and otherwise by a Newton step.

    A dispersion is held at ``least_dispersion`` or above, so that a component cannot shrink onto tied values.
    """
    family, eta = glms.family, glms.predictor(design, data.offset)
    if not glms.shapes:
        return glms
    if family.name in ("gaussian", "lognormal") and data.bounds is None:
        residual = (data.y.log() if family.name == "lognormal" else data.y) - family.link.inverse(eta)
        squares = (shares * times(residual.square(), data.volume.weights)).sum(1, keepdim=True)
        dispersion = squares / shares.sum(1, keepdim=True).clamp(min=1e-300)
        shapes = family.constrain(family.unconstrain({"dispersion": dispersion}))
    else:
        own = [{name: value[k, 0] for name, value in glms.shapes.items()} for k in range(len(shares))]
        shapes = _stacked([_step_own_shapes(family, *each, data) for each in zip(own, eta, shares, strict=True)])
    if "dispersion" in shapes:
        shapes["dispersion"] = shapes["dispersion"].clamp(min=least_dispersion)
    return glms._replace(shapes=shapes)


def fit_glms(
    glms: GLMs,
    design: Tensor,
    data: Observations,
    shares: Tensor,
    *,
    ridge: Tensor | float = 0.0,
    least_dispersion: float = 0.0,
    max_steps: int = 100,
    tolerance: float = 1e-8,
) -> GLMs:
    """Step the coefficients and the shapes in turn, until neither moves. One step is enough inside EM."""
    for _ in range(max_steps):
        before = glms.family.unconstrain(glms.shapes)
        glms, gain = step_coefficients(glms, design, data, shares, ridge)
        glms = step_shapes(glms, design, data, shares, least_dispersion)
        if gain.max() < tolerance and (glms.family.unconstrain(glms.shapes) - before).square().sum() < tolerance:
            break
    return glms


def _step_own_shapes(family: Family, shapes: Shapes, eta: Tensor, share: Tensor, data: Observations) -> Parameters:
    likelihood = Likelihood(family, data)
    return fit_shapes(family, shapes, lambda trial: share @ likelihood.log_prob(eta, None, trial), steps=1)


def _stacked(shapes: list[dict[str, Tensor]]) -> dict[str, Tensor]:
    return {name: torch.stack([own[name] for own in shapes])[:, None] for name in shapes[0]}
