"""A user's own files as a data set, or as rows for a fitted model."""

from __future__ import annotations

import zipfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmmnet.datasets.dataset import Dataset
from glmmnet.errors import InputError
from glmmnet.models.registry import load
from glmmnet.tables.atomic import refuse_writing_over
from glmmnet.tables.checks import find_column
from glmmnet.tables.columns import Levels
from glmmnet.tables.files.survey import Kind
from glmmnet.tables.options import ReadOptions
from glmmnet.tables.reading import read_rows
from glmmnet.tables.roles import Bounds, Roles, name_list, named_columns
from glmmnet.tables.schema import Schema
from glmmnet.tables.values import as_days, as_numbers, as_text, is_dates, is_numbers
from glmmnet.tariff.reading import is_tariff, read_tariff
from glmmnet.tariff.tariff import Tariff
from glmmnet.workflows.claims_file import ClaimsFile
from glmmnet.workflows.imports import quick_imports
from glmmnet.workflows.targets import refuse_unknown

if TYPE_CHECKING:
    from glmmnet.models.base import Estimator

_ROLE_KINDS = {
    "features": Kind.INFERRED,
    "groups": Kind.LABELS,
    "categories": Kind.LABELS,
    "the key": Kind.LABELS,
    "dates": Kind.DATES,
}
"""How the columns of these roles are read. Those of every other role are numbers."""


def file_dataset(
    path: str,
    target: str | list[str],
    test_path: str | None = None,
    features: Sequence[str] | None = None,
    groups: Sequence[str] | None = None,
    exposure: str | None = None,
    weights: str | None = None,
    offset: str | None = None,
    trials: str | None = None,
    censoring: Bounds | None = None,
    truncation: Bounds | None = None,
    categories: Sequence[str] | None = None,
    numbers: Sequence[str] | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    policy_limit: str | Mapping[str, str] | None = None,
    dates: Sequence[str] | None = None,
    blanks: Sequence[str] | None = None,
    claims_path: str | None = None,
    key: str | Sequence[str] | None = None,
) -> Dataset:
    """The rows of ``path``, then any of ``test_path``, which are marked as the test rows.

    ``categories`` names features whose digits are labels, and the settings after it are ``read_table``'s. The index
    holds the files' row numbers, so an error names a row that the user can find. ``claims_path`` is a file of
    single claims, joined by ``key``. Then ``target`` is its column of costs, and the table gets each policy's total.
    """
    options = ReadOptions(
        sheet=sheet,
        header_row=header_row,
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        day_first=day_first,
        blanks=blanks,
    )
    amounts = {"exposure": exposure, "weights": weights, "offset": offset, "trials": trials}
    roles = Roles(
        features=features,
        groups=groups,
        censoring=censoring,
        truncation=truncation,
        policy_limit=policy_limit,
        **amounts,
    )
    targets, categories = name_list("data.target", target), name_list("data.categories", categories)
    if path is None or not targets:
        raise InputError("data=file needs a file and its target, as in data.path=claims.csv data.target=cost.")
    named = [*named_columns(roles), *(("categories", name) for name in categories)]
    named += [("dates", name) for name in name_list("data.dates", dates)]
    named += [("numbers", name) for name in name_list("data.numbers", numbers)]
    claims = ClaimsFile.read(claims_path, key, targets, options)
    named += [("the target", name) for name in targets] if claims is None else [("the key", at) for at in claims.key]
    kinds = {name: _ROLE_KINDS.get(role, Kind.NUMBERS) for role, name in named}
    table = read_rows(str(path), options, kinds, Kind.INFERRED if features is None else Kind.SPARE)
    table, test = _with_headers(table, named), None
    if test_path is not None:
        names = table.columns if features is None else kinds
        needed = {name: Kind.LABELS if kinds.get(name) is Kind.LABELS else _kind_of(table[name]) for name in names}
        table, test = _with_test_rows(table, Path(str(test_path)), options, needed)
    for name in categories:
        table[name] = as_text(table[name]).astype("category")
    given = {role: value for role, value in vars(roles).items() if value is not None}
    if claims is not None:
        return Dataset(claims.with_totals(table), claims.amount, given, test=test, fitting=claims.fit)
    return Dataset(table, targets[0] if len(targets) == 1 else targets, given, test=test)


