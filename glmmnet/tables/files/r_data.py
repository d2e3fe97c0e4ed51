"""R's .rda and .rds files."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glmmnet.errors import InputError, listing
from glmmnet.tables.files.labelled import with_labels
from glmmnet.tables.files.packed import blocks
from glmmnet.tables.options import spelled

SUFFIXES = (".rda", ".rdata", ".rds")
SECONDS_A_DAY = 86_400


def read_r(path: Path, name: str | None = None, encoding: str | None = None) -> pd.DataFrame:
    """The one data frame in the file, or the one called ``name``."""
    import rdata

    with warnings.catch_warnings(action="ignore"):
        try:
            parsed = rdata.parser.parse_data(b"".join(blocks(path)), extension=path.suffix.lower())
            # An object of any other class comes as its plain values.
            content = rdata.conversion.convert(parsed, _CLASSES, default_encoding=encoding)
        except NotImplementedError as error:
            if "Unknown file" in str(error):
                raise
            raise InputError(
                f"{path} holds a kind of R object that cannot be read here ({error}). Save the table alone, as in "
                "saveRDS(as.data.frame(x), file), or as Parquet."
            ) from error
    objects = content if isinstance(content, dict) else {name or path.stem: content}
    frames = {str(key): value for key, value in objects.items() if isinstance(value, pd.DataFrame)}
    if not frames:
        raise InputError(f"{path} holds no data frame. Save one in R with saveRDS(as.data.frame(x), file).")
    if name is None and len(frames) == 1:
        name = next(iter(frames))
    if name not in frames:
        choice = spelled("sheet", next(iter(frames)))
        raise InputError(f"{path} holds these data frames: {listing(frames)}. Choose one, as in {choice}.")
    table = frames[name]
    for column, labels in table.attrs.pop("labels").items():
        table[column] = with_labels(table[column], labels)
    return table


def _moments(seconds: Any, attributes: Mapping[str, Any]) -> np.ndarray:
    return (_floats(seconds) * 1e6).round().astype("datetime64[us]")


def _dates(days: Any, attributes: Mapping[str, Any]) -> np.ndarray:
    return _moments(_floats(days) * SECONDS_A_DAY, attributes)


def _floats(values: Any) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(values, dtype=np.float64), np.nan)


def _long_integers(values: Any, attributes: Mapping[str, Any]) -> Any:
    """bit64 keeps each in the bits of a double, and the lowest one stands for NA."""
    whole = np.ascontiguousarray(np.ma.getdata(values), np.float64).view(np.int64)
    blank = whole == np.iinfo(np.int64).min
    return pd.arrays.IntegerArray(whole, blank) if blank.any() else whole


def _factor(codes: Any, attributes: Mapping[str, Any], ordered: bool = False) -> pd.Categorical:
    places, levels = pd.factorize(_column(attributes["levels"]))
    return pd.Categorical.from_codes(
        np.r_[-1, places][np.ma.filled(np.ma.asarray(codes), 0).clip(min=0)], levels, ordered
    )


def _broken_down(parts: Mapping[str, Any], attributes: Mapping[str, Any]) -> Any:
    """POSIXlt has a vector for each part of a date."""
    fields = {"year": "year", "month": "mon", "day": "mday", "hour": "hour", "minute": "min", "second": "sec"}
    frame = pd.DataFrame({ours: _floats(parts[theirs]) for ours, theirs in fields.items()})
    return pd.to_datetime(frame.assign(year=frame["year"] + 1900, month=frame["month"] + 1), errors="coerce").to_numpy()


class _Labelled(NamedTuple):
    values: Any
    labels: dict[Any, str]


def _labelled(values: Any, attributes: Mapping[str, Any]) -> _Labelled:
    """haven keeps the value labels of SAS, Stata and SPSS as a named vector."""
    codes: Any = attributes.get("labels")
    names = codes.coords[codes.dims[0]].to_numpy().tolist() if hasattr(codes, "coords") else []
    return _Labelled(values, dict(zip(np.asarray(codes).tolist() if names else [], names, strict=True)))


def _column(values: Any) -> Any:
    if isinstance(values, pd.api.extensions.ExtensionArray):
        return values
    if isinstance(values, list | dict):
        cells = list(values.values()) if isinstance(values, dict) else values
        return pd.Series([cell.item() if getattr(cell, "size", 0) == 1 else cell for cell in cells], dtype=object).array
    blank, values = np.ma.getmaskarray(values), np.asarray(np.ma.getdata(values))
    if values.dtype.kind in "UOS":
        return pd.array(
            [cell.decode("latin-1") if isinstance(cell, bytes) else cell for cell in values.tolist()], "str"
        )
    if values.dtype.kind in "ib":
        return (pd.arrays.IntegerArray if values.dtype.kind == "i" else pd.arrays.BooleanArray)(values, blank)
    return np.where(blank, np.nan, values) if blank.any() else values


def _frame(columns: Any, attributes: Mapping[str, Any]) -> pd.DataFrame:
    """A column that is a matrix or a table becomes several, named as R would print them."""
    found, labels = dict[Any, Any](), {}
    for name, values in ((str(key), own) for key, own in (columns.items() if isinstance(columns, dict) else ())):
        if isinstance(values, _Labelled):
            values, labels[name] = values
        if isinstance(values, pd.DataFrame):
            found |= {f"{name}.{inner}": own.array for inner, own in values.items()}
        elif getattr(values, "ndim", 1) == 2:
            inner = values.coords.get(values.dims[1]) if hasattr(values, "coords") else None
            ends = range(1, values.shape[1] + 1) if inner is None else inner.to_numpy()
            parts = {f"{name}.{end}": _column(values[:, at]) for at, end in enumerate(ends)}
            found |= parts if len(parts) > 1 else dict(zip([name], parts.values(), strict=False))
        else:
            found[name] = _column(values)
    if isinstance(columns, dict) and len(columns) < len(attributes["names"]):
        raise InputError("A data frame in the R file has a duplicate header. Give each column its own name.")
    table = pd.DataFrame(found)
    table.attrs["labels"] = labels
    return table


_CLASSES: Any = {
    "data.frame": _frame,
    "factor": _factor,
    "ordered": partial(_factor, ordered=True),
    "Date": _dates,
    "POSIXct": _moments,
    "POSIXlt": _broken_down,
    "integer64": _long_integers,
    "haven_labelled": _labelled,
}
