"""``glmmnet benchmark``: time each contender in a process of its own, one at a time."""

from __future__ import annotations

import importlib
import logging
import multiprocessing
import pkgutil
import statistics
import time
import warnings
from collections.abc import Mapping
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from glmmnet.benchmarks.case import Case, Timed, peak_gigabytes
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
    """Contenders take turns, so that a machine whose speed drifts slows them all alike.

    ``ratio`` is a contender's median time over the first one's. The other figures are from its last run.
    """
    times: dict[str, list[float]] = {contender: [] for contender in case.contenders}
    figures = {}
    with ExitStack() as stack:
        spawn = multiprocessing.get_context("spawn")
        processes = {contender: stack.enter_context(ProcessPoolExecutor(1, spawn)) for contender in times}
        for turn in range(1, repeats + 1):
            for contender in list(times):
                try:
                    seconds, figures[contender] = (
                        processes[contender].submit(_run, module, case.name, contender).result()
                    )
                    times[contender].append(seconds)
                except ModuleNotFoundError as error:
                    mend = "Debian has it" if str(error.name).startswith("R") else "Install glmmnet[peers]"
                    log.warning("Left out %s: %s is not installed. %s.", contender, error.name, mend)
                    del times[contender]
                if turn == repeats:
                    processes[contender].shutdown()
    medians = {contender: statistics.median(own) for contender, own in times.items()}
    first = next(iter(medians.values()))
    return pd.DataFrame(
        {"case": case.name, "contender": contender, "seconds": round(median, 3), "ratio": round(median / first, 2)}
        | {"first_run": round(times[contender][0], 3), **figures[contender]}
        for contender, median in medians.items()
    )


@cache
def _prepared(module: str, name: str, contender: str) -> Timed:
    warnings.simplefilter("ignore")
    return next(case for case in importlib.import_module(module).CASES if case.name == name).contenders[contender]()


def _run(module: str, name: str, contender: str) -> tuple[float, dict[str, float]]:
    """One run's time, and its figures with the process's peak memory, data and imports included."""
    work = _prepared(module, name, contender)
    began = time.perf_counter()
    figures = work()
    return time.perf_counter() - began, {"peak_gb": peak_gigabytes(), **figures}
