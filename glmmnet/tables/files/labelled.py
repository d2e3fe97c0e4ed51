"""SAS, Stata and SPSS files, whose codes may have value labels."""

from __future__ import annotations

import importlib.util
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from glmmnet.errors import FitWarning, InputError, listing
from glmmnet.tables.values import is_dates, label

SUFFIXES = (".dta", ".sas7bdat", ".xpt", ".sav", ".zsav", ".por")


def read(path: Path, encoding: str | None) -> pd.DataFrame:
    suffix, catalogs = path.suffix.lower(), [path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")]
    catalog = next((own for own in catalogs if own.is_file() and suffix == ".sas7bdat"), None)
    if suffix == ".dta":
        table, labels = _stata(path)
    elif importlib.util.find_spec("pyreadstat") is not None:
        table, labels = _by_readstat(path, catalog, encoding)
    elif suffix == ".sas7bdat" and catalog is None:
        table, labels = pd.read_sas(path, format="sas7bdat", encoding=encoding or "infer"), {}
    else:
        raise InputError(f"Reading {path} needs pyreadstat. Add it with: pip install 'glmmnet[stats-files]'.")
    for name, values in table.items():
        if values.dtype == object and is_dates(values):
            values = values.astype("datetime64[us]")
        elif pd.api.types.infer_dtype(values) == "string":
            values = values.astype("str").str.strip().replace("", None)
        table[name] = with_labels(values, labels.get(name) or {})
    return table.reset_index(drop=True)


def _stata(path: Path) -> tuple[pd.DataFrame, dict[str, Any]]:
    with pd.read_stata(path, convert_categoricals=False, iterator=True) as reader:
        table, sets = reader.read(), reader.value_labels()
        # pandas has no public way to tell which set of labels a column uses.
        return table, {name: sets.get(own) for name, own in zip(table.columns, reader._lbllist, strict=True)}


def _by_readstat(path: Path, catalog: Path | None, encoding: str | None) -> tuple[pd.DataFrame, dict[str, Any]]:
    import pyreadstat

    readers: Any = {".sas7bdat": pyreadstat.read_sas7bdat, ".xpt": pyreadstat.read_xport, ".por": pyreadstat.read_por}
    told = {"encoding": encoding} if encoding and path.suffix.lower() != ".por" else {}
    table, facts = readers.get(path.suffix.lower(), pyreadstat.read_sav)(str(path), **told)
    sets = facts.value_labels if catalog is None else pyreadstat.read_sas7bcat(str(catalog))[1].value_labels
    return table, {name: sets.get(own) for name, own in facts.variable_to_label.items()}


def with_labels(values: pd.Series, labels: Mapping[Any, str]) -> pd.Series:
    """Codes as their labels, in the codes' order. Where few have one, as 999 may among ages, they stay numbers."""
    present = sorted(values.dropna().unique()) if labels else []
    named = [code for code in present if code in labels]
    if not named:
        return values
    if values.dtype.kind in "iuf" and 2 * len(named) <= len(present):
        shown = listing((f"{label(code)} ({labels[code]})" for code in named), 5)
        warnings.warn(
            f"Column {values.name!r} stays numbers, though these values have labels: {shown}. If one means unknown, "
            "list it under blanks.",
            FitWarning,
            stacklevel=2,
        )
        return values
    texts = {code: str(labels[code]) if code in labels else label(code) for code in present}
    return values.map(texts).astype(pd.CategoricalDtype(list(dict.fromkeys(texts.values()))))
