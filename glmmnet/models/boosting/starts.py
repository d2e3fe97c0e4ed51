"""Where EM for an ``ExpertMixture`` starts."""

from __future__ import annotations

import torch
from torch import Tensor

from glmmnet.models.boosting.expert_mixture import Estimates, ExpertMixture
from glmmnet.solvers.em import Fit, contest
from glmmnet.solvers.starts import from_clusters, from_quantiles, within_support

BLUR = 1e-6
"""The part of each row that every expert starts with, if one would otherwise start with no rows at all."""
TRIAL_STEPS, TRIAL_NATS_A_ROW = 9, 1e-4
"""How long each of several starts is run before the likeliest is chosen."""


def starting_shares(mixture: ExpertMixture, y: Tensor, start: str | Tensor, seed: int) -> Tensor:
    """Responsibilities from "quantiles", from "clusters" or as given, within each expert's support.

    Under the first two, a zero or Pareto expert starts on the rows it can produce, and the others divide the rest.
    """
    if not isinstance(start, str):
        return _supported(start, mixture.possible)
    located = torch.tensor([expert.family.has_location for expert in mixture.experts], device=y.device)
    shares = (mixture.possible & ~located[:, None]).to(y.dtype)
    rest = mixture.possible[located].any(0) & ((shares.sum(0) == 0) | (y == 0))
    if rest.any():
        values, count = y[rest], int(located.sum())
        # Amounts are skewed, so their peaks are looked for on the log scale.
        points = values.log() if (values > 0).all() else values
        parts = from_quantiles(values, count) if start == "quantiles" else from_clusters(points, count, seed)
        shares[located[:, None] & rest] = parts.flatten()
    return _supported(shares, mixture.possible)


def _supported(shares: Tensor, possible: Tensor) -> Tensor:
    supported = within_support(shares, possible)
    return supported if supported.any(1).all() else within_support(shares, possible, BLUR)


def best_start(mixture: ExpertMixture, y: Tensor, start: str | Tensor, seed: int) -> Fit[Estimates]:
    """The start "best" tries both clusters and quantiles, and goes on from the likelier."""
    if not isinstance(start, str) or start != "best":
        return Fit.at(mixture, mixture.start(starting_shares(mixture, y, start, seed)))
    if sum(expert.family.has_location for expert in mixture.experts) < 2:
        return best_start(mixture, y, "quantiles", seed)
    starts = (best_start(mixture, y, way, seed) for way in ("clusters", "quantiles"))
    return contest(starts, TRIAL_NATS_A_ROW * len(y), TRIAL_STEPS, TRIAL_STEPS + 1)[0]
