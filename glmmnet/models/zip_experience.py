"""The policyholders' effects in the ZIP credibility model: their prior, and the experience that moves them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import logsigmoid

from glmmnet.solvers.zip_history import History
from glmmnet.solvers.zip_predictive import AtRisk
from glmmnet.solvers.zip_variational import EvidenceBound

BOUNDARY_SHAPE = 1e6
"""The γ that stands for no heterogeneity: an sd of 0.001."""


@dataclass(frozen=True)
class Experience:
    """``shape`` is the prior's γ. ``variational_shape`` is γ_q, or None for the exact posterior.

    The variational posterior is the exact one of a Poisson with mean (1 - p) ν under a prior of shape γ_q. So it is
    kept as that model's history, and all that follows from a history serves both.
    """

    history: History
    shape: float
    variational_shape: float | None = None

    @property
    def seen_shape(self) -> float:
        """The shape that a history is weighed against."""
        return self.variational_shape or self.shape

    def as_remembered(self, log_rate: Tensor, log_odds: Tensor) -> tuple[Tensor, Tensor]:
        """The predictors with which rows enter the history."""
        if self.variational_shape is None:
            return log_rate, log_odds
        return log_rate + logsigmoid(-log_odds), torch.full_like(log_odds, -torch.inf)

    def extended(self, n_levels: int, levels: Tensor, y: Tensor, log_rate: Tensor, log_odds: Tensor) -> Experience:
        history = self.history.extended(n_levels, levels, y, *self.as_remembered(log_rate, log_odds))
        return replace(self, history=history)

    def approximating(self, exact: Experience, optimiser: str) -> Experience:
        """This variational posterior, with the γ_q that brings it nearest to the exact one of the same rows."""
        if self.shape == BOUNDARY_SHAPE:
            return self
        bound = EvidenceBound(exact.history, self.history.known_rate, self.shape)
        maximise = bound.maximise_by_quadrature if optimiser == "quadrature" else bound.maximise_by_score_function
        return replace(self, variational_shape=maximise())

    def at_risk(self, levels: Tensor, log_rate: Tensor, log_odds: Tensor) -> AtRisk:
        shape = torch.full_like(log_rate, self.shape).masked_fill(levels >= 0, self.seen_shape)
        return AtRisk(self.history, levels, shape, log_rate, log_odds)

    def state(self) -> dict[str, Any]:
        return {"history": self.history.state(), "shape": self.shape, "variational_shape": self.variational_shape}

    @classmethod
    def from_state(cls, n_levels: int, state: Mapping[str, Any]) -> Experience:
        experience = cls(History(**state["history"]), float(state["shape"]), state["variational_shape"])
        experience.history.check(n_levels)
        if not min(experience.shape, experience.seen_shape) > 0:
            raise ValueError("the effects' shape is not positive")
        return experience
