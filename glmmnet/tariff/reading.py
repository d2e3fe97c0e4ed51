"""Opening a tariff's file."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from glmmnet.errors import InputError
from glmmnet.tariff.document import assembled, read_json, require_known_format
from glmmnet.tariff.rows import TableRows, is_empty, positive
from glmmnet.tariff.tariff import Tariff

SUFFIXES = (".xlsx", ".json")
COVER, CALCULATOR, OUTLINE = "Tariff", "Calculator", "Outline"
BASE_RATE = "Base rate"


def is_tariff(path: str | os.PathLike[str]) -> bool:
    return Path(path).suffix.lower() in SUFFIXES


def read_tariff(path: str | os.PathLike[str]) -> Tariff:
    """Open a workbook or a .json file that a tariff's ``save`` wrote, with any edits. This needs no torch.

    path: the .xlsx or .json file.

    >>> import glmmnet
    >>> from glmmnet.datasets.portfolio import simulate_portfolio
    >>> policies = simulate_portfolio(2000, [30]).table
    >>> model = glmmnet.GLMM(family="poisson", groups=["group1"], exposure="exposure")
    >>> model = model.fit(policies, policies["claims"])
    >>> model.tariff().save("motor.json")
    >>> glmmnet.read_tariff("motor.json").predict(policies).shape
    (2000,)
    """
    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError(f"There is no tariff at {path}. `glmmnet tariff` writes one from a model.")
    if not is_tariff(file):
        raise InputError(f"{path} is not a tariff, whose name ends in .xlsx or .json. glmmnet.load opens a model.")
    try:
        return read_json(file) if file.suffix.lower() == ".json" else _read_workbook(file)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"The tariff {path} is damaged ({error!r:.200}). Restore it, or write it again.") from error


def cell_name(row: int, column: int) -> str:
    """As a spreadsheet has it, from positions that are counted from 0."""
    letters = ""
    while column >= 0:
        letters, column = chr(ord("A") + column % 26) + letters, column // 26 - 1
    return f"{letters}{row + 1}"


def _read_workbook(path: Path) -> Tariff:
    from glmmnet.tables.files.excel import all_sheets

    sheets = all_sheets(path)

    def sheet(name: str) -> list[list[Any]]:
        if name not in sheets:
            raise InputError(f"{path} has no sheet {name!r}, which the tariff needs. Restore that sheet, or its name.")
        return sheets[name]

    if OUTLINE not in sheets and COVER not in sheets:
        require_known_format(path, None)
    require_known_format(path, content := json.loads("".join(str(row[0]) for row in sheet(OUTLINE)[1:])))
    found = [(row, at) for row, cells in enumerate(sheet(COVER)) for at, cell in enumerate(cells) if cell == BASE_RATE]
    if not found:
        raise InputError(f"{path}, sheet {COVER!r}, has no cell that says {BASE_RATE!r}. Put it left of the rate.")
    row, at = found[0]
    place = f"{path}, sheet {COVER!r}, cell {cell_name(row, at + 1)}"
    base_rate = positive([*sheet(COVER)[row], None][at + 1], "the base rate", place)
    return assembled(content, base_rate, lambda own: _table_rows(path, own, sheet(own["sheet"])))


def _table_rows(path: Path, outline: Mapping[str, Any], cells: list[list[Any]]) -> TableRows:
    """Columns are found by their headers, so the user may add their own, and rows above."""
    where, headers = f"{path}, sheet {outline['sheet']!r}", outline["headers"]
    needed = headers[: headers.index("factor") + 1]
    top = next((at for at, row in enumerate(cells) if "factor" in row), 0)
    present = [cell.strip() if isinstance(cell, str) else cell for cell in (cells[top] if cells else [])]
    for header in (header for header in needed if present.count(header.strip()) != 1):
        raise InputError(f"{where}, row {top + 1}: there must be one column headed {header!r}. Restore that header.")
    positions = [present.index(header.strip()) if header.strip() in present else None for header in headers]
    numbers, rows = [], []
    for number, row in enumerate(cells[top + 1 :], start=top + 1):
        own = [None if at is None else row[at] for at in positions]
        if not all(map(is_empty, own[: len(needed)])):
            numbers.append(number)
            rows.append(own)
    numbers.append(numbers[-1] + 1 if numbers else top + 1)
    return TableRows(rows, lambda row, at: f"{where}, cell {cell_name(numbers[row], positions[at] or 0)}")
