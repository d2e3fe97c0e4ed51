"""The look of every figure. Nothing here touches pyplot or Matplotlib's global settings."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from glmmnet.errors import require_choice
from glmmnet.tables.atomic import replacing

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, PINK, SKY, AMBER = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#56b4e9", "#e69f00"
INK, GREY, PALE = "#1f2933", "#7b8794", "#e1e6eb"
COLOURS = (BLUE, ORANGE, GREEN, PINK, SKY, AMBER, INK, GREY)

PANEL = (4.8, 3.3)
"""The width and height of one panel, in inches."""
DOTS_PER_INCH = 130
TEXT_SIZE = 9
FORMATS = (".png", ".svg", ".pdf")


def new_figure(
    rows: int = 1, columns: int = 1, *, panel: tuple[float, float] = PANEL, **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """A figure and its styled panels, row by row. ``sharing`` goes to ``Figure.subplots``, as in ``sharex=True``."""
    figure = Figure(figsize=(panel[0] * columns, panel[1] * rows), dpi=DOTS_PER_INCH, layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for axes in panels:
        axes.set_prop_cycle(color=COLOURS)
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(GREY)
        axes.tick_params(which="both", color=GREY, labelcolor=INK, labelsize=TEXT_SIZE - 1)
        axes.grid(color=PALE, linewidth=0.6)
        axes.set_axisbelow(True)
    return figure, panels


def plain(text: object, most: int = 60) -> str:
    """A user's text as Matplotlib will draw it literally (it reads $...$ as a formula), cut to ``most`` characters."""
    line = "".join(character if character.isprintable() else " " for character in str(text))
    return (line if len(line) <= most else line[: most - 1] + "…").replace("$", r"\$")


def label(axes: Axes, title: str = "", x: str = "", y: str = "", **legend: Any) -> None:
    """Name a panel and its axes, and add a legend if anything drawn so far has a label."""
    axes.set_title(plain(title), loc="left", color=INK, fontsize=TEXT_SIZE + 1, fontweight="bold")
    axes.set_xlabel(plain(x), color=INK, fontsize=TEXT_SIZE)
    axes.set_ylabel(plain(y), color=INK, fontsize=TEXT_SIZE)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=False, fontsize=TEXT_SIZE - 1, labelcolor=INK, **legend)


def say(axes: Axes, reason: str) -> None:
    """Explain why a panel is empty."""
    axes.text(0.5, 0.5, reason, color=GREY, fontsize=TEXT_SIZE, ha="center", va="center", transform=axes.transAxes)


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    """Write a PNG, SVG or PDF file, whole or not at all."""
    require_choice("A figure's file ending", Path(path).suffix.lower(), FORMATS)
    with replacing(path) as temporary:
        figure.savefig(temporary)
