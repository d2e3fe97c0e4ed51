"""Whole commands, from the shell to their end."""

from __future__ import annotations

import subprocess
import sys
import tempfile
from functools import partial

from glmmnet.benchmarks.case import Case, Timed


def command(*arguments: str) -> Timed:
    import resource

    def work() -> dict[str, float]:
        with tempfile.TemporaryDirectory() as folder:
            output = [f"output_dir={folder}"] if arguments[0] == "train" else []
            subprocess.run([sys.executable, "-m", "glmmnet", *arguments, *output], check=True, capture_output=True)
        # The memory is that of the command, which is a child of this process.
        return {"peak_gb": round(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e9, 2)}

    return work


_COMMANDS = ("--help", "train model=glmmnet", "train data=bemtpl97", "train data=bemtpl97 report=false")
CASES = [Case("commands", {f"glmmnet {line}": partial(command, *line.split()) for line in _COMMANDS})]
