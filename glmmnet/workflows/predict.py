"""``glmmnet predict``: price a file with a saved model or a tariff, a chunk at a time."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from glmmnet.errors import InputError
from glmmnet.tables.files.passes import TooHasty
from glmmnet.tables.files.survey import Kind
from glmmnet.tables.reading import read_chunks
from glmmnet.tables.writing import keeps_types, write_chunks
from glmmnet.tariff.tariff import Tariff
from glmmnet.workflows.prices import price_table
from glmmnet.workflows.sources import file_settings, fitted_kinds, open_pricer

ROWS_AT_A_TIME = 2**18
MEASURES = ("sd", "quantiles", "cte", "limits", "loadings", "a_priori")


def predict(config: Mapping[str, Any]) -> None:
    model_path, path, output, options = file_settings(config)
    measures = {name: config[name] for name in MEASURES if config.get(name) is not None}
    for setting in ("sd", "a_priori"):
        if not isinstance(measures.get(setting, False), bool):
            raise InputError(f"{setting} must be true or false, not {config[setting]!r}.")
    others = Kind.SPARE if keeps_types(output) else Kind.COPIED
    model, flags = open_pricer(model_path), Counter[str]()
    schema = model.schema if isinstance(model, Tariff) else model.schema_

    def priced(hasty: bool) -> Iterator[pd.DataFrame]:
        flags.clear()
        for chunk in read_chunks(path, options, fitted_kinds(schema), others, hasty):
            for start in range(0, len(chunk), ROWS_AT_A_TIME):
                prices = price_table(model, chunk.iloc[start : start + ROWS_AT_A_TIME], **measures)
                flags.update(prices["flags"].value_counts().to_dict())
                yield prices

    try:
        write_chunks(priced(hasty=True), output)
    except TooHasty:
        write_chunks(priced(hasty=False), output)
    print(f"Wrote {output}: {flags.total():,} rows priced by {type(model).__name__}.", *_flag_counts(flags), sep="\n")


def _flag_counts(flags: Counter[str]) -> list[str]:
    """One line for each kind of flag, from the numbers of rows with each combination."""
    counts = Counter[str]()
    for combination, rows in flags.items():
        counts.update(dict.fromkeys(filter(None, combination.split("; ")), rows))
    return [f"  {flag} in {rows:,} of them" for flag, rows in counts.most_common() if rows]
