"""Pricing with a model and with a tariff: from a cold start, a row at a time, and a million rows at once."""

from __future__ import annotations

import compileall
import subprocess
import sys
import tempfile
from functools import cache, partial
from pathlib import Path
from typing import Any

import glmmnet
from glmmnet.benchmarks.case import Case, Timed
from glmmnet.datasets.public import bemtpl97
from glmmnet.workflows.building import named_estimator

CALLS = 1000
"""So a time in seconds is that of one row in milliseconds."""


@cache
def _pricer(name: str) -> Any:
    data = bemtpl97()
    model = named_estimator("glmmnet" if name == "glmmnet" else "gamm", data, 0).fit(
        data.table, data.table[data.target]
    )
    return model.tariff() if name == "tariff" else model


def _cold(name: str | None, code: str) -> Timed:
    # An install leaves bytecode, as it has for torch and pandas. A checkout may lack it.
    compileall.compile_dir(Path(glmmnet.__file__).parent, quiet=2)
    folder, file = tempfile.TemporaryDirectory(), "motor.xlsx" if name == "tariff" else "model.glmmnet"
    if name is not None:
        for own in (file, "motor.json") if name == "tariff" else (file,):
            _pricer(name).save(Path(folder.name, own))
        bemtpl97().table[:100].to_csv(Path(folder.name, "rows.csv"), index=False)
    predict = ["-m", "glmmnet", "predict", f"model_path={file}", "data.path=rows.csv", "output_path=prices.csv"]
    command = [sys.executable, *(["-c", code] if code else predict)]
    return lambda: {"status": subprocess.run(command, cwd=folder.name, check=True, capture_output=True).returncode}


def _one_row(name: str) -> Timed:
    pricer, row = _pricer(name), bemtpl97().table[:1]
    return lambda: {"price": max(pricer.predict(row)[0] for _ in range(CALLS))}


def _a_million(name: str) -> Timed:
    pricer, rows = _pricer(name), bemtpl97().table.sample(1_000_000, replace=True, random_state=0)
    return lambda: {"total": pricer.predict(rows).sum()}


_OPEN = "import glmmnet; glmmnet.read_tariff('motor.{}')"
CASES = [
    Case(
        "cold_model",
        {
            "import torch, pandas": partial(_cold, None, "import torch, pandas"),
            "glmmnet predict": partial(_cold, "glmmnet", ""),
        },
    ),
    Case(
        "cold_tariff",
        {
            "import pandas": partial(_cold, None, "import pandas"),
            **{f"read_tariff, {kind}": partial(_cold, "tariff", _OPEN.format(kind)) for kind in ("json", "xlsx")},
            "glmmnet predict": partial(_cold, "tariff", ""),
        },
    ),
    Case("one_row", {name: partial(_one_row, name) for name in ("glmmnet", "gamm", "tariff")}),
    Case("million_rows", {name: partial(_a_million, name) for name in ("tariff", "gamm", "glmmnet")}),
]