def file_settings(config: Mapping[str, Any], also: Sequence[str] = ()) -> tuple[Path, Path, Path, ReadOptions]:
    """The model's path, the table's path, the output's path and the reading options of a predict or update config."""
    refuse_unknown("data", config["data"], ["path", *also, *vars(ReadOptions())])
    given = {"model_path": config["model_path"], "data.path": config["data"]["path"]}
    given["output_path"] = config["output_path"]
    for key, value in given.items():
        if value in (None, ""):
            raise InputError(f"{key} is needed. Add {key}=... to the command.")
    model, table, output = (Path(value).expanduser() for value in given.values())
    refuse_writing_over("output_path", output, {"model_path": model, "data.path": table})
    return model, table, output, ReadOptions.among(config["data"])


def open_pricer(path: Path) -> Estimator | Tariff:
    """A model or a tariff, by its file's name."""
    with quick_imports():
        return read_tariff(path) if is_tariff(path) and not _is_model_file(path) else load(path)


def _is_model_file(path: Path) -> bool:
    """A model may be saved under any name."""
    with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        return "model.json" in archive.namelist()
    return False


def fitted_kinds(schema: Schema) -> dict[str, Kind]:
    """How a fitted model's columns are to be read, whatever a later file's cells happen to look like."""
    kinds = dict.fromkeys([*schema.amounts.values(), *schema.coordinates], Kind.NUMBERS)
    for known in [*schema.features, *schema.groups]:
        kinds[known.name] = Kind.LABELS if isinstance(known, Levels) else Kind.DATES if known.dates else Kind.NUMBERS
    return kinds


def _with_headers(table: pd.DataFrame, named: Iterable[tuple[str, str]]) -> pd.DataFrame:
    """The table with each named column's header spelled as it was named."""
    return table.rename(columns={find_column(table.columns, name, role): name for role, name in named})


def _with_test_rows(
    table: pd.DataFrame, path: Path, options: ReadOptions, kinds: Mapping[str, Kind]
) -> tuple[pd.DataFrame, np.ndarray]:
    """The table followed by the rows of ``path``, and a mark on those. ``kinds`` has the columns that are needed."""
    try:
        held = _with_headers(
            read_rows(path, options, kinds, Kind.SPARE), [("it was in training", name) for name in kinds]
        )
        held = held[held.columns.intersection(table.columns)]
        for name in held.columns:
            table[name], held[name] = _alike(table[name], held[name], kinds.get(name))
    except InputError as error:
        raise InputError(f"In the test file, {path}: {error}") from None
    held.index, table.index = held.index.astype("str") + f" of {path.name}", table.index.astype("str")
    return pd.concat([table, held]), np.arange(len(table) + len(held)) >= len(table)


def _kind_of(values: pd.Series) -> Kind:
    return Kind.DATES if is_dates(values) else Kind.NUMBERS if is_numbers(values) else Kind.LABELS


def _alike(training: pd.Series, held: pd.Series, kind: Kind | None) -> tuple[pd.Series, Any]:
    """One column of two files in one type, which is the training file's if the column is needed."""
    if training.dtype == held.dtype or (_kind_of(training) is _kind_of(held) is Kind.NUMBERS):
        return training, held
    if kind is Kind.NUMBERS:
        return training, as_numbers(held, "in training", infinite=True)
    if kind is Kind.DATES:
        seconds = as_days(held, "in training") * 86_400
        return pd.to_datetime(training, utc=True).dt.tz_localize(None), pd.to_datetime(seconds.round(), unit="s")
    return as_text(training), as_text(held)
