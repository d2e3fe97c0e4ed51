"""Rows of a report that are not policies: totals and subtotals, a row of units, and notes below the table."""

from __future__ import annotations

import logging
import re
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from glmmnet.errors import InputError, listing
from glmmnet.tables.files.cells import Distinct, matches
from glmmnet.tables.files.number_forms import PATTERNS, values_of

log = logging.getLogger(__name__)

MOST_NOTES = 50
FIGURE = re.compile(r"[-+($€£ ]*\.?\d[\d.,:/ -]*([eE][-+]?\d+)?[%$€£) ]*")
_WORDS = (
    r"(?:grand |sub[- ]?|sous[- ]|zwischen|gesamt|eind|tussen|del)?"
    r"(?:totals?|totaal|totale?s?|totali|totalt|totaux|sum|summe|summa|suma|soma|som|ergebnis|gesamt|insgesamt|razem"
    r"|ogółem|celkem|spolu|összesen|yhteensä|toplam|i alt|итого|всего)(?: général| general| geral| generale)?"
)
_SPACES = "\\s\u00a0\u2000-\u200a\u202f\u205f\u3000"
_EASTERN = "合計|小計|総計|合计|小计|总计|합계|소계"
_ANYWHERE = rf"(?i)(?:^|[{_SPACES}*:(-])(?:{_WORDS})(?:$|[{_SPACES}*:)-])|{_EASTERN}"
_ALONE = re.compile(rf"(?:{_WORDS}|{_EASTERN}):?", re.IGNORECASE)
_UNIT = re.compile(
    r"[(\[][^\d()\[\]][^()\[\]]{0,20}[)\]]|[(\[]?['’]?000s?[)\]]"
    r"|(?:in |en )?(?:[€$£¥%‰]|[kmt]?(?:eur|usd|gbp|chf)|kw|hp|ps|pk"
    r"|cc|ccm|cm3|km|km/h|miles|kg|m2|m²|years?|yrs|months|days|jahre|monate|tage|ans|années|mois|jours|jaar|años|anni)",
    re.IGNORECASE,
)
_NOTE = re.compile(
    r"[*†#¹²©]|\(?\d+ rows?\b"
    r"|(?:sources?|notes?|nb|n\.b\.|quelle|hinweis|stand|anmerkung|bron|fuente|fonte|nota|remarque)\s*:",
    re.IGNORECASE,
)


