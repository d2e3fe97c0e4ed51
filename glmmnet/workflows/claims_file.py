"""A file of single claims beside the file of policies: ``data.claims_path`` and ``data.key``."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmmnet.errors import InputError
from glmmnet.models.combined.claims import Claims, keys_of
from glmmnet.tables.checks import find_column, fold, refuse_rows
from glmmnet.tables.files.survey import Kind
from glmmnet.tables.options import ReadOptions
from glmmnet.tables.reading import read_rows
from glmmnet.tables.roles import name_list, named_columns
from glmmnet.tables.values import as_numbers

if TYPE_CHECKING:
    from glmmnet.models.base import Estimator
    from glmmnet.training.runtime import Runtime

ROUNDING = 0.01
"""How far each claim may put a policy's own total from the sum of its claims."""


@dataclass(frozen=True)
class ClaimsFile:
    """``amount`` is the column of costs, and ``key`` has those that name the policy in both files."""

    claims: pd.DataFrame
    amount: str
    key: list[str]

    @classmethod
    def read(cls, path: Any, key: Any, targets: list[str], options: ReadOptions) -> ClaimsFile | None:
        """None where no such file is named. The policies' sheet and header row do not apply to it."""
        names = name_list("data.key", key)
        if path is None and not names:
            return None
        if path is None or not names:
            raise InputError("data.claims_path goes with data.key, the policy's column in both files. Give both.")
        if len(targets) != 1:
            raise InputError("With data.claims_path, data.target names one column: that of each claim's cost.")
        kinds = dict.fromkeys(names, Kind.LABELS) | {targets[0]: Kind.NUMBERS}
        claims = read_rows(str(path), replace(options, sheet=None, header_row=None), kinds, Kind.SPARE)
        return cls(claims, targets[0], names)

    def with_totals(self, policies: pd.DataFrame) -> pd.DataFrame:
        """The policies with their total costs, under the name of the claims' column."""
        found = Claims.of_table(policies, self.claims, self.amount, self.key)
        totals = found.totals(len(policies))
        if fold(self.amount) in map(fold, policies.columns):
            cells = policies[header := find_column(policies.columns, self.amount, "the target")]
            apart = np.abs(as_numbers(cells, "the target") - totals) > ROUNDING * found.counts(len(policies))
            mend = "Correct one of them, or rename the policies' column if it is something else."
            refuse_rows(apart, cells, "differs from the total of the policy's claims in data.claims_path", mend)
            policies = policies.drop(columns=header)
        return policies.assign(**{self.amount: totals})

    def fit(self, model: Estimator, policies: pd.DataFrame, runtime: Runtime) -> None:
        """Fit to these policies and to their claims alone. A model that takes no single claims gets the totals."""
        if _takes_claims(fit := model.fit):
            own = self.claims[keys_of(self.claims, self.key).isin(keys_of(policies, self.key))]
            fit(policies, self.amount, runtime, claims=own, key=self.key)  # type: ignore[call-arg]
        else:
            named = {fold(name) for _, name in named_columns(model)}
            model.fit(
                policies.drop(columns=[at for at in self.key if fold(at) not in named]), policies[self.amount], runtime
            )

    def update(self, model: Estimator, policies: pd.DataFrame) -> None:
        totalled = self.with_totals(policies)
        if _takes_claims(update := model.update):
            update(policies, self.amount, claims=self.claims, key=self.key)  # type: ignore[call-arg]
        else:
            model.update(policies, totalled[self.amount])


def _takes_claims(method: Callable[..., Any]) -> bool:
    return "claims" in inspect.signature(method).parameters
