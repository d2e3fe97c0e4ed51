"""The Gaussian posterior of each level's effect, for any number of groups."""

from __future__ import annotations

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from glmmnet.nn.ranks import summed

INTERVAL_Z = 1.959963984540054


class GroupEffects(nn.Module):
    """One group's Gaussian posteriors, under a prior of scale ``prior_variance``. Solvers set these float64 buffers.

    A level's effect is N(``mean``, ``variance``). In a group that is nested in the one at the position ``within``,
    that is given the summed effects above it, of whose error the level takes up the share ``coupling``; ``parents``
    are the levels above. ``error_variance`` is what the coefficients' errors add to each effect's. A new level has
    the variance ``new_variance``, or by default the prior's.
    """

    mean: Tensor
    variance: Tensor
    prior_variance: Tensor
    n_rows: Tensor
    parents: Tensor
    coupling: Tensor
    error_variance: Tensor | None
    new_variance: Tensor | None

    def __init__(
        self,
        mean: Tensor,
        variance: Tensor,
        prior_variance: Tensor,
        n_rows: Tensor,
        within: int | None = None,
        parents: Tensor | None = None,
        coupling: Tensor | None = None,
        error_variance: Tensor | None = None,
        new_variance: Tensor | None = None,
    ) -> None:
        super().__init__()
        if not (mean.shape == variance.shape == n_rows.shape and (variance > 0).all() and prior_variance > 0):
            raise ValueError("an effect's variance is missing, or is not positive")
        self.within = within
        own = {"mean": mean, "variance": variance, "prior_variance": prior_variance, "n_rows": n_rows}
        own |= {"parents": parents, "coupling": coupling}  # type: ignore[dict-item]
        for name, value in (own | {"error_variance": error_variance, "new_variance": new_variance}).items():
            self.register_buffer(name, value)

    @classmethod
    def at_prior(cls, n_levels: int, sd: float = 1.0) -> GroupEffects:
        mean = torch.zeros(n_levels, dtype=torch.float64)
        return cls(mean, mean + sd**2, mean.new_tensor(sd**2), mean.long())

    def forward(self, codes: Tensor, variance: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Each row's mean and variance. A negative code is a new level, which takes the prior."""
        seen, variance = codes >= 0, self.variance if variance is None else variance
        return torch.where(seen, self.mean[codes], 0), torch.where(seen, variance[codes], self.unseen_variance)

    @property
    def unseen_variance(self) -> Tensor:
        return self.prior_variance if self.new_variance is None else self.new_variance

    def prior_sd(self) -> float:
        return float(self.prior_variance.sqrt())

    def level_sums(self, codes: Tensor, values: Tensor) -> Tensor:
        """Sum (rows, ...) values into (levels, ...), over the rows of all ranks."""
        return summed(values.new_zeros((len(self.mean), *values.shape[1:])).index_add_(0, codes, values))

    def grow(self, n_levels: int) -> None:
        """Append levels, at the prior, until there are ``n_levels``."""
        new = n_levels - len(self.mean)
        self.mean = torch.cat([self.mean, self.mean.new_zeros(new)])
        self.variance = torch.cat([self.variance, self.prior_variance.expand(new)])
        for name in ("n_rows", "parents", "coupling", "error_variance"):
            if (values := getattr(self, name)) is not None:
                setattr(self, name, torch.cat([values, values.new_zeros(new)]))


def level_summary(mean: Tensor, variance: Tensor, error: Tensor, n_rows: Tensor) -> dict[str, Tensor]:
    """The columns of ``random_effects``. ``error`` is the further variance that the interval allows for."""
    half_width = INTERVAL_Z * (variance + error).sqrt()
    ends = {"lower": mean - half_width, "upper": mean + half_width}
    return {"mean": mean, "sd": variance.sqrt(), **ends, "n_rows": n_rows}


def gaussian_kl(mean: Tensor, variance: Tensor, prior_variance: Tensor) -> Tensor:
    """KL(N(mean, variance) ‖ N(0, prior_variance)), summed over levels."""
    ratio = variance / prior_variance
    return (ratio + mean.square() / prior_variance - 1 - ratio.log()).sum() / 2


class RandomEffects(nn.Module):
    """Several groups, crossed or nested, whose effects add."""

    def __init__(self, groups: Sequence[GroupEffects]) -> None:
        super().__init__()
        self.groups = list(groups)
        for position, group in enumerate(self.groups):
            self.add_module(str(position), group)

    @classmethod
    def at_prior(cls, n_levels: Sequence[int]) -> RandomEffects:
        return cls([GroupEffects.at_prior(count) for count in n_levels])

    def _above(self, position: int) -> Tensor:
        """For each level of a nested group, the variance of the summed effects above it."""
        group = self.groups[position]
        assert group.within is not None
        nested = self.groups[group.within].within is not None
        return (self.added_variance(group.within) + (self._above(group.within) if nested else 0))[group.parents]

    def added_variance(self, position: int) -> Tensor:
        """What each level adds to the variance of a row's summed effects. A child can take away from its parent's."""
        group = self.groups[position]
        if group.within is None:
            return group.variance
        return group.variance + group.coupling * (group.coupling - 2) * self._above(position)

    def forward(self, codes: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and variance of each row's summed effects, from (groups, rows) codes."""
        mean = variance = torch.zeros(codes.shape[1], dtype=torch.float64, device=codes.device)
        for position, (group, levels) in enumerate(zip(self.groups, codes, strict=True)):
            group_mean, group_variance = group(levels, self.added_variance(position))
            mean, variance = mean + group_mean, variance + group_variance
        return mean, variance

    def _intercept_error(self, position: int) -> tuple[Tensor, Tensor]:
        """The sd of the intercept's error that falls to each level's effect, and that is left for those below it.

        The error has the variance σ²/ΣZ, and a level takes it up in proportion to its credibility Z.
        """
        group = self.groups[position]
        if group.within is not None:
            left, credibility = self._intercept_error(group.within)[1][group.parents], group.coupling
        else:
            credibility = (1 - group.variance / group.prior_variance).clamp(min=0)
            left = (group.prior_variance / credibility.sum().clamp(min=1e-300)).sqrt()
        return left * credibility, left * (1 - credibility)

    def summary(self, position: int) -> dict[str, Tensor]:
        """One group's mean, sd, 95% interval and row count by level. The interval allows for the coefficients."""
        group, error = self.groups[position], self._intercept_error(position)[0].square()
        variance = group.variance + (0 if group.within is None else group.coupling.square() * self._above(position))
        error = error if group.error_variance is None else error.maximum(group.error_variance)
        return level_summary(group.mean, variance, error, group.n_rows)

    def summed_summary(self, position: int) -> dict[str, Tensor]:
        """The same of each level's effect plus those of the levels that it is nested in."""
        group = self.groups[position]
        mean, variance, error = group.mean, self.added_variance(position), self._intercept_error(position)[0]
        levels, above = torch.arange(len(mean)), group
        while (at := above.within) is not None:
            levels, above = above.parents[levels], self.groups[at]
            mean, variance = mean + above.mean[levels], variance + self.added_variance(at)[levels]
            error = error + self._intercept_error(at)[0][levels]
        return level_summary(mean, variance, error.square(), group.n_rows)

    def count_rows(self, codes: Tensor) -> None:
        for group, levels in zip(self.groups, codes, strict=True):
            group.n_rows = group.n_rows + torch.bincount(levels, minlength=len(group.mean))

    def kl(self) -> Tensor:
        """From independent normal priors."""
        parts = (gaussian_kl(group.mean, group.variance, group.prior_variance) for group in self.groups)
        return sum(parts, torch.zeros((), dtype=torch.float64))
