"""Links between a family's location and the predictor."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

# exp() of this, squared, is still finite in double precision.
LOG_LIMIT = 300.0
# A probability stays this far from 0 and 1, so that both of its logarithms are finite.
PROBABILITY_MARGIN = 1e-15


@dataclass(frozen=True)
class Link:
    """``forward`` maps a location to the predictor, and ``inverse`` maps it back.

    On a ``relative`` link a step of 1 means the same whatever the target's units.
    """

    name: str
    forward: Callable[[Tensor], Tensor]
    inverse: Callable[[Tensor], Tensor]
    relative: bool

    def __reduce__(self) -> tuple[Callable[[str], Link], tuple[str]]:
        """Pickled by name, for other processes, since some of its functions are lambdas."""
        return _named, (self.name,)


def _named(name: str) -> Link:
    return LINKS[name]


def _probability(p: Tensor) -> Tensor:
    return p.clamp(PROBABILITY_MARGIN, 1 - PROBABILITY_MARGIN)


def _exp(eta: Tensor) -> Tensor:
    return eta.clamp(-LOG_LIMIT, LOG_LIMIT).exp()


def normal_cdf(z: Tensor) -> Tensor:
    """The standard normal cdf, with full relative precision in the lower tail."""
    return torch.erfc(-z / math.sqrt(2)) / 2


LINKS = {
    link.name: link
    for link in (
        Link("identity", lambda mu: mu, lambda eta: eta, relative=False),
        Link("sqrt", torch.sqrt, torch.square, relative=False),
        Link("inverse", torch.reciprocal, torch.reciprocal, relative=False),
        Link("log", torch.log, _exp, relative=True),
        Link("logit", torch.logit, lambda eta: _probability(eta.sigmoid()), relative=True),
        Link("probit", torch.special.ndtri, lambda eta: _probability(normal_cdf(eta)), relative=True),
        Link(
            "cloglog",
            lambda p: (-torch.log1p(-p)).log(),
            lambda eta: _probability(-torch.expm1(-_exp(eta))),
            relative=True,
        ),
    )
}


def keep_positive(eta: Tensor, floor: float) -> Tensor:
    """Leave values above ``floor`` alone, and bend lower ones smoothly into (floor / 2, floor).

    Unlike a clamp it keeps a gradient, so a fit that strays below zero can come back.
    """
    shortfall = (1 - eta / floor).clamp(min=0)
    return torch.where(eta >= floor, eta, floor * (1 + shortfall) / (1 + 2 * shortfall))


def pooled(values: Tensor, shares: Tensor, link: str) -> Tensor:
    """The predictor whose location is the average of those of ``values``, along the last axis."""
    if link == "log":
        return (values + shares.log()).logsumexp(-1)
    return LINKS[link].forward((LINKS[link].inverse(values) * shares).sum(-1))