def is_row_of_units(row: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Whether every filled cell is a unit, and some stand over columns of figures."""
    cells = {at: cell.strip() for at, cell in enumerate(row) if cell.strip() not in ("", "-")}
    if not cells or not all(
        _UNIT.fullmatch(cell) and cell.casefold() not in ("(blank)", "(null)") for cell in cells.values()
    ):
        return False
    under = ([own[at].strip() for own in below if len(own) > at and own[at].strip()] for at in cells)
    return any(column and np.mean([bool(FIGURE.fullmatch(cell)) for cell in column]) > 0.8 for column in under)


def is_prose(cells: Sequence[str]) -> bool:
    """A sentence in the first cell, which commas may have cut in pieces."""
    text = [cell.strip() for cell in cells if cell.strip()]
    return bool(text and cells[0].strip() and " " in text[0] and re.search(r"[^\W\d]{3}", text[0]))


def marked_as_note(text: str) -> bool:
    return _NOTE.match(text.strip()) is not None


def say_notes_are_left_out(path: Path, row: int, text: str) -> None:
    log.info("%s: the notes from row %d on, which begin %r, are left out.", path.name, row, text[:40])


def without_notes(path: Path, table: pd.DataFrame) -> pd.DataFrame:
    """Notes fill the first column alone, and come after an empty row or begin as notes do."""
    if table.shape[1] < 2 or table.iloc[:, 0].dtype != "str":
        return table
    tail = table.iloc[-MOST_NOTES - 1 :]
    lone = int(tail.iloc[::-1, 1:].isna().all(axis=1).cumprod().sum())
    for at in range(max(len(table) - lone, 1), len(table)):
        texts, apart = table.iloc[at:, 0].tolist(), table.index[at] > table.index[at - 1] + 1
        if marked_as_note(texts[0]) or (apart and is_prose(texts[:1]) and not any(map(FIGURE.fullmatch, texts))):
            say_notes_are_left_out(path, table.index[at], texts[0])
            return table.iloc[:at]
    return table


def refuse_totals(path: Path, table: pd.DataFrame, last: bool) -> None:
    """A row of totals would pass for a very large policy. ``last`` says that these rows end the file."""
    if len(table) < 3:
        return
    found = _subtotals(table)
    if not len(found) and last and _closes_with_totals(table):
        found = np.array([len(table) - 1])
    if len(found):
        text = next((cell for cell in table.iloc[found[0]] if isinstance(cell, str)), "")
        more = f" So do rows {listing(table.index[found[1:]], 5)}." if len(found) > 1 else ""
        raise InputError(
            f"Row {table.index[found[0]]} of {path} holds totals ({text!r}), not a policy.{more} Remove the totals, "
            "which would count every amount twice."
        )


def _closes_with_totals(table: pd.DataFrame) -> bool:
    cells = table.iloc[-1].dropna()
    words = [cell for cell in cells if isinstance(cell, str) and not FIGURE.fullmatch(cell)]
    if words:
        return len(words) == 1 and bool(_ALONE.fullmatch(words[0])) and (table[cells.index[0]] == words[0]).sum() == 1
    # A spreadsheet's sum may have no label at all.
    marked = np.arange(len(table)) == len(table) - 1
    return pd.isna(table.iloc[-1, 0]) and len(table) > 4 and len(_adding_up(table, marked, least_rows=4)) > 0


def _subtotals(table: pd.DataFrame) -> np.ndarray:
    """The positions of rows that are called totals, and that behave so. "Total loss" may be a kind of claim."""
    texts = [own for _, own in table.items() if own.dtype == "str"]
    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        names = list(pool.map(_names_of_totals, texts))
    for cells, named in zip(texts, names, strict=True):
        if not named or (marked := cells.isin(named).to_numpy()).mean() > 0.6:
            continue
        if len(found := _adding_up(table, marked)) or len(found := _hollow(table, cells, marked)):
            return found
    return np.zeros(0, dtype=int)


def _names_of_totals(cells: pd.Series) -> list[str]:
    """Arrow's search of the distinct cells is hundreds of times quicker than pandas' of them all."""
    distinct = pc.unique(pa.array(cells))
    return distinct.filter(pc.match_substring_regex(distinct, _ANYWHERE)).to_pylist()


def _hollow(table: pd.DataFrame, cells: pd.Series, marked: np.ndarray) -> np.ndarray:
    """Totals by their name alone, if they leave blank a column that all other rows fill."""
    known = {"", *cells[~marked].dropna()}
    names = cells[marked].str.replace(_ANYWHERE, "", regex=True).str.strip(" *:-")
    hollow = (table[marked].isna().all() & table[~marked].notna().all()).any()
    return np.flatnonzero(marked) if hollow and names.isin(known).all() else np.zeros(0, dtype=int)


def _adding_up(table: pd.DataFrame, marked: np.ndarray, least_rows: int = 2) -> np.ndarray:
    """The marked rows, if in some column most of them are the sum of the rows before, after or all around them."""
    at = np.flatnonzero(marked)
    starts, stops = np.r_[0, at[:-1] + 1], np.r_[at[1:], len(table)]
    for _, cells in table.items():
        for values in _readings(cells):
            own, others = values[at], np.where(marked, 0, np.nan_to_num(values))
            running, counts = np.r_[0, others.cumsum()], np.r_[0, (others != 0).cumsum()]
            spans = (starts, at), (at, stops), (0 * at, 0 * at + len(table))
            # Small counts agree by chance.
            slack, telling = 0.011 + 1e-9 * np.abs(own), (np.abs(own) > 20) | (own % 1 != 0)
            equal = [(np.abs(running[b] - running[a] - own) <= slack) & telling for a, b in spans]
            several = [same & (counts[b] - counts[a] >= least_rows) for same, (a, b) in zip(equal, spans, strict=True)]
            if np.any(several) and np.any(equal, axis=0).mean() >= 0.5:
                return at[np.any(equal, axis=0)]
    return at[:0]


def _readings(cells: pd.Series) -> list[np.ndarray]:
    """A column's numbers under either decimal mark."""
    if cells.dtype != "str":
        return [cells.to_numpy(float, na_value=np.nan)] if cells.dtype.kind in "iuf" else []
    distinct, found = Distinct.of(cells), []
    for mark, pattern in PATTERNS.items():
        if (readable := matches(distinct.text, pattern)).any():
            values = np.full(len(readable), np.nan)
            values[readable] = values_of(distinct.text.filter(readable), mark)
            found.append(distinct.spread(np.where(np.isfinite(values), values, np.nan), np.nan))
    return found
