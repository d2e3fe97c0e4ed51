"""The two linear predictors of a zero-inflated Poisson: their designs and their coefficients."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from glmmnet.distributions.observations import offset_of
from glmmnet.models.zip.fit import Estimates
from glmmnet.solvers.zip_regression import PREDICTOR_LIMIT, ZipRegression
from glmmnet.tables.design import LinearDesign
from glmmnet.tables.schema import Rows, Schema


def log_volume(rows: Rows) -> Tensor:
    """The offset plus the log of the exposure."""
    return offset_of(rows) + (0 if rows.exposure is None else torch.from_numpy(rows.exposure).log())


@dataclass(frozen=True)
class Designs:
    """The count's terms, and the zero part's, which are None with no inflation."""

    count: LinearDesign
    zero: LinearDesign | None

    def regression(self, rows: Rows, y: Tensor, device: torch.device) -> ZipRegression:
        def matrix(design: LinearDesign) -> Tensor:
            return torch.from_numpy(design.matrix(rows)).contiguous().to(device)

        count = matrix(self.count)
        zero = None if self.zero is None else count if self.zero is self.count else matrix(self.zero)
        return ZipRegression(y.to(device), log_volume(rows).to(device), count, zero)

    def units(self) -> Tensor:
        return torch.from_numpy(np.concatenate([part.units() for part in (self.count, self.zero) if part is not None]))

    def fitted(self, estimates: Estimates) -> ZipParts:
        coefficients, covariance = estimates.coefficients.cpu().numpy(), estimates.covariance.cpu().numpy()
        first, rest = slice(len(self.count)), slice(len(self.count), None)
        count = Part(self.count, coefficients[first], covariance[first, first])
        if self.zero is None or len(coefficients) == len(self.count):
            return ZipParts(count, None)
        return ZipParts(count, Part(self.zero, coefficients[rest], covariance[rest, rest]))


@dataclass(frozen=True)
class Part:
    """One fitted linear predictor."""

    design: LinearDesign
    coefficients: np.ndarray
    covariance: np.ndarray

    def predictor(self, rows: Rows, offset: Tensor | float = 0.0) -> Tensor:
        predictor = torch.from_numpy(self.design.predictor(rows, self.coefficients)) + offset
        return predictor.clamp(-PREDICTOR_LIMIT, PREDICTOR_LIMIT)

    def table(self) -> pd.DataFrame:
        return self.design.coefficients(self.coefficients, self.covariance)

    def state(self) -> dict[str, Any]:
        return {"design": self.design.state(), "coefficients": self.coefficients, "covariance": self.covariance}

    @classmethod
    def from_state(cls, schema: Schema, state: Mapping[str, Any]) -> Part:
        return cls(LinearDesign.from_state(schema, state["design"]), state["coefficients"], state["covariance"])


@dataclass(frozen=True)
class ZipParts:
    count: Part
    zero: Part | None

    def predictors(self, rows: Rows) -> tuple[Tensor, Tensor]:
        """Each row's log Poisson mean before its effect, and its log odds of a structural zero, -inf if it has none."""
        log_rate = self.count.predictor(rows, log_volume(rows))
        return log_rate, torch.full_like(log_rate, -torch.inf) if self.zero is None else self.zero.predictor(rows)

    def average_row(self, rows: Rows) -> tuple[float, float]:
        """The Poisson mean and the chance of being at risk of a row that has these rows' mean count and mean chance."""
        log_rate, log_odds = self.predictors(rows)
        at_risk = (-log_odds).sigmoid()
        return float(at_risk @ log_rate.exp() / at_risk.sum()), float(at_risk.mean())

    def state(self) -> dict[str, Any]:
        return {"count": self.count.state(), "zero": None if self.zero is None else self.zero.state()}

    @classmethod
    def from_state(cls, schema: Schema, state: Mapping[str, Any]) -> ZipParts:
        zero = None if state["zero"] is None else Part.from_state(schema, state["zero"])
        return cls(Part.from_state(schema, state["count"]), zero)
