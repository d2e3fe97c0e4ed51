"""Whole commands, from the shell to their end."""

from __future__ import annotations

import math
import subprocess
import sys
import tempfile
from functools import partial

from glmmnet.benchmarks.case import Case, Timed


def childrens_peak() -> float:
    """The most gigabytes that a process started by this one has used, where Linux counts that."""
    if sys.platform != "linux":
        return math.nan
    import resource

    return round(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e9, 2)


def command(*arguments: str) -> Timed:
    def work() -> dict[str, float]:
        with tempfile.TemporaryDirectory() as folder:
            output = [f"output_dir={folder}"] if arguments[0] == "train" else []
            subprocess.run([sys.executable, "-m", "glmmnet", *arguments, *output], check=True, capture_output=True)
        return {"peak_gb": childrens_peak()}

    return work


_COMMANDS = ("--help", "train model=glmmnet", "train data=bemtpl97", "train data=bemtpl97 report=false")
CASES = [
    Case("commands", {f"glmmnet {line}": partial(command, *line.split()) for line in _COMMANDS}),
    Case("logging", {name: partial(command, "train", f"logger={name}") for name in ("none", "tensorboard", "csv")}),
]
