"""``glmmnet update``: add claims experience to a saved model, and say whose factor moved most."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from glmmnet.errors import InputError
from glmmnet.models.base import Estimator
from glmmnet.models.targets import UNNAMED
from glmmnet.tables.atomic import refuse_writing_over
from glmmnet.tables.checks import column
from glmmnet.tables.files.survey import Kind
from glmmnet.tables.reading import read_rows
from glmmnet.tables.roles import Roles, name_list, named_columns
from glmmnet.tables.writing import write_table, writer_for
from glmmnet.tariff.tariff import Tariff
from glmmnet.workflows.claims_file import ClaimsFile
from glmmnet.workflows.sources import file_settings, fitted_kinds, open_pricer

SHOWN_LEVELS = 10


def update(config: Mapping[str, Any]) -> None:
    model_path, path, output, options = file_settings(config, also=["target", "claims_path", "key"])
    changes_path = Path(config["changes_path"] or output.parent / f"{output.stem}_changes.csv").expanduser()
    refuse_writing_over("changes_path", changes_path, {"model_path": model_path, "data.path": path})
    if (claims_path := config["data"].get("claims_path")) is not None:
        for setting, written in (("output_path", output), ("changes_path", changes_path)):
            refuse_writing_over(setting, written, {"data.claims_path": Path(claims_path).expanduser()})
    if changes_path.resolve() == output.resolve():
        raise InputError("changes_path and output_path are the same file. Give each its own name.")
    writer_for(changes_path)

    if isinstance(model := open_pricer(model_path), Tariff):
        raise InputError("A tariff cannot learn from claims. Update its model, and then run `glmmnet tariff` again.")
    targets = _target_columns(model, config["data"]["target"])
    numbers = [*targets.values(), *(name for _, name in named_columns(Roles(**model.roles())))]
    claims = ClaimsFile.read(claims_path, config["data"].get("key"), list(targets.values()), options)
    kinds = dict.fromkeys(claims.key if claims else (), Kind.LABELS) | dict.fromkeys(numbers, Kind.NUMBERS)
    table = read_rows(path, options, kinds | fitted_kinds(model.schema_), Kind.COPIED)
    before = {group: _standing(model, group) for group in model.effect_groups}
    if claims is None:
        y = pd.DataFrame({response: column(table, name, "the target") for response, name in targets.items()})
        model.update(table, y if len(targets) > 1 else y.iloc[:, 0])
    else:
        claims.update(model, table)

    changes = _changes(model, before)
    model.save(output)
    write_table(changes, changes_path)
    shown = changes.head(SHOWN_LEVELS).to_string(index=False, float_format="{:.3f}".format)
    print(f"Added {len(table):,} rows. These levels moved most:\n{shown}\nWrote {output} and {changes_path}.")


def _target_columns(model: Estimator, given: Any) -> dict[str, str]:
    """The column that holds each of the model's responses."""
    responses = model.schema_.targets
    names = name_list("data.target", given) or responses
    if names == [UNNAMED]:
        raise InputError("This model's target had no name in training. Name its column with data.target=...")
    if len(names) != len(responses):
        raise InputError(f"data.target must name one column for each of the model's targets: {', '.join(responses)}.")
    return dict(zip(responses, responses if set(names) == set(responses) else names, strict=True))


def _standing(model: Estimator, group: str) -> pd.DataFrame:
    """Each level's rows, and its ``factor`` on the price or, where effects are not factors, its ``effect``."""
    effects, factors = model.random_effects(group), model.relativities(group)
    value = {"effect": effects["mean"]} if factors is None else {"factor": factors["mean"]}
    return pd.DataFrame({**value, "n_rows": effects["n_rows"]}).rename(index=str)


def _changes(model: Estimator, before: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The levels that have new rows, largest move first. A new level starts from a factor of 1, or an effect of 0."""
    tables = {}
    for group, earlier in before.items():
        later, measure = _standing(model, group), earlier.columns[0]
        start, end = earlier[measure].reindex(later.index, fill_value=float(measure == "factor")), later[measure]
        columns = {
            "new": ~later.index.isin(earlier.index),
            "rows_added": (later["n_rows"] - earlier["n_rows"].reindex(later.index, fill_value=0)).astype(int),
            f"{measure}_before": start,
            f"{measure}_after": end,
            "change": end / start - 1 if measure == "factor" else end - start,
            "size": (np.log(end / start) if measure == "factor" else end - start).abs(),
        }
        tables[group] = pd.DataFrame(columns).query("rows_added > 0")
    changes = pd.concat(tables, names=["group", "level"]).reset_index()
    return changes.sort_values("size", ascending=False, kind="stable").drop(columns="size")
