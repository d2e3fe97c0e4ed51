"""A Parquet file, or a folder of parts, whose columns keep their stored types."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote

import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from glmmnet.errors import InputError, listing
from glmmnet.tables.files.layout import column_names
from glmmnet.tables.files.packed import first_bytes
from glmmnet.tables.foreign import NULLABLE, from_arrow
from glmmnet.tables.limits import require_modest_unpacking

CHUNK_ROWS = 2**17
_NO_PARTITION = "__HIVE_DEFAULT_PARTITION__"
_WIDE_DATES = {"coerce_int96_timestamp_unit": "us"}
"""In nanoseconds, Spark's 9999-12-31 would wrap round."""
_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,14}")


def is_parquet(path: Path) -> bool:
    return path.is_dir() or first_bytes(path).startswith(b"PAR1")


def read_parquet(path: Path) -> pd.DataFrame:
    """All the rows, numbered from 1."""
    table = pa.concat_tables([*_pieces(path)] or [pa.table({})])
    stored, columns = dict(zip(table.column_names, table.columns, strict=True)), {}
    index = pd.RangeIndex(1, table.num_rows + 1)
    del table
    # Each column's Arrow copy goes back to the system once it is converted, so the table is never held twice.
    for name in list(stored):
        columns[name] = from_arrow(stored.pop(name))
        pa.default_memory_pool().release_unused()
    return pd.DataFrame(columns, copy=False).set_axis(index)


def parquet_chunks(path: Path) -> Iterator[pd.DataFrame]:
    """The rows a chunk at a time, every chunk with the same types."""
    row = 1
    for piece in _pieces(path):
        chunk = pd.DataFrame(dict(zip(piece.column_names, map(_steady, piece.columns), strict=True)), copy=False)
        yield chunk.set_axis(pd.RangeIndex(row, row + len(chunk)))
        row += len(chunk)


def _steady(values: pa.ChunkedArray) -> pd.Series:
    """In a type that does not depend on which values a chunk happens to hold, and that is written back as it came."""
    usual = (pa.types.is_floating, pa.types.is_string, pa.types.is_large_string, pa.types.is_timestamp)
    if pa.types.is_dictionary(values.type):
        return from_arrow(values)
    if values.type in NULLABLE or any(test(values.type) for test in usual):
        return values.to_pandas(types_mapper=NULLABLE.get)
    return pd.Series(pd.arrays.ArrowExtensionArray(values))


def _pieces(path: Path) -> Iterator[pa.Table]:
    parts = _parts(path)
    schema = _shared_schema(path, parts)
    for part, keys in parts.items():
        with part.open("rb") as file, pyarrow.parquet.ParquetFile(file, pre_buffer=False, **_WIDE_DATES) as reader:
            for batch in reader.iter_batches(CHUNK_ROWS, columns=[name for name in schema.names if name not in keys]):
                batch.validate(full=True)
                columns = [
                    pa.repeat(pa.scalar(keys[name], pa.string()), len(batch)) if name in keys else batch[name]
                    for name in schema.names
                ]
                piece = pa.table(columns, names=schema.names).cast(schema)
                yield piece.rename_columns(column_names(path, schema.names))


def _parts(path: Path) -> dict[Path, dict[str, str | None]]:
    """The files in natural order, each with the values that folders such as year=2024 give it."""
    if not path.is_dir():
        return {path: {}}
    names = [file.relative_to(path) for file in path.rglob("*") if file.is_file()]
    names = [name for name in names if not any(step.startswith((".", "_")) for step in name.parts)]
    names = [name for name in names if name.suffix.lower() in (".parquet", ".pq") or is_parquet(path / name)]
    if not names:
        raise InputError(f"{path} is a folder with no Parquet files in it. Name the file that holds the table.")
    names.sort(key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name.as_posix()))
    pairs = {name: [unquote(step).split("=", 1) for step in name.parent.parts if "=" in step] for name in names}
    return {path / name: {key: None if at == _NO_PARTITION else at for key, at in pairs[name]} for name in names}


def _shared_schema(path: Path, parts: dict[Path, dict[str, str | None]]) -> pa.Schema:
    coded = {key for keys in parts.values() for key, at in keys.items() if at and not _WHOLE.fullmatch(at)}
    schemas = [
        _schema(part, {key: pa.string() if key in coded else pa.int64() for key in keys})
        for part, keys in parts.items()
    ]
    for part, schema in zip(parts, schemas, strict=True):
        if differing := sorted(set(schema.names) ^ set(schemas[0].names)):
            raise InputError(f"{part} and {next(iter(parts))} differ in their columns: {listing(differing)}.")
    try:
        if all(schema == schemas[0] for schema in schemas):
            return schemas[0]
        return pa.unify_schemas(schemas, promote_options="permissive")
    except pa.ArrowException as error:
        raise InputError(f"The parts of {path} store a column in different types ({error}). Make them agree.") from None


def _schema(part: Path, keys: dict[str, pa.DataType]) -> pa.Schema:
    try:
        with part.open("rb") as file, pyarrow.parquet.ParquetFile(file, **_WIDE_DATES) as reader:
            stored, facts = reader.schema_arrow, reader.metadata
    except pa.ArrowInvalid:
        raise InputError(f"{part} is truncated, or is not a Parquet file. Export or copy it again.") from None
    require_modest_unpacking(part, max(facts.num_rows * facts.num_columns // 8, _unpacked_bytes(facts)))
    column_names(part, stored.names)
    kept = [field for field in stored if field.name not in keys and not field.name.startswith("__index_level_")]
    fields = [(field.name, field.type) for field in kept]
    return pa.schema([*fields, *keys.items()])


def _unpacked_bytes(facts: pyarrow.parquet.FileMetaData) -> int:
    return sum(facts.row_group(i).total_byte_size for i in range(facts.num_row_groups))
