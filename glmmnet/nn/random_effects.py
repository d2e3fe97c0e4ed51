"""The Gaussian posterior of each level's effect, for any number of groups."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import torch
from torch import Tensor, nn

from glmmnet.nn.ranks import summed

INTERVAL_Z = 1.959963984540054


class GroupEffects(nn.Module):
    """One group: independent posteriors N(``mean``, ``variance``) under the prior N(0, ``prior_variance``).

    All three are float64 buffers, (levels,) or scalar, that solvers set from per-level sums.
    """

    mean: Tensor
    variance: Tensor
    prior_variance: Tensor
    n_rows: Tensor

    def __init__(self, n_levels: int, prior_sd: float = 1.0) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(n_levels, dtype=torch.float64))
        self.register_buffer("variance", torch.full((n_levels,), prior_sd**2, dtype=torch.float64))
        self.register_buffer("prior_variance", torch.tensor(prior_sd**2, dtype=torch.float64))
        self.register_buffer("n_rows", torch.zeros(n_levels, dtype=torch.long))

    def forward(self, codes: Tensor) -> tuple[Tensor, Tensor]:
        """Each row's mean and variance. A negative code is a new level, which takes the prior."""
        seen = codes >= 0
        return torch.where(seen, self.mean[codes], 0), torch.where(seen, self.variance[codes], self.prior_variance)

    def level_sums(self, codes: Tensor, values: Tensor) -> Tensor:
        """Sum (rows, ...) values into (levels, ...), over the rows of all ranks."""
        return summed(values.new_zeros((len(self.mean), *values.shape[1:])).index_add_(0, codes, values))

    def kl(self) -> Tensor:
        return gaussian_kl(self.mean, self.variance, self.prior_variance)

    def grow(self, n_levels: int) -> None:
        """Append levels, at the prior, until there are ``n_levels``."""
        new = n_levels - len(self.mean)
        self.mean = torch.cat([self.mean, self.mean.new_zeros(new)])
        self.variance = torch.cat([self.variance, self.prior_variance.expand(new)])
        self.n_rows = torch.cat([self.n_rows, self.n_rows.new_zeros(new)])

    def summary(self) -> dict[str, Tensor]:
        """mean, sd, a 95% interval and the row count of each level.

        The posterior takes the intercept as known. Its error, with variance σ²/ΣZ, passes into a level's effect in
        proportion to that level's credibility Z, and the interval allows for it.
        """
        credibility = (1 - self.variance / self.prior_variance).clamp(min=0)
        shared = self.prior_variance / credibility.sum().clamp(min=1e-300)
        half_width = INTERVAL_Z * (self.variance + credibility.square() * shared).sqrt()
        lower, upper = self.mean - half_width, self.mean + half_width
        return {"mean": self.mean, "sd": self.variance.sqrt(), "lower": lower, "upper": upper, "n_rows": self.n_rows}


def gaussian_kl(mean: Tensor, variance: Tensor, prior_variance: Tensor) -> Tensor:
    """KL(N(mean, variance) ‖ N(0, prior_variance)), summed over levels."""
    ratio = variance / prior_variance
    return (ratio + mean.square() / prior_variance - 1 - ratio.log()).sum() / 2


class RandomEffects(nn.Module):
    """Several groups, crossed or nested, whose effects add."""

    def __init__(self, n_levels: Sequence[int], prior_sds: Sequence[float] | None = None) -> None:
        super().__init__()
        sds = [1.0] * len(n_levels) if prior_sds is None else prior_sds
        self.groups = [GroupEffects(count, sd) for count, sd in zip(n_levels, sds, strict=True)]
        for position, group in enumerate(self.groups):
            self.add_module(str(position), group)

    @classmethod
    def restored(cls, n_levels: Sequence[int], state: Mapping[str, Tensor]) -> RandomEffects:
        effects = cls(n_levels)
        effects.load_state_dict(state)
        if not all((group.variance > 0).all() and group.prior_variance > 0 for group in effects.groups):
            raise ValueError("an effect's variance is not positive")
        return effects

    def prior_sds(self, names: Sequence[str]) -> dict[str, float]:
        return {name: float(group.prior_variance.sqrt()) for name, group in zip(names, self.groups, strict=True)}

    def forward(self, codes: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and variance of each row's summed effects, from (groups, rows) codes."""
        mean = variance = torch.zeros(codes.shape[1], dtype=torch.float64, device=codes.device)
        for group, levels in zip(self.groups, codes, strict=True):
            group_mean, group_variance = group(levels)
            mean, variance = mean + group_mean, variance + group_variance
        return mean, variance

    def count_rows(self, codes: Tensor) -> None:
        for group, levels in zip(self.groups, codes, strict=True):
            group.n_rows = group.n_rows + torch.bincount(levels, minlength=len(group.mean))

    def kl(self) -> Tensor:
        return sum((group.kl() for group in self.groups), torch.zeros((), dtype=torch.float64))


class SampledEffects(nn.Module):
    """One group's posterior as parameters for gradient descent: a mean, and a scaled softplus for the sd."""

    SD_MULTIPLIER = 0.01

    def __init__(self, n_levels: int) -> None:
        super().__init__()
        self.mean = nn.Parameter(torch.zeros(n_levels, dtype=torch.float64))
        self.raw_sd = nn.Parameter(torch.zeros(n_levels, dtype=torch.float64))

    @property
    def sd(self) -> Tensor:
        return self.SD_MULTIPLIER * nn.functional.softplus(self.raw_sd)

    def draw(self) -> Tensor:
        """One reparametrised draw of every level's effect."""
        return self.mean + self.sd * torch.randn_like(self.mean)
