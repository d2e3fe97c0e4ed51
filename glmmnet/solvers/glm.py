"""Several GLMs of one family on one design, each with its own fractional share of every row, fitted together.

This is the M-step of a mixture of regressions. ``design`` is (rows, terms), standardised, with the intercept first;
``shares`` is (components, rows). Every row must be in the family's support, even where its share is zero.
"""

from __future__ import annotations

from typing import NamedTuple

import torch
from torch import Tensor

from glmmnet.distributions.family import Family, Parameters, Shapes, times
from glmmnet.distributions.observations import Observations
from glmmnet.solvers.shapes import fit_shapes

DAMPING = 1e-10
"""Added to the curvature, as a share of its largest entry, so that a term with no rows stays where it is."""
LONGEST_STEP = 10.0
"""On a log or logit scale, how far one step may move a standardised coefficient."""
HALVINGS = 30
BLOCK_ELEMENTS = 2**17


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
        return self.family.log_prob(data.y, self.parameters(design, data))


def weighted_gram(design: Tensor, weights: Tensor, other: Tensor | None = None) -> Tensor:
    """Xᵀ diag(w) Z for each row w of ``weights``, (components, terms, terms); Z is X unless ``other`` is given."""
    components, terms, other = len(weights), design.shape[1], design if other is None else other
    # Blocks of rows keep the weighted copy in the cache.
    size = max(BLOCK_ELEMENTS // (components * terms), 256)
    total = design.new_zeros(components * terms, other.shape[1])
    for left, weight, right in zip(design.split(size), weights.split(size, dim=1), other.split(size), strict=True):
        total.addmm_((weight[:, None, :] * left.T).reshape(components * terms, -1), right)
    return total.view(components, terms, -1)


def derivatives(glms: GLMs, eta: Tensor, data: Observations) -> tuple[Tensor, Tensor, Tensor]:
    """Each row's kernel, its slope in the predictor and its curvature (minus the second derivative)."""
    with torch.enable_grad():
        eta = eta.detach().requires_grad_()
        kernel = _kernel(glms, eta, data)
        (slope,) = torch.autograd.grad(kernel.sum(), eta, create_graph=True)
        (second,) = torch.autograd.grad(slope.sum(), eta)
    return kernel.detach(), slope.detach(), -second


@torch.no_grad()
def step_coefficients(
    glms: GLMs, design: Tensor, data: Observations, shares: Tensor, ridge: Tensor | float = 0.0
) -> tuple[GLMs, Tensor]:
    """One Newton step for each component, halved until its objective does not fall. Also returns each gain, in nats.

    The objective is Σ share × log-likelihood − Σ ridge × coefficient² / 2; ``ridge`` broadcasts to the coefficients.
    """
    start, eta = glms.coefficients, glms.predictor(design, data.offset)
    precision = torch.as_tensor(ridge).to(start).expand_as(start)

    def objective(kernel: Tensor, coefficients: Tensor) -> Tensor:
        return (shares * kernel).sum(1) - (precision * coefficients.square()).sum(1) / 2

    kernel, slope, curvature = derivatives(glms, eta, data)
    # Where a row's likelihood is not concave, the size of its curvature still gives a direction that climbs.
    information = weighted_gram(design, shares * curvature.abs()) + precision.diag_embed()
    step = solve_damped(information, (shares * slope) @ design - precision * start)
    if glms.family.link.relative:
        step = step / (step.abs().amax(1, keepdim=True) / LONGEST_STEP).clamp(min=1)
    before, move, length = objective(kernel, start), step @ design.T, torch.ones_like(start[:, :1])
    for _ in range(HALVINGS):
        gain = objective(_kernel(glms, torch.addcmul(eta, length, move), data), start + length * step) - before
        climbed = gain >= -1e-13 * before.abs()
        if climbed.all():
            break
        length[~climbed] /= 2
    coefficients = torch.where(climbed[:, None], start + length * step, start)
    return glms._replace(coefficients=coefficients), torch.where(climbed, gain, 0)


def solve_damped(information: Tensor, gradient: Tensor) -> Tensor:
    """Newton's direction for a batch of positive semi-definite curvatures; zero where one is not finite."""
    damping = DAMPING * information.diagonal(dim1=1, dim2=2).amax(1, keepdim=True) + 1e-300
    step = torch.linalg.solve_ex(information + damping.expand_as(gradient).diag_embed(), gradient).result
    return torch.where(step.isfinite().all(1, keepdim=True), step, 0)


@torch.no_grad()
def step_shapes(glms: GLMs, design: Tensor, data: Observations, shares: Tensor, least_dispersion: float = 0.0) -> GLMs:
    """Raise each component's likelihood in its shapes: to the maximum for a Gaussian, and otherwise by a Newton step.

    A dispersion is held at ``least_dispersion`` or above, so that a component cannot shrink onto tied values.
    """
    family, eta = glms.family, glms.predictor(design, data.offset)
    if not glms.shapes:
        return glms
    if family.name in ("gaussian", "lognormal"):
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


def _kernel(glms: GLMs, eta: Tensor, data: Observations) -> Tensor:
    return glms.family.expected_kernel(data.y, eta, None, glms.shapes, data.volume)


def _step_own_shapes(family: Family, shapes: Shapes, eta: Tensor, share: Tensor, data: Observations) -> Parameters:
    def log_likelihood(trial: Shapes) -> Tensor:
        return share @ family.log_prob(data.y, family.parameters(eta, trial, data.volume))

    return fit_shapes(family, shapes, log_likelihood, steps=1)


def _stacked(shapes: list[dict[str, Tensor]]) -> dict[str, Tensor]:
    return {name: torch.stack([own[name] for own in shapes])[:, None] for name in shapes[0]}
