"""The policies' claims, from their counts and totals or from a table of single claims. It needs no torch."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from glmmnet.errors import InputError
from glmmnet.tables.checks import as_table, column, refuse_rows
from glmmnet.tables.roles import name_list
from glmmnet.tables.values import BLANK, as_labels, as_numbers

Key = str | Sequence[str]


@dataclass(frozen=True)
class Claims:
    """Each entry is ``number`` claims of the policy at position ``policy``, which together cost ``cost``.

    Claims that closed at nil are only counted, in ``n_nil``.
    """

    policy: np.ndarray
    number: np.ndarray
    cost: np.ndarray
    n_nil: int

    @classmethod
    def paid(cls, policy: np.ndarray, number: np.ndarray, cost: np.ndarray) -> Claims:
        return cls(policy[cost > 0], number[cost > 0], cost[cost > 0], int(number[cost == 0].sum()))

    @classmethod
    def of_totals(cls, counts: pd.Series, totals: pd.Series) -> Claims:
        number, cost = _counts(counts), _costs(totals)
        problem = f"has a cost where {counts.name!r} has no claim"
        refuse_rows((cost > 0) & (number == 0), totals, problem, "Correct the count or the cost.")
        return cls.paid(np.arange(len(cost)), number, cost)

    @classmethod
    def of_table(cls, policies: pd.DataFrame, claims: Any, amount: str, key: Key, counts: str | None = None) -> Claims:
        """``counts`` is a column of the policies to check against. It may count the nil claims or leave them out."""
        policy = owners(policies, claims, key)
        with _in_claims():
            cost = _costs(column(as_table(claims), amount, "each claim's cost")) if len(policy) else np.zeros(0)
        found = cls.paid(policy, np.ones(len(policy)), cost)
        if counts is not None:
            given = _counts(cells := column(policies, counts, "counts"))
            differ = (given != np.bincount(policy, minlength=len(given))) & (given != found.counts(len(given)))
            mend = "Correct one of them, or leave out counts, and the table of claims is counted."
            refuse_rows(differ, cells, "differs from the policy's number of rows in the table of claims", mend)
        return found

    def counts(self, n_policies: int) -> np.ndarray:
        return np.bincount(self.policy, self.number, n_policies).astype(float)

    def totals(self, n_policies: int) -> np.ndarray:
        return np.bincount(self.policy, self.cost, n_policies).astype(float)

    def averages(self, cap: float | None) -> np.ndarray:
        return np.minimum(self.cost / self.number, np.inf if cap is None else cap)

    def among(self, kept: np.ndarray) -> Claims:
        """With positions among the ``kept`` policies, which include all that have a claim."""
        return Claims((kept.cumsum() - 1)[self.policy], self.number, self.cost, self.n_nil)


def owners(policies: pd.DataFrame, claims: Any, key: Key) -> np.ndarray:
    """The position of each claim's policy."""
    if not (names := name_list("key", key)):
        raise InputError("A table of claims needs key, the column that names the policy in both tables.")
    known, cells = keys_of(policies, names), column(policies, names[0], "the key")
    for at, name in enumerate(names):
        blank = known.get_level_values(at) == BLANK
        refuse_rows(blank, column(policies, name, "the key"), "is the key, so it cannot be blank", "Fill those cells.")
    mend = "If a policy has a row for each period, add the period's column to the key, as in [policy, year]."
    refuse_rows(known.duplicated(keep=False), cells, "is the key, but is repeated among the policies", mend)
    if isinstance(claims, pd.DataFrame) and not len(claims):
        return np.zeros(0, dtype=int)
    with _in_claims():
        found = known.get_indexer(keys_of(table := as_table(claims), names))
        mend = "Correct those keys, or remove those claims if their policies are left out on purpose."
        refuse_rows(found < 0, column(table, names[0], "the key"), "matches no policy", mend)
    return found


def keys_of(table: pd.DataFrame, names: Sequence[str]) -> pd.MultiIndex:
    """Each row's key as labels, so that 7, 7.0 and "7" are one policy."""
    codes, labels = zip(*(as_labels(column(table, name, "the key")) for name in names), strict=True)
    return pd.MultiIndex(labels, codes)


@contextmanager
def _in_claims() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"In the table of claims: {error}") from None


def _counts(cells: pd.Series) -> np.ndarray:
    values = as_numbers(cells, "counts")
    problem = "is the number of claims, so it must be a whole number, 0 or more"
    refuse_rows(~((values >= 0) & (values % 1 == 0)), cells, problem, "Correct those rows.")
    return values


def _costs(cells: pd.Series) -> np.ndarray:
    values = as_numbers(cells, "the cost", yes_no=False)
    refuse_rows(np.isnan(values), cells, "is the cost, so it cannot be blank", "Write 0 where nothing was paid.")
    refuse_rows(values < 0, cells, "is the cost, so it cannot be negative", "Net each recovery against its claim.")
    return values
