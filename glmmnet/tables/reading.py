"""Reading a user's table from a file."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from glmmnet.errors import InputError
from glmmnet.tables.checks import fold
from glmmnet.tables.r_files import read_r
from glmmnet.tables.values import BLANK_WORDS


def read_table(path: str | os.PathLike[str], *, labels: Sequence[str] = (), sheet: str | None = None) -> pd.DataFrame:
    """Read CSV, Parquet or R data. ``labels`` names the columns to keep as text."""
    file = Path(path)
    if not file.exists():
        raise InputError(f"There is no file at {file}.")
    if file.suffix == ".parquet" or file.is_dir():
        return pd.read_parquet(file)
    if file.suffix == ".rda":
        return read_r(file, sheet)
    table = pd.read_csv(file, dtype="str", keep_default_na=False, na_values=[""])
    for name, cells in table.items():
        filled = cells.mask(cells.str.casefold().isin(BLANK_WORDS))
        numbers = pd.to_numeric(filled, errors="coerce")
        coded = fold(name) in map(fold, labels) or cells.str.fullmatch(r"0\d+").any()
        if not coded and 0 < numbers.count() == filled.count():
            table[name] = numbers
    return table
