"""Where the table sits in a sheet or a text file: its header, and rows that are not data."""

from __future__ import annotations

import logging
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from glmmnet.errors import InputError, listing
from glmmnet.tables.files.summary_rows import FIGURE, is_row_of_units
from glmmnet.tables.limits import require_few_columns
from glmmnet.tables.options import spelled

log = logging.getLogger(__name__)

SAMPLED_ROWS = 200
UNNAMED = "unnamed_"
"""A column without a header is called this and its position, counted from 1."""

Cells = Sequence[Sequence[str]]


def find_header(rows: Cells) -> int | None:
    """The header's position among the first rows, or None if all are empty.

    Titles are narrower than the table, so the header is no lower than the first row of the table's usual width.
    Of the wide rows down to there, it is the one with the most words.
    """
    filled = {i: [cell.strip() for cell in row if cell.strip()] for i, row in enumerate(rows)}
    filled = {i: cells for i, cells in filled.items() if cells}
    if not filled:
        return None
    usual = sorted(map(len, filled.values()))[3 * len(filled) // 4]
    last = next(i for i, cells in filled.items() if len(cells) >= usual)

    def words(i: int) -> int:
        # R and pandas leave the first header empty, above their row names.
        corner = not rows[i][0].strip() and len(filled[i]) == usual - 1
        return corner + sum(FIGURE.fullmatch(cell) is None for cell in filled[i])

    best = max((i for i in filled if i <= last and len(filled[i]) > usual / 2), key=words)
    return best if words(best) else next(iter(filled))


def header_position(path: Path, rows: Cells, header_row: int | None) -> int:
    """``header_row`` as a position, or else the header that is found."""
    found = find_header(rows)
    if found is None:
        raise InputError(f"{path} is empty: it has no header and no rows.")
    if header_row is not None:
        if header_row > len(rows) or not "".join(rows[header_row - 1]).strip():
            raise InputError(f"header_row is {header_row}, but that row of {path} is empty.")
        return header_row - 1
    figures = [cell.strip() for cell in rows[found] if FIGURE.fullmatch(cell.strip())]
    if 2 * len(figures) >= len(rows[found]) and any(re.fullmatch(r"-?\d+[.,]\d+", cell) for cell in figures):
        raise InputError(
            f"{path} seems to have no header: row {found + 1} holds {listing(figures, 3)}. Add a row of column names, "
            f"or point to it, as in {spelled('header_row', found + 1)}."
        )
    if any("".join(row).strip() for row in rows[:found]):
        log.info("%s: the header is on row %d, and the text above it is left out.", path.name, found + 1)
    return found


def body_position(path: Path, rows: Cells, header: int) -> int:
    """The position of the first row of data, which is past any units and any rule of dashes under the header."""
    start = header + 1
    if start < len(rows) and is_row_of_units(rows[start], rows[start + 1 :]):
        log.info("%s: row %d holds units, and is left out.", path.name, start + 1)
        start += 1
    below = [cell.strip() for row in rows[start : start + 1] for cell in row if cell.strip()]
    return start + (len(below) > 1 and not "".join(below).strip("-"))


def column_names(path: Path, header: Sequence[str]) -> list[str]:
    """The headers without stray spaces. Two that are the same are an error."""
    require_few_columns(path, len(header))
    names = [" ".join(cell.replace("\ufeff", "").split()) or f"{UNNAMED}{i}" for i, cell in enumerate(header, 1)]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(
            f"{path} has a duplicate header: {listing(map(repr, repeated))}. Give each column its own name."
        )
    return names


def without_empty_rows(table: pd.DataFrame) -> pd.DataFrame:
    return table.dropna(how="all") if table.iloc[:, 0].hasnans else table


def refuse_repeated_header(path: Path, table: pd.DataFrame) -> None:
    """Files that were joined end to end keep their headers, which would pass for labels."""
    if table.shape[1] > 1 and table.iloc[:, 0].dtype == "str":
        for position in np.flatnonzero(table.iloc[:, 0] == table.columns[0])[:1]:
            if list(table.iloc[position]) == list(table.columns):
                raise InputError(f"Row {table.index[position]} of {path} repeats the header. Remove it.")
