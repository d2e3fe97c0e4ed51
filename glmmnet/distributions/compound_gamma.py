"""The costly part of the CRPS of a total of gamma claims, from one small table for all rows.

With A and B gamma of shapes a and b, and a log ratio d between their scales, E[A; A < B] / E A is the incomplete beta
function I(a + 1, b) at 1 / (1 + exp(d)). Under lognormal effects of sd s on both, d is N(s², 2s²) in that expectation.
"""

from __future__ import annotations

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

MOST_CLAIMS = 30
EFFECT_NODES, SD_NODES = 65, 17
WIDEST = 3.0
"""The effect's sd, over the noise of an average of the most claims, up to which the nodes are close enough."""
TOLERANCE = 1e-7


def smaller_of_two_totals(chances: np.ndarray, shape: float, sd: np.ndarray) -> np.ndarray | None:
    """E min(S, S') in mean claims, or None where the table would be too rough.

    ``chances`` is (rows, counts), for 1, 2, ... claims of this ``shape``. ``sd`` is that of each row's effect.
    """
    counts, low, span = np.arange(1, chances.shape[1] + 1), sd.min(), np.ptp(sd)
    if sd.max() * np.sqrt(shape * counts[-1]) > WIDEST:
        return None
    z, places = np.linspace(-7, 7, EFFECT_NODES), chebyshev.chebpts2(SD_NODES) if span else np.zeros(1)
    at = (low + span * (places + 1) / 2)[:, None, None, None]
    ratio = special.expit(-(at**2) - np.sqrt(2) * at * z)
    lower = special.betainc(shape * counts[:, None, None] + 1, shape * counts[:, None], ratio)
    table = lower @ special.softmax(-(z**2) / 2)
    series = chebyshev.chebfit(places, table.reshape(len(places), -1), len(places) - 1).reshape(table.shape)
    if span and np.abs(series[-2:]).max() > TOLERANCE:
        return None
    terms = [((counts * chances) @ matrix * chances).sum(1) for matrix in series]
    return 2 * chebyshev.chebval(2 * (sd - low) / (span or 1) - 1, np.array(terms), tensor=False)
