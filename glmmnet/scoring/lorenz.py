"""The ordered Lorenz curve and its Gini index (Frees, Meyers and Cummings, 2011)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from glmmnet.errors import InputError


class Lorenz(NamedTuple):
    """The running shares of base premium and of loss, from 0 to 1, and twice the area under the diagonal."""

    base_share: np.ndarray
    loss_share: np.ndarray
    gini: float
    std_error: float


def ordered_lorenz(loss: ArrayLike, premium: ArrayLike, base: ArrayLike | None = None) -> Lorenz:
    """Order the policies by premium / base; by default the base is the same for all. Equal ratios enter together."""
    losses, premiums = np.asarray(loss, dtype=float), np.asarray(premium, dtype=float)
    bases = np.ones_like(losses) if base is None else np.asarray(base, dtype=float)
    if losses.ndim != 1 or not losses.shape == premiums.shape == bases.shape:
        raise InputError("The loss, the premium and the base premium must each have one value a policy.")
    # A policy with no exposure has no price and no loss, and so no place on the curve.
    present = (bases != 0) | (premiums != 0) | (losses != 0)
    losses, premiums, bases = losses[present], premiums[present], bases[present]
    if not (np.isfinite(losses + bases).all() and (bases > 0).all() and losses.sum() > 0) or np.isnan(premiums).any():
        raise InputError("A Lorenz curve needs finite losses with a positive total, and a positive base premium.")
    # Rounding keeps a premium that is a multiple of the base from being ordered by its last digits.
    fraction, exponent = np.frexp(premiums / bases)
    _, ranks = np.unique(np.ldexp(fraction.round(11), exponent), return_inverse=True)
    own_base, own_loss = bases / bases.sum(), losses / losses.sum()
    base_share, loss_share = (np.r_[0, np.bincount(ranks, own).cumsum()] for own in (own_base, own_loss))
    base_below, loss_below = ((share[ranks] + share[ranks + 1]) / 2 for share in (base_share, loss_share))
    area = own_base @ loss_below
    influence = own_base * (loss_below - area) + own_loss * (1 - base_below - area)
    return Lorenz(base_share, loss_share, float(1 - 2 * area), float(2 * np.linalg.norm(influence)))
