"""R's .rda and .rds files."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from glmmnet.errors import InputError, listing
from glmmnet.tables.files.packed import blocks
from glmmnet.tables.options import spelled

SUFFIXES = (".rda", ".rdata", ".rds")
SECONDS_A_DAY = 86_400


def read_r(path: Path, name: str | None = None) -> pd.DataFrame:
    """The one data frame in the file, or the one called ``name``."""
    import rdata

    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": _dates, "POSIXct": _moments, "table": _counts}
    with warnings.catch_warnings(action="ignore"):
        parsed = rdata.parser.parse_data(b"".join(blocks(path)), extension=path.suffix.lower())
        content = rdata.conversion.convert(parsed, classes)
    objects = content if isinstance(content, dict) else {name or path.stem: content}
    frames = {str(key): value for key, value in objects.items() if isinstance(value, pd.DataFrame)}
    if not frames:
        raise InputError(f"{path} holds no data frame. Save one in R with saveRDS(as.data.frame(x), file).")
    if name is None and len(frames) == 1:
        name = next(iter(frames))
    if name not in frames:
        choice = spelled("sheet", next(iter(frames)))
        raise InputError(f"{path} holds these data frames: {listing(frames)}. Choose one, as in {choice}.")
    return frames[name].rename(columns=str).reset_index(drop=True)


def _moments(seconds: Any, attributes: Mapping[str, Any]) -> np.ndarray:
    return (_floats(seconds) * 1e6).round().astype("datetime64[us]")


def _dates(days: Any, attributes: Mapping[str, Any]) -> np.ndarray:
    return _moments(_floats(days) * SECONDS_A_DAY, attributes)


def _floats(values: Any) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(values, dtype=np.float64), np.nan)


def _counts(values: Any, attributes: Mapping[str, Any]) -> np.ndarray:
    """A column that R's ``table`` made keeps that class, and the names of its cells."""
    return np.asarray(values)
