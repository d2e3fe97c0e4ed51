"""The table that ends a sweep."""

from __future__ import annotations

import json
from pathlib import Path

import pandas as pd

from glmmnet.tables.writing import write_table

OVERRIDES, TABLE = "overrides.json", "sweep.csv"
_SHOWN = ("nll", "deviance", "crps")


def summarise_sweep(folder: Path, since: float) -> None:
    """Write and print the runs that have ended since then, best first, with the settings in which they differ."""
    runs = [path.parent for path in folder.rglob(OVERRIDES) if path.stat().st_mtime >= since]
    if not runs:
        return
    names = pd.Index([run.relative_to(folder).as_posix() for run in runs], name="run")
    given, metrics = (
        [json.loads((run / name).read_text(encoding="utf-8")) for run in runs] for name in (OVERRIDES, "metrics.json")
    )
    settings = pd.DataFrame(given, names)
    where = "test" if all("test" in own for own in metrics) else "train"
    scores = pd.DataFrame([own.get(where, {}) for own in metrics], names, dtype=float)
    scores = scores[[name for name in scores if name.rpartition("/")[2] in _SHOWN]].add_prefix(f"{where}_")
    others = pd.DataFrame(metrics, names)[["validation_loss", "fit_seconds"]].astype(float)
    table = pd.concat([settings.loc[:, settings.nunique(dropna=False) > 1], others, scores], axis=1)
    validated = table["validation_loss"].notna().all()
    key = "validation_loss" if validated else next((name for name in scores if name.endswith("nll")), "fit_seconds")
    table = table.sort_index().sort_values(key, kind="stable").reset_index()
    write_table(table, folder / TABLE)
    advice = "" if validated else " To choose without looking at those rows, add validation_fraction=0.2."
    print(f"\n{table.to_string(index=False, float_format='{:.6g}'.format, na_rep='')}")
    print(f"Best first, by {key}.{advice} Wrote {folder / TABLE}.")
