"""The posterior mean of each policyholder's effect by Gibbs sampling: the paper's benchmark, and a check on quadrature.

It shares no formula with the quadrature. Given θ, a zero was at risk with chance sigmoid(-log odds - ν θ); given
which zeros were at risk, θ is a gamma. Every policyholder's chain moves at once.
"""

from __future__ import annotations

import numpy as np

from glmmnet.models.zip.history import History

BURN_IN_SHARE = 0.1


def sampled_means(history: History, shape: float, n_draws: int, rng: np.random.Generator) -> np.ndarray:
    """The average over ``n_draws`` sweeps, after a burn-in, of each θ's mean given the zeros at risk."""
    level, zero_rate, log_odds = (x.numpy() for x in (history.zero_level, history.zero_rate, history.zero_log_odds))
    posterior_shape, known_rate = shape + history.claims.numpy(), shape + history.known_rate.numpy()
    theta, total = np.ones(len(history)), np.zeros(len(history))
    for sweep in range(-int(BURN_IN_SHARE * n_draws), n_draws):
        # Quicker than SciPy's sigmoid. Odds that overflow rightly leave no chance of having been at risk.
        with np.errstate(over="ignore"):
            at_risk = rng.random(len(level)) < 1 / (1 + np.exp(log_odds + zero_rate * theta.take(level)))
        rate = known_rate + np.bincount(level, zero_rate * at_risk, minlength=len(history))
        theta = rng.standard_gamma(posterior_shape) / rate
        if sweep >= 0:
            total += posterior_shape / rate
    return total / n_draws
