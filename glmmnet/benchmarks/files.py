"""Reading and pricing a million policies, resampled from the Belgian portfolio."""

from __future__ import annotations

import contextlib
import io
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from glmmnet.benchmarks.case import Case, Timed
from glmmnet.datasets.public import bemtpl97
from glmmnet.tables.reading import read_table
from glmmnet.tables.writing import write_chunks

PIECE = 100_000


def _write_policies(path: Path, n_rows: int) -> None:
    """Written in pieces, so that making the file does not set the peak memory."""
    table = bemtpl97().table
    pieces = (
        table.sample(PIECE, replace=True, random_state=start).assign(id=np.arange(start, start + PIECE))
        for start in range(0, n_rows, PIECE)
    )
    write_chunks(pieces, path)


def _reading(read: Callable[[Path], pd.DataFrame]) -> Timed:
    folder = tempfile.TemporaryDirectory()
    _write_policies(Path(folder.name, "policies.csv"), 1_000_000)
    return lambda: {"total_exposure": read(Path(folder.name, "policies.csv"))["expo"].sum()}


def _pricing(suffix: str, n_rows: int = 1_000_000) -> Timed:
    """The predict command with a default GLMMNet: open the model, read, price and write."""
    from glmmnet.workflows.building import named_estimator
    from glmmnet.workflows.predict import predict

    folder, dataset = tempfile.TemporaryDirectory(), bemtpl97()
    _write_policies(Path(folder.name, f"policies{suffix}"), n_rows)
    training = dataset.table.sample(30_000, random_state=0)
    named_estimator("glmmnet", dataset, 0).fit(training, training[dataset.target]).save(Path(folder.name, "model"))

    def work() -> dict[str, float]:
        here = Path(folder.name)
        files = {"model_path": here / "model", "output_path": here / f"prices{suffix}"}
        with contextlib.redirect_stdout(io.StringIO()):
            predict({**files, "sd": False, "data": {"path": here / f"policies{suffix}"}})
        return {"rows": n_rows}

    return work


CASES = [
    Case("read_csv", {"glmmnet": partial(_reading, read_table), "pandas": partial(_reading, pd.read_csv)}),
    Case("predict_file", {"csv": partial(_pricing, ".csv"), "parquet": partial(_pricing, ".parquet")}),
    Case("ten_million_prices", {"csv": partial(_pricing, ".csv", 10_000_000)}, large=True),
]
