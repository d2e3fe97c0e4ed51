"""The Mixed LRMoE's posterior with gamma experts and the paper's loadings, by MCMC and by BLUP.

These are the paper's two rivals to its variational fit. They are written in NumPy, and share no formula with the model.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

SHARED_SD = 10.0
"""The sd of a vague normal prior on every parameter but the effects."""
LEAPFROG_STEPS, ACCEPTANCE = 16, 0.8
MOST_ROUNDS, SETTLED = 60, 1e-3


class Parts(NamedTuple):
    """``coefficients`` is (classes - 1, terms), and ``loadings`` (classes - 2, groups): the first class's are 1."""

    coefficients: np.ndarray
    loadings: np.ndarray
    log_shapes: np.ndarray
    log_means: np.ndarray
    effects: np.ndarray

    def flat(self) -> np.ndarray:
        return np.concatenate([np.ravel(part) for part in self])


class Posterior:
    """``design`` is (terms, rows). ``codes`` has each group's levels, from 0. The last class is the reference."""

    def __init__(self, design: np.ndarray, codes: Sequence[np.ndarray], y: np.ndarray, n_classes: int) -> None:
        self.design, self.statistics = design, np.stack([np.log(y), y, np.ones_like(y)])
        sizes = [int(levels.max()) + 1 for levels in codes]
        self.places = np.stack(codes) + np.cumsum([0, *sizes[:-1]])[:, None]
        self.group_of = np.repeat(np.arange(len(sizes)), sizes)
        self.shapes = [(n_classes - 1, len(design)), (n_classes - 2, len(sizes)), (n_classes,), (n_classes,), (-1,)]
        self.ends = np.cumsum([np.prod(shape) for shape in self.shapes[:-1]])

    def parts(self, point: np.ndarray) -> Parts:
        return Parts(
            *(part.reshape(shape) for part, shape in zip(np.split(point, self.ends), self.shapes, strict=True))
        )

    def __call__(self, point: np.ndarray, effect_sd: np.ndarray | float = 1.0) -> tuple[float, np.ndarray]:
        """The log density, up to a constant, and its gradient. ``effect_sd`` is for all levels, or for each."""
        own = self.parts(point)
        loadings, effects = np.vstack([np.ones(len(self.places)), own.loadings]), own.effects[self.places]
        logits = np.vstack([own.coefficients @ self.design + loadings @ effects, np.zeros(self.design.shape[1])])
        shape, log_rate = np.exp(own.log_shapes), own.log_shapes - own.log_means
        rate = np.exp(log_rate)
        natural = np.column_stack([shape - 1, -rate, shape * log_rate - special.gammaln(shape)])
        (seen, after), (total, before) = _normalised(logits + natural @ self.statistics), _normalised(logits)
        residuals, (log_y, y, rows) = (after - before)[:-1], self.statistics @ after.T
        mean_slope = rate * y - shape * rows
        gradient = Parts(
            residuals @ self.design.T,
            residuals[1:] @ effects.T,
            shape * (log_y + rows * (log_rate - special.digamma(shape))) - mean_slope,
            mean_slope,
            np.bincount(self.places.ravel(), (loadings.T @ residuals).ravel(), len(own.effects)),
        )
        pull = np.concatenate([point[: self.ends[-1]] / SHARED_SD**2, own.effects / effect_sd**2])
        return float(seen - total - point @ pull / 2), gradient.flat() - pull


def _normalised(logits: np.ndarray) -> tuple[float, np.ndarray]:
    """The sum over rows of the log of the normalising sum, and the probabilities."""
    top = logits.max(0)
    odds = np.exp(logits - top)
    total = odds.sum(0)
    return (np.log(total) + top).sum(), odds / total


