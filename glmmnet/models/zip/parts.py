"""The two linear predictors of a zero-inflated Poisson: their designs and their coefficients."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from glmmnet.distributions.observations import offset_of
from glmmnet.models.zip.fit import Estimates
from glmmnet.solvers.linear import LinearFit, LinearTerm
from glmmnet.solvers.zip_regression import PREDICTOR_LIMIT, ZipRegression
from glmmnet.tables.schema import Rows


def log_volume(rows: Rows) -> Tensor:
    """The offset plus the log of the exposure."""
    return offset_of(rows) + (0 if rows.exposure is None else torch.from_numpy(rows.exposure).log())


@dataclass(frozen=True)
class Designs:
    """The count's terms, and the zero part's, which are None with no inflation."""

    count: LinearTerm
    zero: LinearTerm | None

    def regression(self, rows: Rows, y: Tensor, device: torch.device) -> ZipRegression:
        def matrix(design: LinearTerm) -> Tensor:
            return torch.from_numpy(design.matrix(rows)).contiguous().to(device)

        count = matrix(self.count)
        zero = None if self.zero is None else count if self.zero is self.count else matrix(self.zero)
        return ZipRegression(y.to(device), log_volume(rows).to(device), count, zero)

    def units(self) -> Tensor:
        return torch.from_numpy(np.concatenate([part.units() for part in (self.count, self.zero) if part is not None]))

    def fitted(self, estimates: Estimates) -> ZipParts:
        coefficients, covariance = estimates.coefficients.cpu().numpy(), estimates.covariance.cpu().numpy()
        first, rest = slice(len(self.count)), slice(len(self.count), None)
        count = LinearFit(self.count.pooled("log"), coefficients[first], covariance[first, first])
        if self.zero is None or len(coefficients) == len(self.count):
            return ZipParts(count, None)
        return ZipParts(count, LinearFit(self.zero.pooled("logit"), coefficients[rest], covariance[rest, rest]))


@dataclass(frozen=True)
class ZipParts:
    count: LinearFit
    zero: LinearFit | None

    def predictors(self, rows: Rows) -> tuple[Tensor, Tensor]:
        """Each row's log Poisson mean before its effect, and its log odds of a structural zero, -inf if it has none."""
        log_rate = (self.count.predictor(rows) + log_volume(rows)).clamp(-PREDICTOR_LIMIT, PREDICTOR_LIMIT)
        if self.zero is None:
            return log_rate, torch.full_like(log_rate, -torch.inf)
        return log_rate, self.zero.predictor(rows).clamp(-PREDICTOR_LIMIT, PREDICTOR_LIMIT)

    def average_row(self, rows: Rows) -> tuple[float, float]:
        """The Poisson mean and the chance of being at risk of a row that has these rows' mean count and mean chance."""
        log_rate, log_odds = self.predictors(rows)
        at_risk = (-log_odds).sigmoid()
        return float(at_risk @ log_rate.exp() / at_risk.sum()), float(at_risk.mean())
