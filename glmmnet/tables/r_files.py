"""R's .rda and .rds files."""

from __future__ import annotations

import warnings
from pathlib import Path

import pandas as pd

from glmmnet.errors import InputError, listing


def read_r(path: Path, name: str | None = None) -> pd.DataFrame:
    """The one data frame in the file, or the one called ``name``."""
    import rdata

    with warnings.catch_warnings(action="ignore"):
        content = rdata.read_rda(path)
    objects = content if isinstance(content, dict) else {path.stem: content}
    frames = {str(key): value for key, value in objects.items() if isinstance(value, pd.DataFrame)}
    if name is None and len(frames) == 1:
        name = next(iter(frames))
    if name not in frames:
        raise InputError(f"{path} holds these data frames: {listing(frames) or 'none'}. Choose one with sheet=.")
    return frames[name].rename(columns=str).reset_index(drop=True)
