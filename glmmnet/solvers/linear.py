"""A linear predictor's design matrix, and its coefficients in the user's units."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import torch
from scipy import special

from glmmnet.distributions.links import pooled
from glmmnet.errors import FitWarning, InputError, listing, suggest
from glmmnet.solvers.designs import Columns, Design, Intercept
from glmmnet.solvers.terms import Term
from glmmnet.tables.columns import UNSEEN, Levels
from glmmnet.tables.schema import Rows, Schema

log = logging.getLogger(__name__)

ALIASED = 1e-10
SEPARATED_ERROR = 20.0
BLANK_FLAG = -2
NUMBER = -1


@dataclass(frozen=True)
class LinearTerm(Term):
    """An intercept, then standardised terms: each number, a flag for its blanks, and each level but the first.

    A term is its feature's name and a code: a level, ``NUMBER`` or ``BLANK_FLAG``. Terms that are constant, or that
    earlier terms determine, are left out. A level that training never saw is priced at the portfolio's mix, which is
    averaged on the scale that ``pooling`` names. With ``shrunk``, a category's effects have a learned prior.
    """

    schema: Schema
    terms: list[tuple[str, int]]
    fill: np.ndarray
    centre: np.ndarray
    scale: np.ndarray
    pooling: str = "identity"
    shrunk: bool = False

    @classmethod
    def learn(cls, schema: Schema, rows: Rows, features: Sequence[str] | None = None) -> LinearTerm:
        """Learn the terms of the named features, or of all."""
        by_name = {feature.name: feature for feature in schema.features}
        terms, fill = [], []
        for name in by_name if features is None else features:
            if name not in by_name:
                raise InputError(f"{name!r} is not one of the features. {suggest(name, by_name)}")
            feature, values = by_name[name], schema.values(rows, name)
            if isinstance(feature, Levels):
                codes, median = list(range(1, len(feature))), 0.0
            else:
                blank = np.isnan(values)
                codes, median = [NUMBER] + [BLANK_FLAG] * bool(blank.any()), 0 if blank.all() else np.nanmedian(values)
            terms += [(name, code) for code in codes]
            fill += [median] * len(codes)
        raw = cls(schema, terms, np.array(fill, dtype=float), np.zeros(len(terms)), np.ones(len(terms)))
        matrix = raw.matrix(rows)[:, 1:]
        centre, constant = matrix.mean(0), np.ptp(matrix, axis=0) == 0
        matrix -= centre
        matrix[:, constant] = 0
        scale = np.where(constant, 1, np.sqrt(np.einsum("ij,ij->j", matrix, matrix) / len(rows)))
        matrix /= scale
        kept = _independent(matrix.T @ matrix / len(rows))
        if not kept.all():
            log.info("Left out as constant or redundant: %s.", listing(np.array(raw.names()[1:])[~kept]))
        return cls(
            schema, [t for t, keep in zip(terms, kept, strict=True) if keep], raw.fill[kept], centre[kept], scale[kept]
        )

    def __len__(self) -> int:
        return 1 + len(self.terms)

    def names(self) -> list[str]:
        labels = {feature.name: feature.labels for feature in self.schema.categories}
        endings = {NUMBER: "", BLANK_FLAG: "=(blank)"}
        return ["intercept"] + [
            name + (f"={labels[name][code]}" if code >= 0 else endings[code]) for name, code in self.terms
        ]

    def matrix(self, rows: Rows) -> np.ndarray:
        """(rows, terms) float64, the intercept first."""
        result = np.ones((len(rows), len(self)), order="F")
        for i in range(len(self.terms)):
            result[:, i + 1] = self._term(rows, i)
        return result

    def on(self, rows: Rows) -> Design:
        if not self.terms:
            return Intercept()
        components = torch.zeros(len(self._categories()), len(self), dtype=torch.float64)
        for own, positions in zip(components, self._categories().values(), strict=True):
            own[positions + 1] = torch.from_numpy(self.scale[positions] ** 2)
        return Columns(torch.from_numpy(self.matrix(rows)), components if self.shrunk else None)

    def _categories(self) -> dict[str, np.ndarray]:
        """The positions of each category's terms."""
        names = np.array([name if code >= 0 else "" for name, code in self.terms], dtype=object)
        return {name: np.flatnonzero(names == name) for name in dict.fromkeys(names) if name}

    def pooled(self, pooling: str) -> LinearTerm:
        return replace(self, pooling=pooling)

    def new_levels(self, rows: Rows, coefficients: torch.Tensor) -> torch.Tensor:
        """What to add to ``matrix`` times (..., terms) coefficients, so that a new level costs the average price.

        The matrix averages the levels' effects, which a level with no claims would drag towards minus infinity.
        """
        shift = coefficients.new_zeros(*coefficients.shape[:-1], len(rows))
        if self.pooling != "identity" and (rows.categories == UNSEEN).any():
            for name, positions in self._categories().items():
                shares, scale = torch.from_numpy(self.centre[positions]), torch.from_numpy(self.scale[positions])
                effects = torch.nn.functional.pad(coefficients[..., positions + 1] / scale, (1, 0))
                shares = torch.cat([(1 - shares.sum())[None].clamp(min=0), shares])
                values = coefficients[..., :1] + effects - (effects @ shares)[..., None]
                own = pooled(values, shares, self.pooling) - coefficients[..., 0]
                shift += own[..., None] * torch.from_numpy(self.schema.values(rows, name) == UNSEEN)
        return shift

    def predictor(self, rows: Rows, coefficients: np.ndarray) -> np.ndarray:
        """``matrix(rows) @ coefficients``, without the memory for the matrix."""
        result = float(coefficients[0]) + self.new_levels(rows, torch.tensor(coefficients)).numpy()
        for i, coefficient in zip(range(len(self.terms)), coefficients[1:], strict=True):
            result += coefficient * self._term(rows, i)
        return result

    def _term(self, rows: Rows, i: int) -> np.ndarray:
        name, code = self.terms[i]
        values = self.schema.values(rows, name)
        if code == NUMBER:
            term = np.where(np.isnan(values), self.fill[i], values)
        elif code == BLANK_FLAG:
            term = np.isnan(values)
        else:
            term = np.where(values == UNSEEN, self.centre[i], values == code)
        return (term - self.centre[i]) / self.scale[i]

    def table(self, estimate: np.ndarray, covariance: np.ndarray) -> pd.DataFrame:
        """Estimates, standard errors and two-sided Wald p-values by term, in the user's own units."""
        to_user = np.diag(np.r_[1, 1 / self.scale])
        to_user[0, 1:] = -self.centre / self.scale
        value, error = (
            to_user @ estimate,
            np.sqrt(np.einsum("ij,jk,ik->i", to_user, covariance, to_user, optimize=True)),
        )
        columns = {"estimate": value, "std_error": error, "p_value": 2 * special.ndtr(-np.abs(value / error))}
        return pd.DataFrame(columns, index=pd.Index(self.names(), name="term"))

    def units(self) -> np.ndarray:
        """The coefficient that moves the predictor by 1 when an indicator switches on, or a number rises by its sd."""
        indicator = np.isclose(self.scale**2, self.centre * (1 - self.centre), rtol=1e-6, atol=0)
        return np.r_[1, np.where(indicator, self.scale, 1)]

    def separated(self, covariance: np.ndarray) -> list[str]:
        """The terms whose coefficients, on a log or logit scale, the data leave unbounded."""
        loose = np.diag(covariance) > (SEPARATED_ERROR * self.units()) ** 2
        return [name for name, is_loose in zip(self.names()[1:], loose[1:], strict=True) if is_loose]

    def warn_of_separation(self, covariance: np.ndarray) -> None:
        if loose := self.separated(covariance):
            warnings.warn(
                f"The data cannot pin down {listing(loose)}: a level has no claims, or only claims, or terms nearly "
                "repeat each other. Prices are finite, but these estimates are not to be trusted. Merge such levels.",
                FitWarning,
                stacklevel=2,
            )

    def only(self, kept: list[int]) -> LinearTerm:
        """With its intercept and just the terms at these positions."""
        terms = [self.terms[position] for position in kept]
        return replace(self, terms=terms, fill=self.fill[kept], centre=self.centre[kept], scale=self.scale[kept])


@dataclass(frozen=True)
class LinearFit:
    """One fitted linear predictor."""

    design: LinearTerm
    coefficients: np.ndarray
    covariance: np.ndarray

    def predictor(self, rows: Rows) -> torch.Tensor:
        return torch.from_numpy(self.design.predictor(rows, self.coefficients))

    def table(self) -> pd.DataFrame:
        return self.design.table(self.coefficients, self.covariance)


def _independent(correlation: np.ndarray) -> np.ndarray:
    """Which columns add something to those before them: a Cholesky factorisation that skips zero pivots."""
    factor, kept = np.zeros_like(correlation), np.zeros(len(correlation), dtype=bool)
    for j in range(len(correlation)):
        rest = correlation[j:, j] - factor[j:, :j] @ factor[j, :j]
        if rest[0] > ALIASED:
            factor[j:, j], kept[j] = rest / np.sqrt(rest[0]), True
    return kept
