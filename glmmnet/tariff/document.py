"""A tariff as JSON, and what a workbook shares with that form. docs/tariffs.md describes it."""

from __future__ import annotations

import datetime
import json
import math
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from glmmnet.errors import InputError
from glmmnet.tables.atomic import write_text
from glmmnet.tables.columns import Levels, Numeric
from glmmnet.tariff.keys import VALUES
from glmmnet.tariff.layouts import Layout
from glmmnet.tariff.rows import TableRows, positive
from glmmnet.tariff.tariff import Tariff

FORMAT, VERSION = "glmmnet tariff", 1


def heading(tariff: Tariff) -> dict[str, Any]:
    """All but the base rate and the tables."""
    base = {name: str(at) if isinstance(at, datetime.date) else at for name, at in tariff.base.items()}
    own = {name: getattr(tariff, name) for name in ("target", "exposure", "offsets", "notes")}
    return {"format": FORMAT, "version": VERSION, **own, "base": base}


def outline(name: str, layout: Layout) -> dict[str, Any]:
    """All of a table but its rows."""

    def described(column: Numeric | Levels) -> dict[str, Any]:
        if isinstance(column, Levels):
            return {"name": column.name, "type": "whole levels" if column.integers else "levels"}
        kind = "date" if column.dates else "yes or no" if column.yes_no else "number"
        return {"name": column.name, "type": kind, "range": column.span}

    columns, headers = list(map(described, layout.columns)), [*layout.headers(), *VALUES]
    return {"name": name, "kind": layout.kind, "columns": columns, "headers": headers}


def rows_of(tariff: Tariff, name: str) -> list[list[Any]]:
    values = tariff.tables[name].reindex(columns=VALUES).to_numpy(float).tolist()
    rows = zip(tariff.layouts[name].cells(), values, strict=True)
    return [[*cells, *(at if math.isfinite(at) else None for at in own)] for cells, own in rows]


def write_tariff(tariff: Tariff, path: str | os.PathLike[str]) -> None:
    """A row to a line, so that two versions can be compared line by line."""
    tariff.checked_factors()

    def text(value: Any) -> str:
        return json.dumps(value, ensure_ascii=False, allow_nan=False, default=str)

    tables = []
    for name, layout in tariff.layouts.items():
        rows = ",\n".join(f"    {text(row)}" for row in rows_of(tariff, name))
        tables.append(f'  {text(outline(name, layout))[:-1]}, "rows": [\n{rows}\n  ]}}')
    top = "".join(
        f" {text(key)}: {text(at)},\n" for key, at in (heading(tariff) | {"base_rate": tariff.base_rate}).items()
    )
    write_text(path, "{\n" + top + ' "tables": [\n' + ",\n".join(tables) + "\n ]\n}\n")


def require_known_format(path: Path, content: Any) -> None:
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(f"{path} is not a glmmnet tariff. Use a file written by a tariff's save, or `glmmnet tariff`.")
    if content["version"] > VERSION:
        raise InputError(
            f"{path} was written by a newer glmmnet (tariff format {content['version']}; this reads up to {VERSION}). "
            "Upgrade glmmnet to open it."
        )


def assembled(content: Mapping[str, Any], base_rate: float, rows: Callable[[Mapping[str, Any]], TableRows]) -> Tariff:
    """From a ``heading`` with the outlines of its ``tables``."""

    def column(own: Mapping[str, Any]) -> Numeric | Levels:
        if own["type"] in ("levels", "whole levels"):
            return Levels(str(own["name"]), [], own["type"] == "whole levels")
        dates, yes_no = {"number": (False, False), "date": (True, False), "yes or no": (False, True)}[own["type"]]
        return Numeric(
            str(own["name"]), dates, yes_no, own["range"] and (float(own["range"][0]), float(own["range"][1]))
        )

    tables, layouts = {}, {}
    for own in content["tables"]:
        if own["name"] in tables or (own["kind"] == "grid" and len(own["columns"]) not in (1, 2)):
            raise ValueError(f"the table {own['name']!r} is repeated, or has the wrong number of columns")
        layouts[own["name"]], tables[own["name"]] = rows(own).read(own["kind"], list(map(column, own["columns"])))
    lists: Any = {name: list(map(str, content[name])) for name in ("exposure", "offsets", "notes")}
    return Tariff(base_rate, tables, layouts, str(content["target"]), base=dict(content["base"]), **lists)


def read_json(path: Path) -> Tariff:
    require_known_format(path, content := json.loads(path.read_bytes()))

    def rows(own: Mapping[str, Any]) -> TableRows:
        return TableRows(own["rows"], lambda row, _: f"{path}, table {own['name']!r}, row {row + 1}")

    return assembled(content, positive(content["base_rate"], "the base rate", f"{path}, base_rate"), rows)
