"""Polars and Arrow objects, and pandas columns of Arrow's types, as the plain pandas ones that the rest reads."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

NULLABLE = {pa.bool_(): pd.BooleanDtype()} | {
    pa.type_for_alias(f"{sign}int{bits}"): pd.api.types.pandas_dtype(f"{sign.upper()}Int{bits}")
    for sign in ("", "u")
    for bits in (8, 16, 32, 64)
}
NO_INDEX = "glmmnet_no_index"
"""A key of ``DataFrame.attrs``: the rows came without labels, so their index says nothing."""


def from_arrow(values: pa.Array | pa.ChunkedArray) -> pd.Series:
    if pa.types.is_decimal(values.type):
        values = _from_decimals(values)
    elif pa.types.is_dictionary(values.type):
        kind = values.type.value_type
        values = values.cast(
            pa.dictionary(pa.int32(), pa.large_string() if kind == pa.string_view() else kind, values.type.ordered)
        )
    elif values.type == pa.uuid():
        values = pa.array([None if cell is None else str(cell) for cell in values.to_pylist()], pa.large_string())
    # A blank would otherwise turn whole numbers into floats, and round the long ones.
    return values.to_pandas(date_as_object=False, types_mapper=NULLABLE.get if values.null_count else None)


def _from_decimals(values: Any) -> Any:
    """Databases store policy numbers so, and a float would round them."""
    if values.type.scale == 0:
        with suppress(pa.ArrowInvalid):
            return values.cast(pa.int64())
        return values.cast(pa.large_string())
    return values.cast(pa.large_string()).cast(pa.float64())


def plain(values: pd.Series) -> pd.Series:
    if not isinstance(values.dtype, pd.ArrowDtype):
        return values
    return from_arrow(pa.array(values)).set_axis(values.index).rename(values.name)


def as_pandas(data: Any) -> Any:
    """A DataFrame or a Series for any that narwhals knows, and anything else as it is."""
    if isinstance(data, pd.DataFrame | pd.Series | np.ndarray | list | tuple | str | None):
        return data
    import narwhals

    if isinstance(data, pa.RecordBatch | pa.Array):
        data = pa.table(data) if isinstance(data, pa.RecordBatch) else pa.chunked_array([data])
    known = narwhals.from_native(data, pass_through=True, allow_series=True) if not isinstance(data, pa.Table) else data
    known = known.collect() if isinstance(known, narwhals.LazyFrame) else known
    if isinstance(known, narwhals.Series):
        series = from_arrow(known.to_arrow()).rename(known.name or None)
        series.attrs[NO_INDEX] = True
        return series
    if not isinstance(known, narwhals.DataFrame | pa.Table):
        return data
    stored = known if isinstance(known, pa.Table) else known.to_arrow()
    stored = stored.select([at for at, name in enumerate(stored.column_names) if not name.startswith("__index_level_")])
    table = pd.DataFrame(dict(enumerate(map(from_arrow, stored.columns))), pd.RangeIndex(stored.num_rows), copy=False)
    table.columns, table.attrs[NO_INDEX] = stored.column_names, True
    return table


def spelled_out(values: pa.ChunkedArray) -> pa.ChunkedArray:
    """As text, if a spreadsheet has no such type."""
    kind, types = values.type, pa.types
    usual = (types.is_integer, types.is_floating, types.is_decimal, types.is_boolean, types.is_null, types.is_time)
    if kind in (pa.string(), pa.large_string()) or any(
        test(kind) for test in (*usual, types.is_date, types.is_timestamp)
    ):
        return values
    of_pandas = getattr(kind, "extension_name", "").startswith("pandas.")
    cells = values.to_pandas().astype(object).tolist() if of_pandas else values.to_pylist()
    filled = zip(cells, values.is_valid().to_pylist(), strict=True)
    return pa.chunked_array([[str(cell) if valid else None for cell, valid in filled]], pa.large_string())
