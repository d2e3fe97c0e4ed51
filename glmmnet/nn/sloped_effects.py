"""The Gaussian posteriors of a group whose levels each have an intercept and slopes."""

from __future__ import annotations

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from glmmnet.nn.random_effects import INTERVAL_Z


class SlopedEffects(nn.Module):
    """A level's intercept and slopes are N(``mean``, ``covariance``), for the standardised ``features``."""

    centre: Tensor
    scale: Tensor
    mean: Tensor
    covariance: Tensor
    prior_covariance: Tensor
    n_rows: Tensor

    def __init__(
        self,
        features: Sequence[str],
        centre: Tensor,
        scale: Tensor,
        mean: Tensor,
        covariance: Tensor,
        prior_covariance: Tensor,
        n_rows: Tensor,
    ) -> None:
        super().__init__()
        self.features = list(features)
        posterior = {"mean": mean, "covariance": covariance, "prior_covariance": prior_covariance, "n_rows": n_rows}
        for name, value in ({"centre": centre, "scale": scale} | posterior).items():
            self.register_buffer(name, value)

    @classmethod
    def starting(cls, features: Sequence[str], values: Tensor, n_levels: int, sd: float) -> SlopedEffects:
        """``values`` is (rows, features), with NaN for a blank."""
        centre, prior = values.nanmean(0).nan_to_num(0), sd**2 * torch.eye(1 + len(features)).to(values)
        scale = (values - centre).square().nanmean(0).sqrt()
        mean, n_rows = values.new_zeros(n_levels, len(prior)), torch.zeros(n_levels, dtype=torch.long)
        return cls(features, centre, scale.where(scale > 0, 1), mean, prior.repeat(n_levels, 1, 1) / 4, prior, n_rows)

    def columns(self, values: Tensor) -> Tensor:
        """Ones, and then the standardised features, in which a blank takes the mean."""
        return nn.functional.pad(((values - self.centre.cpu()) / self.scale.cpu()).nan_to_num(0), (1, 0), value=1)

    def forward(self, codes: Tensor, values: Tensor) -> tuple[Tensor, Tensor]:
        """Each row's mean and variance. A negative code is a new level, which takes the prior."""
        columns, seen = self.columns(values), codes >= 0
        covariance = torch.where(seen[:, None, None], self.covariance[codes], self.prior_covariance)
        return (self.mean[codes] * columns).sum(1) * seen, torch.einsum("ri,rij,rj->r", columns, covariance, columns)

    def grow(self, n_levels: int) -> None:
        """Append levels, at the prior, until there are ``n_levels``."""
        new = n_levels - len(self.mean)
        self.mean, self.n_rows = (torch.cat([at, at.new_zeros(new, *at.shape[1:])]) for at in (self.mean, self.n_rows))
        self.covariance = torch.cat([self.covariance, self.prior_covariance.expand(new, -1, -1)])

    def _to_user(self) -> Tensor:
        """To the intercept where the features are 0, and slopes in the features' own units."""
        change = nn.functional.pad(1 / self.scale, (1, 0), value=1).diag()
        change[0, 1:] = -self.centre / self.scale
        return change

    def user_covariance(self) -> Tensor:
        return self._to_user() @ self.prior_covariance @ self._to_user().T

    def prior_sd(self) -> float:
        return float(self.user_covariance()[0, 0].sqrt())

    def summary(self, position: int) -> dict[str, Tensor]:
        """The intercepts, at position 0, or one feature's slopes. The interval allows for their mean's error."""
        own, precision = self._to_user()[position], torch.linalg.inv(self.prior_covariance)
        credibility = torch.eye(len(own)).to(own) - self.covariance @ precision
        shared = torch.linalg.pinv((precision @ credibility).sum(0), hermitian=True)
        mean, variance, taken = self.mean @ own, own @ self.covariance @ own, own @ credibility
        half_width = INTERVAL_Z * (variance + (taken @ shared * taken).sum(1).clamp(min=0)).sqrt()
        ends = {"lower": mean - half_width, "upper": mean + half_width}
        return {"mean": mean, "sd": variance.sqrt(), **ends, "n_rows": self.n_rows}
