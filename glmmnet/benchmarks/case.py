"""What a benchmark is. Each file in this package lists its own under the name ``CASES``."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

Timed = Callable[[], Mapping[str, float]]
"""The work that is timed. It returns figures of accuracy, which should be cheap to compute."""


@dataclass(frozen=True)
class Case:
    """Contenders do the same job, ours first. Each loads or simulates its data, untimed, and returns the timed work.

    ``large`` cases take minutes, so they run once, and only when they are named.
    """

    name: str
    contenders: Mapping[str, Callable[[], Timed]]
    large: bool = False
