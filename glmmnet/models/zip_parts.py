"""The two linear predictors of a zero-inflated Poisson: their designs, their coefficients and what is said of them."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from glmmnet.errors import FitWarning, listing
from glmmnet.solvers.observations import offset_of
from glmmnet.solvers.zip_fit import WEAK_PRIOR_SD, Estimates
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

    def warn_of_separation(self, regression: ZipRegression, separated: Tensor) -> None:
        names = self.count.names()
        if self.zero is not None:
            names += [f"{name} (zero part)" for name in self.zero.names()]
        loose = [names[i] for i in separated.nonzero()[:, 0].tolist() if i not in (0, len(self.count))]
        if len(separated) > len(self.count):
            loose += self._claim_free_zero_terms(regression)
        if loose:
            warnings.warn(
                f"The data cannot pin down {listing(dict.fromkeys(loose))}: a level has no claims or no excess zeros, "
                f"or terms nearly repeat each other. A prior with sd {WEAK_PRIOR_SD:g} keeps these separated terms and "
                "the prices finite, but do not trust their estimates. Merge such levels, or shorten zero_features.",
                FitWarning,
                stacklevel=2,
            )

    def _claim_free_zero_terms(self, regression: ZipRegression) -> list[str]:
        """A zero part's prior hides a level without claims, but a Poisson regression on its terms shows one."""
        if self.zero is None or regression.zero_design is None or set(self.zero.terms) <= set(self.count.terms):
            return []
        covariance = ZipRegression(regression.y, regression.offset, regression.zero_design).fit().covariance()
        return [f"{name} (zero part)" for name in self.zero.separated(covariance.cpu().numpy())]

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

    def state(self) -> dict[str, Any]:
        return {"count": self.count.state(), "zero": None if self.zero is None else self.zero.state()}

    @classmethod
    def from_state(cls, schema: Schema, state: Mapping[str, Any]) -> ZipParts:
        zero = None if state["zero"] is None else Part.from_state(schema, state["zero"])
        return cls(Part.from_state(schema, state["count"]), zero)
