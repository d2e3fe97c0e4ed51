"""Holding slopes back where a handful of claims would send them far out."""

from __future__ import annotations

import torch
from torch import Tensor

from glmmnet.distributions.family import Family, times
from glmmnet.distributions.observations import Observations

CLAIMS_A_TERM, ENOUGH_CLAIMS = 5, 20


def guarding_precision(family: Family, data: Observations, n_terms: int, shares: Tensor | None = None) -> Tensor:
    """The precision of a prior on each standardised coefficient, (..., terms), for (..., rows) ``shares``.

    With one claim the slopes' prior is nearly a standard normal. It fades to nothing at five claims a term, or twenty
    in all, so any ordinary fit is plain maximum likelihood. The intercept has none.
    """
    y, volume = data.y, data.volume
    counted = times(y, volume.weights) if family.discrete else (y != 0).to(y)
    claims = times(counted, shares).sum(-1, keepdim=True)
    if family.name in ("bernoulli", "binomial"):
        claims = claims.minimum(times(times(torch.ones_like(y), volume.trials) - y, shares).sum(-1, keepdim=True))
    needed = family.has_zero_mass and family.link.relative
    shortfall = needed * (1 - claims / min(CLAIMS_A_TERM * n_terms, ENOUGH_CLAIMS)).clamp(min=0)
    return shortfall * (torch.arange(n_terms, device=y.device) > 0)
