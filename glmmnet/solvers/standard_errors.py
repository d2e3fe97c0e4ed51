"""From an information matrix to a covariance. Every model's standard errors pass through here."""

from __future__ import annotations

import torch
from torch import Tensor

LEAST_INFORMATION = 1e-10
ROUNDING = 1e-15
BLOCK_COLUMNS = 128


def covariance_root(information: Tensor, least: float = LEAST_INFORMATION, signed: bool = True) -> Tensor:
    """R such that R Rᵀ is the inverse. A flat direction gets the information ``least``, so a huge but finite variance.

    So does a direction of negative curvature, unless ``signed`` is False and its size is used.
    """
    sizes, axes = torch.linalg.eigh(information.nan_to_num(0, 0, 0))
    floor = ROUNDING * sizes.abs().sum(-1, keepdim=True) + least
    return axes / (sizes if signed else sizes.abs()).maximum(floor).sqrt()[..., None, :]


def covariance(information: Tensor, units: Tensor | float = 1.0, least: float = LEAST_INFORMATION) -> Tensor:
    """The inverse of the information. ``units`` is a sizeable change in each parameter, by which ``least`` is meant."""
    units = (units * information.new_ones(information.shape[:-1]))[..., :, None]
    scaled = information * units * units.mT
    factor, failed = torch.linalg.cholesky_ex(scaled)
    # Unlike eigenvalues, the factor keeps its precision beside a prior that all but fixes some parameters.
    if not failed.any() and ((inverse := torch.cholesky_inverse(factor)).abs() * least < 1).all():
        return inverse * units * units.mT
    root = units * covariance_root(scaled, least)
    return root @ root.mT


def variances_of(factor: Tensor) -> Tensor:
    """The inverse's diagonal from the information's Cholesky factor, in half the time of the whole inverse."""
    corners = (factor[start:, start:] for start in range(0, len(factor), BLOCK_COLUMNS))
    unit = torch.eye(len(factor), BLOCK_COLUMNS).to(factor)
    columns = (torch.linalg.solve_triangular(own, unit[: len(own), : len(own)], upper=False) for own in corners)
    return torch.cat([own.square().sum(0) for own in columns])
