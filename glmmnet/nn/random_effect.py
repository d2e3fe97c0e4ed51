"""One group's random effects as parameters, for any optimiser."""

from __future__ import annotations

import math

import torch
from torch import Tensor, nn

from glmmnet.errors import InputError, require_number
from glmmnet.nn.random_effects import GroupEffects
from glmmnet.priors import Normal, Prior


class RandomEffect(nn.Module):
    """A Gaussian posterior for each level's effect, under a prior whose sd is learned unless the prior fixes it.

    n_levels: how many levels the group has. Their codes run from 0, and -1 is a new level.
    prior: one of ``glmmnet.priors`` whose levels are independent; by default ``Normal()``.
    first_sd: where the posteriors' sd starts. A learned prior's starts at five times that.

    Calling it gives each row's mean and variance. Add ``kl() / n_rows`` to a batch's mean loss.

    >>> import torch
    >>> from glmmnet import nn
    >>> mean, variance = nn.RandomEffect(10)(torch.tensor([3, -1]))
    >>> bool(variance[1] > variance[0])
    True
    """

    log_prior_sd: Tensor

    def __init__(self, n_levels: int, prior: Prior | None = None, first_sd: float = 0.1) -> None:
        super().__init__()
        require_number("n_levels", n_levels, at_least=1, whole=True)
        self.prior = Normal() if prior is None else prior
        if self.prior.structured:
            raise InputError(
                f"A RandomEffect's levels are independent, so it cannot take {type(self.prior).__name__}. "
                "GLMM, GAMM and GLMMNet can."
            )
        self.mean = nn.Parameter(torch.zeros(n_levels))
        self.log_sd = nn.Parameter(torch.full((n_levels,), math.log(first_sd)))
        if self.prior.sd is None:
            self.log_prior_sd = nn.Parameter(torch.tensor(math.log(5 * first_sd)))
        else:
            self.register_buffer("log_prior_sd", torch.tensor(math.log(self.prior.sd)))

    @property
    def variance(self) -> Tensor:
        return (2 * self.log_sd).exp()

    @property
    def prior_sd(self) -> Tensor:
        return self.log_prior_sd.exp()

    def _new_variance(self) -> Tensor:
        return (self.mean.square() + self.variance).mean() if self.prior.heavy_tailed else self.prior_sd.square()

    def forward(self, codes: Tensor) -> tuple[Tensor, Tensor]:
        seen = codes >= 0
        return self.mean[codes] * seen, torch.where(seen, (2 * self.log_sd[codes]).exp(), self._new_variance())

    def kl(self) -> Tensor:
        """The posteriors' divergence from the prior, summed over the levels."""
        return self.prior.kl(self.mean.square() + self.variance, 2 * self.log_sd, self.prior_sd.square())

    def frozen(self, n_rows: Tensor) -> GroupEffects:
        """The posteriors as a fitted model holds them. ``n_rows`` counts each level's training rows."""
        mean, variance, prior, new = (
            values.detach().cpu().double().clone()
            for values in (self.mean, self.variance, self.prior_sd.square(), self._new_variance())
        )
        return GroupEffects(mean, variance, prior, n_rows, new_variance=new if self.prior.heavy_tailed else None)
