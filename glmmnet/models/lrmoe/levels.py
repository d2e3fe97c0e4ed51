"""The Mixed LRMoE's posteriors with its gate and experts held fixed, and its likelihood with the effects summed out."""

from __future__ import annotations

from collections.abc import Sequence

import torch
from torch import Tensor

from glmmnet.distributions.quadrature import gauss_hermite
from glmmnet.models.lrmoe import gate_quadrature as quadrature
from glmmnet.models.lrmoe.mixture_of_experts import MixtureOfExperts, Portfolio
from glmmnet.nn.ranks import summed

LONGEST_STEP = 2.0
MOST_HALVINGS = 6
MARGINAL_NODES = 25


class LevelSolver:
    """Damped natural-gradient steps on each level's mean and variance, one group at a time, from per-level sums.

    ``priors`` holds each group's prior means and variances; by default they are standard normal. Earlier
    posteriors in their place add new rows to the experience of old ones.
    """

    def __init__(
        self,
        model: MixtureOfExperts,
        data: Portfolio,
        priors: Sequence[tuple[Tensor, Tensor]] | None = None,
        rule: quadrature.Rule | None = None,
    ) -> None:
        self.model, self.data, self.groups = model, data, model.effects.groups
        self.priors = priors or [(torch.zeros_like(g.mean), torch.ones_like(g.mean)) for g in self.groups]
        self.rule = rule or model.fitting_rule()
        with torch.no_grad():
            self.chances = model.log_chances(data)
            self.found = quadrature.derivatives(model.basis(data), self.rule, *self.chances)

    def _evaluate(self, position: int, moved: Tensor) -> None:
        """Work out again the rows of the levels that ``moved``. After the first steps they are few."""
        rows, (log_density, log_window) = moved[self.data.codes[position]].nonzero()[:, 0], self.chances
        basis = self.model.basis(self.data._replace(responses=()).take(rows))
        log_window = None if log_window is None else log_window[:, rows]
        for whole, part in zip(
            self.found, quadrature.derivatives(basis, self.rule, log_density[:, rows], log_window), strict=True
        ):
            whole.index_copy_(-1, rows, part)

    def _kl(self, position: int) -> Tensor:
        group, (prior_mean, prior_variance) = self.groups[position], self.priors[position]
        ratio = group.variance / prior_variance
        return (ratio + (group.mean - prior_mean).square() / prior_variance - 1 - ratio.log()) / 2

    def _bounds(self, position: int) -> Tensor:
        """Each level's part of the ELBO."""
        return self.groups[position].level_sums(self.data.codes[position], self.found.value) - self._kl(position)

    def elbo(self) -> float:
        return float(summed(self.found.value.sum()) - sum(self._kl(at).sum() for at in range(len(self.groups))))

    @torch.no_grad()
    def _step(self, position: int, tolerance: float) -> float:
        """Returns the largest move of a mean or a log sd."""
        group, (prior_mean, prior_variance) = self.groups[position], self.priors[position]
        mean, variance, before = group.mean, group.variance, self._bounds(position)
        slopes = self.model.loadings[position] @ self.found.basis[[0, 1 + position]]
        pull, widening = group.level_sums(self.data.codes[position], slopes.T).T
        # The derivative of a Gaussian expectation in its sd is the sd times the expected second derivative.
        precision = (1 / prior_variance - widening / variance.sqrt()).maximum(0.5 / variance)
        move = ((pull - (mean - prior_mean) / prior_variance) / precision).clamp(-LONGEST_STEP, LONGEST_STEP)
        moved = move.abs().maximum((precision * variance).log().abs() / 2) >= tolerance
        # The shared line search would work out every row at each halving; this one only those of levels that fell.
        length = moved.to(mean.dtype)
        for halvings in range(MOST_HALVINGS + 2):
            group.mean, group.variance = mean + length * move, variance * (precision * variance) ** -length
            self._evaluate(position, moved)
            if not (moved := self._bounds(position) < before - 1e-9).any():
                break
            length = torch.where(moved, length / 2 if halvings < MOST_HALVINGS else 0, length)
        return float((group.mean - mean).abs().maximum((group.variance / variance).log().abs() / 2).max())

    def solve(self, tolerance: float = 1e-5, max_sweeps: int = 200) -> bool:
        """Sweep over the groups until no level moves by ``tolerance``. Returns whether that happened."""
        for _ in range(max_sweeps):
            if max([self._step(position, tolerance) for position in range(len(self.groups))], default=0) < tolerance:
                return True
        return False

    @torch.no_grad()
    def log_likelihood(self) -> float:
        """The marginal log-likelihood: by adaptive quadrature for one group, and for several its lower bound."""
        if len(self.groups) != 1:
            return self.elbo()
        group, (prior_mean, prior_variance), basis = self.groups[0], self.priors[0], self.model.basis(self.data)
        nodes, weights = gauss_hermite(MARGINAL_NODES, group.mean)
        points = torch.stack([torch.ones_like(nodes), nodes], dim=1)
        given = [quadrature.log_likelihood_at(basis, some, *self.chances).T for some in points.split(5)]
        terms = torch.cat([group.level_sums(self.data.codes[0], part) for part in given], dim=1).T
        effect = group.mean + group.variance.sqrt() * nodes[:, None]
        log_ratio = nodes[:, None] ** 2 - (effect - prior_mean) ** 2 / prior_variance
        log_ratio = (log_ratio + (group.variance / prior_variance).log()) / 2
        return float((terms + log_ratio + weights.log()[:, None]).logsumexp(0).sum())


def with_experience(model: MixtureOfExperts, data: Portfolio, n_levels: Sequence[int]) -> tuple[LevelSolver, bool]:
    """A solver whose model is a copy that has also seen ``data``, and whether its posteriors settled.

    Each level's posterior serves as its prior, so the earlier rows are not needed. New levels start at N(0, 1).
    """
    model = model.select(range(model.n_classes))
    for group, count in zip(model.effects.groups, n_levels, strict=True):
        group.grow(count)
    model.effects.count_rows(data.codes)
    priors = [(group.mean, group.variance) for group in model.effects.groups]
    solver = LevelSolver(model, data, priors, model.pricing_rule() if len(priors) == 1 else None)
    return solver, solver.solve()
