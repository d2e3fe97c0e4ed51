"""A finished run on disk: one zip archive of its scores as JSON and its tables as Parquet."""

from __future__ import annotations

import io
import json
import zipfile
from pathlib import Path

import pandas as pd

from glmmnet.studies.study import Outcome
from glmmnet.tables.atomic import replacing

SCORES = "scores.json"


def write_outcome(path: Path, outcome: Outcome) -> None:
    with replacing(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        archive.writestr(SCORES, json.dumps({name: float(value) for name, value in outcome.scores.items()}))
        for name, table in outcome.tables.items():
            archive.writestr(f"{name}.parquet", table.to_parquet(index=False))


def read_outcome(path: Path) -> Outcome | None:
    """None if the run has not finished, or its file is damaged."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = [name for name in archive.namelist() if name != SCORES]
            tables = {
                name.removesuffix(".parquet"): pd.read_parquet(io.BytesIO(archive.read(name))) for name in members
            }
            return Outcome(json.loads(archive.read(SCORES)), tables)
    except (OSError, KeyError, ValueError, zipfile.BadZipFile):
        return None
