"""``glmmnet benchmark``: time each contender in a process of its own, one after another."""

from __future__ import annotations

import importlib
import logging
import math
import multiprocessing
import pkgutil
import re
import statistics
import time
import warnings
from collections.abc import Mapping
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import pandas as pd

from glmmnet.benchmarks.case import Case
from glmmnet.errors import InputError, require_number, suggest
from glmmnet.studies.text_table import as_markdown
from glmmnet.tables.roles import name_list
from glmmnet.tables.writing import write_table, writer_for

log = logging.getLogger(__name__)


def benchmark(config: Mapping[str, Any]) -> None:
    require_number("repeats", config["repeats"], at_least=1, whole=True)
    if config["output_path"] is not None:
        writer_for(config["output_path"])
    tables = []
    for module, case in _chosen(name_list("cases", config["cases"])):
        tables.append(_compare(module, case, 1 if case.large else config["repeats"]))
        print(f"## {case.name}\n\n{as_markdown(tables[-1].drop(columns='case'))}\n", flush=True)
    if config["output_path"] is not None:
        write_table(pd.concat(tables), config["output_path"])


def _chosen(names: list[str]) -> list[tuple[str, Case]]:
    modules = [found.name for found in pkgutil.iter_modules([str(Path(__file__).parent)], f"{__package__}.")]
    cases = [(module, case) for module in modules for case in getattr(importlib.import_module(module), "CASES", ())]
    for name in names:
        if not any(case.name.startswith(name) for _, case in cases):
            raise InputError(f"There is no benchmark {name!r}. {suggest(name, [case.name for _, case in cases])}")
    return [
        (module, case) for module, case in cases if (case.name.startswith(tuple(names)) if names else not case.large)
    ]


def _compare(module: str, case: Case, repeats: int) -> pd.DataFrame:
    """``ratio`` is a contender's median time over the first one's."""
    rows = []
    for contender in case.contenders:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            try:
                figures = process.submit(_measure, module, case.name, contender, repeats).result()
                rows.append({"case": case.name, "contender": contender, **figures})
            except ModuleNotFoundError as error:
                log.warning("Left out %s: %s is not installed. Install glmmnet[peers].", contender, error.name)
    table = pd.DataFrame(rows)
    table.insert(3, "ratio", (table["seconds"] / table["seconds"].iloc[0]).round(2))
    return table


def _measure(module: str, name: str, contender: str, repeats: int) -> dict[str, float]:
    """The median and first times, the process's peak memory with its data and imports, and the last run's figures."""
    warnings.simplefilter("ignore")
    case = next(case for case in importlib.import_module(module).CASES if case.name == name)
    work, times = case.contenders[contender](), []
    for _ in range(repeats):
        began = time.perf_counter()
        figures = work()
        times.append(time.perf_counter() - began)
    seconds = {"seconds": round(statistics.median(times), 3), "first_run": round(times[0], 3)}
    return {**seconds, "peak_gb": _peak_gigabytes(), **figures}


def _peak_gigabytes() -> float:
    """Linux's count for this process alone; getrusage's would start at the parent's. Elsewhere it is left blank."""
    status = Path("/proc/self/status")
    peak = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    return round(int(peak[1]) * 1024 / 1e9, 2) if peak else math.nan
