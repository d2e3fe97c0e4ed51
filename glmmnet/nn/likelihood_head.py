"""A response family as a module, with its shapes as parameters."""

from __future__ import annotations

from typing import Any

import torch
from torch import Tensor, nn

from glmmnet.distributions.components import GaussianPredictor
from glmmnet.distributions.family import Family, Volume
from glmmnet.distributions.likelihood import Likelihood
from glmmnet.distributions.observations import Bounds, Observations
from glmmnet.distributions.predictive import PredictiveDistribution
from glmmnet.distributions.registry import make_family
from glmmnet.errors import InputError


class LikelihoodHead(nn.Module):
    """Turns a predictor that is N(``eta``, ``variance``) into a loss and a distribution.

    family, link, power: as in the estimators. The family's shapes, such as a dispersion, are this module's parameters.

    Its methods take ``exposure``, ``weights`` and ``trials`` by keyword, with one value a row. It works in double
    precision, whatever it is given.

    >>> import torch
    >>> from glmmnet import nn
    >>> nn.LikelihoodHead("poisson").distribution(torch.zeros(1), exposure=torch.tensor([2.0])).mean()
    array([2.])
    """

    def __init__(self, family: str | Family = "gaussian", link: str | None = None, power: float | None = None) -> None:
        super().__init__()
        self.family = make_family(family, link=link, power=power)
        count = len(self.family.shape_ranges)
        self.free_shapes = nn.ParameterList([torch.zeros((), dtype=torch.float64) for _ in range(count)])

    @property
    def shapes(self) -> dict[str, Tensor]:
        return self.family.constrain([free.double() for free in self.free_shapes])

    def _volume(self, like: Tensor, columns: dict[str, Any]) -> Volume:
        volume = Volume(**{role: None if at is None else _double(at, like) for role, at in columns.items()})
        self.family.refuse_unusable_roles(volume)
        return volume

    @torch.no_grad()
    def start(self, y: Tensor, **volumes: Any) -> float:
        """Suit the shapes to the training targets, and return the predictor of the constant model."""
        y = torch.as_tensor(y).double()
        self.family = self.family.calibrated(y, volume := self._volume(y, volumes))
        eta, shapes = self.family.start(y, volume)
        for free, value in zip(self.free_shapes, self.family.unconstrain(shapes), strict=True):
            free.copy_(value)
        return float(eta)

    def expected_log_prob(
        self, y: Tensor, eta: Tensor, variance: Tensor | None = None, *, bounds: Bounds | None = None, **volumes: Any
    ) -> Tensor:
        """Each row's log-likelihood, averaged over the predictor."""
        if torch.as_tensor(y).shape != eta.shape[-1:]:
            raise InputError(f"eta has shape {tuple(eta.shape)} but y has {tuple(y.shape)}. Both need one value a row.")
        y, variance = _double(y, eta), None if variance is None else _double(variance, eta).clamp(min=1e-30)
        data = Observations(y, self._volume(eta, volumes), y, y[None][:0], bounds)
        return Likelihood(self.family, data).log_prob(eta.double(), variance, self.shapes)

    forward = expected_log_prob

    def distribution(self, eta: Tensor, variance: Tensor | None = None, **volumes: Any) -> PredictiveDistribution:
        """Each row's predictive distribution, with the predictor integrated out."""
        eta, shapes = eta.detach().cpu().double(), {name: at.detach().cpu() for name, at in self.shapes.items()}
        spread = _double(0.0 if variance is None else variance, eta).detach()
        return PredictiveDistribution([GaussianPredictor(self.family, eta, spread, shapes, self._volume(eta, volumes))])

    def get_extra_state(self) -> dict[str, float]:
        return {"unit": self.family.unit, "period": getattr(self.family, "period", 1.0)}

    def set_extra_state(self, state: dict[str, float]) -> None:
        self.family = self.family.with_unit(state["unit"])
        vars(self.family).update({"period": state["period"]} if hasattr(self.family, "period") else {})


def _double(values: Any, like: Tensor) -> Tensor:
    values = values.to_numpy(float, copy=True) if hasattr(values, "to_numpy") else values
    return torch.as_tensor(values, dtype=torch.float64, device=like.device).expand(like.shape[-1:])