def hamiltonian_draws(
    density: Callable[[np.ndarray], tuple[float, np.ndarray]],
    start: np.ndarray,
    scale: np.ndarray,
    n_draws: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """One chain of Hamiltonian Monte Carlo, (draws, parameters). ``scale`` is a guess at each posterior sd.

    A warm-up of half the length, which is discarded, tunes the step and improves that guess.
    """
    warm_up, step, point = n_draws // 2, 0.1, start
    (value, gradient), draws = density(start), np.empty((warm_up + n_draws, len(start)))
    for number in range(len(draws)):
        momentum, length = rng.normal(size=len(point)), step * rng.uniform(0.6, 1.2) * scale
        there, new_gradient, energy = point, gradient, momentum @ momentum / 2 - value
        # A path that diverges overflows, and is rejected.
        with np.errstate(all="ignore"):
            for _ in range(LEAPFROG_STEPS):
                momentum = momentum + length * new_gradient / 2
                new_value, new_gradient = density(there := there + length * momentum)
                momentum = momentum + length * new_gradient / 2
            chance = np.nan_to_num(np.exp(np.minimum(energy + new_value - momentum @ momentum / 2, 0)))
        if rng.random() < chance:
            point, value, gradient = there, new_value, new_gradient
        draws[number] = point
        if number < warm_up:
            step *= np.exp((chance - ACCEPTANCE) / np.sqrt(1 + number % (warm_up // 2 + 1)))
        if number == warm_up // 2:
            recent = draws[number // 3 : number + 1]
            scale = np.sqrt((len(recent) * recent.var(0) + 5 * scale**2) / (len(recent) + 5))
    return draws[warm_up:]


def split_r_hat(chains: np.ndarray) -> np.ndarray:
    """Gelman and Rubin's ratio for each parameter of (chains, draws, parameters). It nears 1 as the chains agree."""
    length = chains.shape[1] // 2
    halves = np.concatenate([chains[:, :length], chains[:, -length:]])
    return np.sqrt((length - 1) / length + halves.mean(1).var(0, ddof=1) / halves.var(1, ddof=1).mean(0))


class Mode(NamedTuple):
    """The joint mode, each effect's sd from its own curvature there, and each group's prior sd."""

    point: np.ndarray
    effect_sd: np.ndarray
    group_sd: np.ndarray


def blup(posterior: Posterior, start: np.ndarray, scale: np.ndarray, estimate_sd: bool) -> Mode:
    """Maximise the penalised likelihood in the parameters and the effects together.

    With ``estimate_sd``, alternate that with setting each group's variance to the mean of its effects' squares plus
    their variances. Otherwise it is the model's own, 1.
    """
    groups = posterior.group_of
    mode = _mode(posterior, start, scale, np.ones(groups.max() + 1))
    for _ in range(MOST_ROUNDS * estimate_sd):
        squares = posterior.parts(mode.point).effects ** 2 + mode.effect_sd**2
        group_sd = np.sqrt(np.bincount(groups, squares) / np.bincount(groups))
        if np.abs(group_sd - mode.group_sd).max() < SETTLED:
            break
        mode = _mode(posterior, mode.point, scale, group_sd)
    return mode


def _mode(posterior: Posterior, start: np.ndarray, scale: np.ndarray, group_sd: np.ndarray) -> Mode:
    groups, nudge = posterior.group_of, 1e-5

    def loss(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = posterior(scaled * scale, group_sd[groups])
        return -value, -gradient * scale

    point = optimize.minimize(loss, start / scale, jac=True, method="L-BFGS-B", options={"maxiter": 1000}).x * scale
    here, curvature = posterior(point, group_sd[groups])[1], np.empty(len(groups))
    # No row has two levels of one group, so moving them all at once gives each one's own curvature.
    for group in range(len(group_sd)):
        moved = point + nudge * np.r_[np.zeros(posterior.ends[-1]), groups == group]
        change = posterior.parts(here - posterior(moved, group_sd[groups])[1]).effects
        curvature[groups == group] = change[groups == group] / nudge
    return Mode(point, curvature**-0.5, group_sd)
