"""Figures and tables in the form that the page's template takes."""

from __future__ import annotations

import base64
import io
from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from glmmnet.report import style
from glmmnet.report.wording import SCORES, is_number, number, shortfall, text_of

MOST_ROWS = 1000
MOST_COLUMNS = 40


class Picture(NamedTuple):
    source: str
    title: str
    caption: str
    wide: bool
    figure: Figure | None = None


class Table(NamedTuple):
    """Cells as text. The first ``labels`` columns name the row, and ``numeric`` says which are set to the right."""

    title: str
    headers: list[str]
    rows: list[list[str]]
    labels: int
    numeric: list[bool]
    note: str


class ScoreRow(NamedTuple):
    """``better`` is the position of the better of the ``values``, if there is one."""

    title: str
    meaning: str
    values: list[str]
    better: int | None


def picture(figure: Figure, caption: str = "", keep: bool = False) -> Picture:
    """The figure as an image address. A browser runs nothing inside an image, and fetches nothing for it."""
    # Laying out once here spares savefig a trial drawing of the whole figure.
    ConstrainedLayoutEngine(wspace=0.06).execute(figure)
    figure.set_layout_engine(None)
    drawing = io.BytesIO()
    figure.savefig(drawing, format="svg", metadata={"Date": None, "Creator": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(drawing.getvalue()).decode()
    title = figure.axes[0].get_title("left").replace(r"\$", "$")
    return Picture(source, title, caption, figure.get_figwidth() > 1.5 * style.PANEL[0], figure if keep else None)


def table(title: str, frame: pd.DataFrame, note: str = "") -> Table:
    shown = frame.iloc[:MOST_ROWS, :MOST_COLUMNS]
    if shown.shape != frame.shape:
        note = f"The first {len(shown):,} of {len(frame):,} rows, and {shown.shape[1]} of {frame.shape[1]} columns."
    labels = [list(map(str, label if isinstance(label, tuple) else [label])) for label in shown.index]
    columns = [shown.iloc[:, position].tolist() for position in range(shown.shape[1])]
    headers = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in shown.columns]
    return Table(
        title,
        [*("" if name is None else str(name) for name in shown.index.names), *(h.replace("_", " ") for h in headers)],
        [[*label, *(text_of(column[row]) for column in columns)] for row, label in enumerate(labels)],
        shown.index.nlevels,
        [False] * shown.index.nlevels + [all(is_number(cell) or cell is None for cell in column) for column in columns],
        note,
    )


def score_rows(model: Mapping[str, float], baseline: Mapping[str, float]) -> list[ScoreRow]:
    rows = []
    for name, (title, meaning) in SCORES.items():
        values = [scores.get(name, float("nan")) for scores in (model, baseline)]
        texts = [number(value, 5, padded=True) for value in values]
        if any(texts):
            decided = all(texts) and texts[0] != texts[1]
            better = int(shortfall(name, values[1]) < shortfall(name, values[0])) if decided else None
            rows.append(ScoreRow(title, meaning, [text or "–" for text in texts], better))
    return rows
