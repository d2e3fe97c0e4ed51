"""What doubt about the groups' sds adds to the coefficients' covariance, as in lme4's and glmmTMB's errors."""

from __future__ import annotations

import copy
from dataclasses import replace

import torch
from torch import Tensor

from glmmnet.solvers.hierarchy import Hierarchy
from glmmnet.solvers.mixed import MixedSolver
from glmmnet.solvers.standard_errors import covariance

MOST_ROWS = 5_000
"""It takes a refit for each group, and matters only where both the levels and their rows are few."""
SHIFT = 0.05
LEAST_SD = 0.01


def added_covariance(fitted: MixedSolver) -> Tensor:
    """The coefficients' change with the log variances, found by refitting, around those variances' own covariance."""
    none = fitted.units.new_zeros(len(fitted.units), len(fitted.units))
    # With one Gaussian noise, the coefficients and the variances are orthogonal.
    gaussian = fitted.family.name in ("gaussian", "lognormal") and fitted.likelihood.data.bounds is None
    if gaussian or len(fitted.offsets[0]) > MOST_ROWS or fitted.smoothing.shrunk.any() or not fitted.effects:
        return none
    solver, free = copy.deepcopy(fitted), []
    for own in (own for own in solver.effects if isinstance(own, Hierarchy)):
        pairs = zip(own.groups, own.priors, strict=True)
        free += [
            (own, group) for group, prior in pairs if prior.sd is None and group.prior_sd() > LEAST_SD * solver.scale
        ]
        own.priors = [replace(prior, sd=1.0) for prior in own.priors]  # type: ignore[type-var]
    if not free:
        return none

    def refitted() -> Tensor:
        """The coefficients, and then the KL's slope in each log variance."""
        solver.solve(tolerance=1e-9, max_steps=8)
        slopes = []
        for own, group in free:
            with torch.enable_grad():
                variance = group.prior_variance.requires_grad_()
                (slope,) = torch.autograd.grad(own.kl(own.means, own.spread), variance)
            slopes.append(slope * variance.requires_grad_(False))
        return torch.cat([solver.coefficients, torch.stack(slopes)])

    # Each variance stays shifted, so that one refit serves as the start of the next difference.
    points = [refitted()]
    for _, group in free:
        group.prior_variance = group.prior_variance * (1 + SHIFT)
        points.append(refitted())
    moves, information = (torch.stack(points).diff(dim=0) / SHIFT).split([len(none), len(free)], 1)
    return moves.T @ covariance((information + information.T) / 2, least=0.05) @ moves
