"""A table as Markdown that also reads well in a terminal."""

from __future__ import annotations

import re
from typing import Any

import pandas as pd

MOST_ROWS = 100


def as_markdown(table: pd.DataFrame) -> str:
    rows = [[_cell(value) for value in row] for row in [table.columns, *table.head(MOST_ROWS).to_numpy(dtype=object)]]
    widths = [max(3, *map(len, cells)) for cells in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    lines = [f"| {' | '.join(cell.ljust(width) for cell, width in zip(row, widths, strict=True))} |" for row in rows]
    return "\n".join(lines + [f"\nAnd {len(table) - MOST_ROWS:,} more rows."] * (len(table) > MOST_ROWS))


def _cell(value: Any) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e5 <= abs(value) < 1e12 else f"{value:.5g}"
    return re.sub(r"([|<])", r"\\\1", " ".join(str(value).split()))
