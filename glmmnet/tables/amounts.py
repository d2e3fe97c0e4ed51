"""Columns that scale a row: its exposure, weight, offset or trials."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glmmnet.tables.checks import refuse_rows
from glmmnet.tables.columns import plain_number
from glmmnet.tables.values import as_numbers


class Amount(NamedTuple):
    """Such a column, for a ``column_reader``."""

    name: str
    role: str
    allow_zero: bool = True

    def encode(self, values: pd.Series) -> np.ndarray:
        return read_amount(values, self.role, self.allow_zero)

    def of_plain(self, cell: Any) -> float | None:
        """A number that needs none of the checks, and None for any other cell."""
        number = plain_number(cell)
        return number if number is not None and number > 0 and self.role != "trials" else None


def read_amount(values: pd.Series, role: str, allow_zero: bool = True) -> np.ndarray:
    numbers = as_numbers(values, role, yes_no=False)
    refuse_rows(
        np.isnan(numbers), values, f"is the {role}, so it cannot be blank", "Fill those cells, or remove the rows."
    )
    if role != "offset":
        wrong = numbers < 0 if allow_zero and role != "trials" else numbers <= 0
        refuse_rows(wrong, values, f"is the {role}, so it must be positive", "Correct or remove those rows.")
    if role == "trials":
        refuse_rows(numbers % 1 != 0, values, "is the trials, so it must be whole", "Correct or remove those rows.")
    return numbers
