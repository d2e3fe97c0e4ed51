"""Whole commands, from the shell to their end."""

from __future__ import annotations

import json
import math
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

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
            scores = json.loads(Path(folder, "metrics.json").read_text())["test"] if output else {}
        return {"peak_gb": childrens_peak(), "test_deviance": scores.get("deviance", math.nan)}

    return work


_COMMANDS = ("--help", "train model=glmmnet", "train data=bemtpl97", "train data=bemtpl97 report=false")
CASES = [
    Case("commands", {f"glmmnet {line}": partial(command, *line.split()) for line in _COMMANDS}),
    Case("logging", {name: partial(command, "train", f"logger={name}") for name in ("none", "tensorboard", "csv")}),
]
