"""The policyholders' effects in the ZIP credibility model: their prior, and the experience that moves them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor
from torch.nn.functional import logsigmoid

from glmmnet.errors import InputError, require_number
from glmmnet.models.zip.history import History
from glmmnet.models.zip.mcmc import sampled_means
from glmmnet.models.zip.posterior import bonus_malus, summarise
from glmmnet.models.zip.predictive import AtRisk
from glmmnet.models.zip.variational import EvidenceBound

BOUNDARY_SHAPE = 1e6
"""The γ that stands for no heterogeneity: an sd of 0.001."""


class Observed(NamedTuple):
    """Rows of claims. ``n_levels`` counts every policyholder known so far; the rest are (rows,)."""

    n_levels: int
    levels: Tensor
    y: Tensor
    log_rate: Tensor
    log_odds: Tensor


@dataclass(frozen=True)
class Experience:
    """``shape`` is the prior's γ. ``variational_shape`` is γ_q, or None for the exact posterior.

    The variational posterior is the exact one of a Poisson with mean (1 - p) ν under a prior of shape γ_q. So it is
    kept as that model's history, and all that follows from a history serves both.
    """

    history: History
    shape: float
    variational_shape: float | None = None

    @classmethod
    def learned(cls, observed: Observed, shape: float, optimiser: str | None) -> Experience:
        """The exact posterior; or given an optimiser, the variational one whose γ_q brings it nearest to that."""
        exact = cls(History.empty(), shape).extended(observed)
        if optimiser is None:
            return exact
        variational = cls(History.empty(), shape, shape).extended(observed)
        if shape == BOUNDARY_SHAPE or observed.log_odds.isinf().all():
            return variational
        bound = EvidenceBound(exact.history, variational.history.known_rate, shape)
        maximise = bound.maximise_by_quadrature if optimiser == "quadrature" else bound.maximise_by_score_function
        return replace(variational, variational_shape=maximise())

    @property
    def seen_shape(self) -> float:
        """The shape that a history is weighed against."""
        return self.variational_shape or self.shape

    def _as_remembered(self, log_rate: Tensor, log_odds: Tensor) -> tuple[Tensor, Tensor]:
        """The predictors with which rows enter the history."""
        if self.variational_shape is None:
            return log_rate, log_odds
        return log_rate + logsigmoid(-log_odds), torch.full_like(log_odds, -torch.inf)

    def extended(self, observed: Observed) -> Experience:
        n_levels, levels, y, log_rate, log_odds = observed
        history = self.history.extended(n_levels, levels, y, *self._as_remembered(log_rate, log_odds))
        return replace(self, history=history)

    def summary(self) -> dict[str, np.ndarray]:
        return {name: values.numpy() for name, values in summarise(self.history, self.seen_shape).items()}

    def bonus_malus(self, log_rate: Tensor, log_odds: Tensor, years: int, claims: int) -> pd.DataFrame:
        require_number("years", years, at_least=1, whole=True)
        require_number("claims", claims, at_least=0, whole=True)
        log_rate, log_odds = self._as_remembered(log_rate, log_odds)
        relativities = bonus_malus(self.seen_shape, float(log_rate), float(log_odds), years, claims).numpy()
        return pd.DataFrame(relativities, pd.RangeIndex(1, years + 1, name="years")).rename_axis(columns="claims")

    def sampled_means(self, levels: np.ndarray, n_draws: int, random_state: int | None) -> np.ndarray:
        require_number("n_draws", n_draws, at_least=1, whole=True)
        if self.variational_shape is not None:
            raise InputError("A variational model does not keep the history that MCMC needs. Use posterior='exact'.")
        means = sampled_means(self.history, self.shape, n_draws, np.random.default_rng(random_state))
        return np.where(levels >= 0, means[levels], 1)

    def at_risk(self, levels: Tensor, log_rate: Tensor, log_odds: Tensor) -> AtRisk:
        shape = torch.full_like(log_rate, self.shape).masked_fill(levels >= 0, self.seen_shape)
        return AtRisk(self.history, levels, shape, log_rate, log_odds)

    def __post_init__(self) -> None:
        if not min(self.shape, self.seen_shape) > 0:
            raise ValueError("the effects' shape is not positive")
