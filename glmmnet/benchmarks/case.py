"""What a benchmark is. Each file in this package lists its own under the name ``CASES``."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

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


def peak_gigabytes(process: int | str = "self") -> float:
    """Linux's count for one process alone; getrusage's would start at the parent's. Elsewhere it is left blank."""
    status = Path(f"/proc/{process}/status")
    peak = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    return round(int(peak[1]) * 1024 / 1e9, 2) if peak else math.nan
