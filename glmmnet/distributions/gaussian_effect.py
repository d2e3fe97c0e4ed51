"""What can be had more quickly or more exactly when a mixture is one family around a Gaussian predictor."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from glmmnet.distributions.components import GaussianPredictor, take_rows
from glmmnet.distributions.family import Volume
from glmmnet.distributions.interpolation import interpolate
from glmmnet.distributions.mixture import ELEMENTS, Mixture
from glmmnet.distributions.zero_inflated import ZeroInflated

LEAST_ROWS_TO_INTERPOLATE = 300
INTERPOLATION_TOLERANCE = 3e-6

ZOOM_NODES = 41
ZOOM_REACH = 80.0
MOST_ZOOMS = 8
NEGLIGIBLE = -20.0


def exact_mean(part: GaussianPredictor) -> Tensor | None:
    """The mean in closed form, where the effect is a lognormal factor on it."""
    if not part.family.multiplicative:
        return None
    return part.family.mean(part.family.parameters(part.eta + part.variance / 2, part.shapes, part.volume))


def tabulated_share(part: GaussianPredictor, share_of_mean: Callable[[GaussianPredictor], np.ndarray]) -> Tensor | None:
    """E min(Y, Y') / E Y for every row, from ``share_of_mean`` on a few made-up rows; None where that fails.

    The ratio is 1 less the Gini coefficient. It is free of scale, so it depends on just two numbers of a row: the
    effect's sd and the size that ``Family.standardised`` gives.
    """
    family, volume, claimed = part.family, part.volume, torch.ones(())
    if isinstance(family, ZeroInflated):
        claimed = 1 - family.parameters(part.eta, part.shapes, volume)["inflation"]
        volume = family.base_volume(volume)
        family = family.base
    shapes = {name: part.shapes[name] for name in family.shape_ranges}
    if len(part.eta) < LEAST_ROWS_TO_INTERPOLATE or any(value.numel() > 1 for value in shapes.values()):
        return None
    if (standard := family.standardised(part.eta, shapes, volume)) is None:
        return None

    def log_odds(eta: np.ndarray, log_weights: np.ndarray, sd: np.ndarray) -> np.ndarray:
        weights = torch.from_numpy(log_weights).exp() if "weights" in family.roles else None
        rows = GaussianPredictor(
            family, torch.from_numpy(eta), torch.from_numpy(sd**2), shapes, Volume(weights=weights)
        )
        return torch.from_numpy(share_of_mean(rows)).logit().numpy()

    columns = [column.detach().numpy() for column in (*standard, part.variance.sqrt())]
    table = interpolate(log_odds, columns, INTERPOLATION_TOLERANCE)
    return None if table is None else claimed * torch.from_numpy(table).sigmoid()


def log_prob(part: GaussianPredictor, mixture: Mixture, y: Tensor, rows: Tensor) -> Tensor:
    """The mixture's log_prob, integrated afresh for an outlier: a y that only an effect beyond the row's nodes, or
    between two of them, would explain. ``rows`` are the mixture's rows of ``part``."""
    terms = mixture.log_terms(y)
    value = terms.logsumexp(0)
    if mixture.size == 1:
        return value
    shares, end_weight = (terms - value).exp(), mixture.blocks[0].log_weight[0].exp()
    beyond = shares[0] + shares[-1] > 30 * end_weight + 1e-6
    outliers = (beyond | (shares.square().sum(0) > 0.36)).nonzero()[:, 0]
    for some in outliers.split(ELEMENTS // ZOOM_NODES) if len(outliers) else ():
        value[some] = _zoomed_log_prob(part, y[some], rows[some])
    return value


def _zoomed_log_prob(part: GaussianPredictor, y: Tensor, rows: Tensor) -> Tensor:
    """Narrow an even grid of standardised effects until the integrand fills it."""
    low, high, value = torch.full_like(y, -ZOOM_REACH), torch.full_like(y, ZOOM_REACH), torch.empty_like(y)
    steps, active = torch.linspace(0, 1, ZOOM_NODES, dtype=y.dtype)[:, None], torch.arange(len(y))
    for _ in range(MOST_ZOOMS):
        these, gap = rows[active], (high - low) / (ZOOM_NODES - 1)
        z = low + (high - low) * steps
        eta = part.eta[these] + part.variance[these].sqrt() * z
        members = part.family.parameters(eta, take_rows(part.shapes, these), part.volume.take(these))
        terms = part.family.log_prob(y[active], members) - z.square() / 2
        value[active] = terms.logsumexp(0) + (gap / math.sqrt(2 * math.pi)).log()
        matters = terms >= terms.amax(0) + NEGLIGIBLE
        low, high = z.masked_fill(~matters, math.inf).amin(0) - gap, z.masked_fill(~matters, -math.inf).amax(0) + gap
        coarse = matters.sum(0) < ZOOM_NODES // 2
        active, low, high = active[coarse], low[coarse], high[coarse]
        if not len(active):
            break
    return value
