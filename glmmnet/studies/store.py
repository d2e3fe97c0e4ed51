"""A finished run on disk: one zip archive of its scores as JSON and its tables as Parquet."""

from __future__ import annotations

import io
import json
import zipfile
from pathlib import Path

import pandas as pd

from glmmnet.studies.study import Outcome
from glmmnet.tables.atomic import replacing

SCORES, WARNINGS = "scores.json", "warnings.json"


def write_outcome(path: Path, outcome: Outcome) -> None:
    with replacing(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        archive.writestr(SCORES, json.dumps({name: float(value) for name, value in outcome.scores.items()}))
        archive.writestr(WARNINGS, json.dumps(list(outcome.warnings)))
        for name, table in outcome.tables.items():
            archive.writestr(f"{name}.parquet", table.to_parquet(index=False))


def read_outcome(path: Path) -> Outcome | None:
    """None if the run has not finished, or its file is damaged."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = [name for name in archive.namelist() if name.endswith(".parquet")]
            tables = {
                name.removesuffix(".parquet"): pd.read_parquet(io.BytesIO(archive.read(name))) for name in members
            }
            said = json.loads(archive.read(WARNINGS)) if WARNINGS in archive.namelist() else ()
            return Outcome(json.loads(archive.read(SCORES)), tables, said)
    except (OSError, KeyError, ValueError, zipfile.BadZipFile):
        return None
