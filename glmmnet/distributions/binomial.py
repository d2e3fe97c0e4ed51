"""The binomial family."""

from __future__ import annotations

import math

import numpy as np
import torch
from torch import Tensor

from glmmnet.distributions.counts import Counts
from glmmnet.distributions.family import Parameters, Shapes, Volume, average, times
from glmmnet.distributions.special import betainc_odds
from glmmnet.errors import InputError


class Binomial(Counts):
    """The number of successes in ``trials``, each with the chance that the link gives."""

    name = "binomial"
    links = ("logit", "probit", "cloglog")
    support = "a whole number from 0 to the number of trials"
    roles = frozenset({"trials"})

    def refuse_unusable_roles(self, volume: Volume) -> None:
        super().refuse_unusable_roles(volume)
        if "trials" in self.roles and volume.trials is None:
            raise InputError("The binomial family needs the number of trials. Name its column with trials=.")

    def parameters(self, eta: Tensor, shapes: Shapes, volume: Volume) -> Parameters:
        return {"chance": self.location(eta), "trials": times(eta.new_ones(()), volume.trials)}

    def start(self, y: Tensor, volume: Volume, share: Tensor | None = None) -> tuple[Tensor, dict[str, Tensor]]:
        chance = average(y, share) / average(times(torch.ones_like(y), volume.trials), share)
        return self.link.forward(chance.clamp(1e-10, 1 - 1e-10)), {}

    def supports(self, y: Tensor, volume: Volume) -> Tensor:
        return super().supports(y, volume) & (y <= times(torch.ones_like(y), volume.trials))

    def mean(self, p: Parameters) -> Tensor:
        return p["trials"] * p["chance"]

    def variance(self, p: Parameters) -> Tensor:
        return self.mean(p) * (1 - p["chance"])

    def kernel(self, y: Tensor, p: Parameters) -> Tensor:
        return y * p["chance"].log() + (p["trials"] - y) * torch.log1p(-p["chance"])

    def _log_prob(self, y: Tensor, p: Parameters) -> Tensor:
        ways = (p["trials"] + 1).lgamma() - (y + 1).lgamma() - ((p["trials"] - y).clamp(min=0) + 1).lgamma()
        return torch.where(y <= p["trials"], ways + self.kernel(y, p), -math.inf)

    def _cdf(self, y: Tensor, p: Parameters) -> Tensor:
        failures = p["trials"] - y
        return torch.where(failures > 0, betainc_odds(failures.clamp(min=1), y + 1, (1 - p["chance"]) / p["chance"]), 1)

    def _sf(self, y: Tensor, p: Parameters) -> Tensor:
        failures = p["trials"] - y
        return torch.where(failures > 0, betainc_odds(y + 1, failures.clamp(min=1), p["chance"] / (1 - p["chance"])), 0)

    def _partial_mean(self, y: Tensor, p: Parameters) -> Tensor:
        return self.mean(p) * self._cdf(y - 1, {**p, "trials": p["trials"] - 1})

    def sample(self, p: Parameters, rng: np.random.Generator) -> np.ndarray:
        return rng.binomial(p["trials"].long().numpy(), p["chance"].numpy()).astype(float)

    def deviance(self, y: Tensor, mean: Tensor, p: Parameters) -> Tensor:
        failures = p["trials"] - y
        return 2 * (torch.xlogy(y, y / mean) + torch.xlogy(failures, failures / (p["trials"] - mean)))
