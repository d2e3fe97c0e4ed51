"""``glmmnet tariff``: write a saved model's rating tables, or tables fitted to its prices."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from glmmnet.errors import InputError
from glmmnet.models.registry import load
from glmmnet.tables.atomic import write_text
from glmmnet.tables.files.survey import Kind
from glmmnet.tables.options import ReadOptions
from glmmnet.tables.reading import read_rows
from glmmnet.tariff.arithmetic import rebased
from glmmnet.tariff.reading import SUFFIXES, is_tariff, read_tariff
from glmmnet.tariff.tariff import Tariff
from glmmnet.workflows.sources import file_settings, fitted_kinds


def tariff(config: Mapping[str, Any]) -> None:
    given = config["data"]["path"] not in (None, "")
    settings = config if given else {**config, "data": {**config["data"], "path": config["model_path"]}}
    model_path, path, output, options = file_settings(settings)
    if (suffix := output.suffix.lower()) not in (*SUFFIXES, ".sql"):
        raise InputError(f"Cannot tell which format to write {output} in. End its name with .xlsx, .json or .sql.")
    if is_tariff(model_path):
        found = read_tariff(model_path)
        found = rebased(found, found.base | config["base"]) if config["base"] else found
    else:
        found = _of_model(model_path, path if given else None, options, config)
    if suffix == ".sql":
        write_text(output, found.to_sql(str(config["table"])) + ";\n")
    else:
        found.save(output)
    print(
        *found.notes, f"Wrote {output}: a base rate of {found.base_rate:.6g} and {len(found.tables)} tables.", sep="\n"
    )


def _of_model(model_path: Path, path: Path | None, options: ReadOptions, config: Mapping[str, Any]) -> Tariff:
    from glmmnet.models.base import NoTables
    from glmmnet.models.mixed.distil import distil

    model = load(model_path)
    try:
        found = model.tariff(config["base"])
    except NoTables:
        if path is None:
            raise
        table = read_rows(path, options, fitted_kinds(model.schema_), Kind.COPIED)
        print(
            f"This {type(model).__name__} has no tables, so a GAMM is distilled from its prices of {len(table):,} rows."
        )
        return distil(model, table, config["response"]).tariff(config["base"])
    if path is not None:
        print(f"This {type(model).__name__} has its own tables, so data.path was not needed.")
    return found
