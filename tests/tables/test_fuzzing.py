"""Whatever a file holds, reading it gives a table or an InputError."""

import bz2
import gzip
import io
import lzma
import warnings
import zipfile

import pandas as pd
import pytest
import rdata
from hypothesis import given, settings
from hypothesis import strategies as st

from glmmnet import FitWarning, InputError, read_table
from glmmnet.tables.files.survey import Kind
from glmmnet.tables.options import ReadOptions
from glmmnet.tables.reading import read_chunks
from glmmnet.tables.writing import write_table

PIECES = [
    *'0123456789,,,;;\t|\n\n\n\r"" .-+/:%$€()eEaé\u00a0\ufeff\x1a=−',
    *("1,234", "1.234", "0.5", "007", "NA", "inf", "yes", "EUR", "2024-01-31", "03/04/2024", "Mar", "1e999", "sep=;\n"),
    *("9" * 20, "Total", "0000-00-00", " 25:61", "٣"),
]
text = st.lists(st.sampled_from(PIECES), max_size=40).map("".join)
cell = st.lists(st.sampled_from([piece for piece in PIECES if '"' not in piece]), max_size=4).map("".join)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz")


def attempt(read):
    """The table, or None if it is refused for a reason that the reader's own code names."""
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        try:
            return read()
        except InputError as error:
            # Plain text cannot be damaged, so a wrapped exception would be a bug in the reader.
            assert error.__cause__ is None
            return None


@settings(max_examples=150)
@given(text=text, encoding=st.sampled_from(["utf-8", "utf-16", "utf-16-be", "cp1252"]))
def test_any_text(folder, text, encoding):
    (folder / "t.csv").write_bytes(text.encode(encoding, "replace"))
    table = attempt(lambda: read_table(folder / "t.csv"))
    assert table is None or (len(table) > 0 and table.columns.is_unique)


@settings(max_examples=100)
@given(cells=st.lists(cell, min_size=1, max_size=6), kind=st.sampled_from(Kind))
def test_any_cells_lose_no_row_and_a_spare_column_never_fails(folder, cells, kind):
    (folder / "t.csv").write_bytes(("key;x\n" + "".join(f'k;"{cell}"\n' for cell in cells)).encode())
    table = attempt(lambda: pd.concat(read_chunks(folder / "t.csv", ReadOptions(delimiter=";"), {"x": kind})))
    assert len(table) == len(cells) if table is not None else kind in (Kind.NUMBERS, Kind.DATES, Kind.INFERRED)


@pytest.fixture(scope="module")
def sound_files(folder):
    table = pd.DataFrame({"zone": ["a", "b", "c"] * 3, "cost": [0.5, 1.5, 2.5] * 3})
    for suffix in ("csv", "parquet", "xlsx"):
        write_table(table, folder / f"sound.{suffix}")
    rdata.write_rds(folder / "sound.rds", table.astype({"zone": "category"}), compression=None)
    files = {path.suffix: path.read_bytes() for path in folder.glob("sound.*")}
    return files | {f".{packer.__name__}": packer.compress(files[".csv"]) for packer in (gzip, bz2, lzma)}


edits = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 6), st.binary(max_size=4)), min_size=1, max_size=3)


def damaged(content, edits):
    for share, length, replacement in edits:
        at = int(share * len(content))
        content = content[:at] + replacement + content[at + length :]
    return content


def refused_or_read(path):
    with warnings.catch_warnings(action="ignore"):
        try:
            return len(read_table(path)) > 0
        except InputError:
            return True


@pytest.mark.parametrize("suffix", [".csv", ".gzip", ".bz2", ".lzma", ".parquet", ".xlsx", ".rds"])
@given(edits=edits)
def test_damaged_files(folder, sound_files, suffix, edits):
    (folder / f"t{suffix}").write_bytes(damaged(sound_files[suffix], edits))
    assert refused_or_read(folder / f"t{suffix}")


@given(edits=edits)
def test_a_damaged_sheet_in_a_sound_archive(folder, sound_files, edits):
    with zipfile.ZipFile(io.BytesIO(sound_files[".xlsx"])) as sound, zipfile.ZipFile(folder / "t.xlsx", "w") as archive:
        for name in sound.namelist():
            archive.writestr(name, damaged(sound.read(name), edits if "sheet1" in name else []))
    assert refused_or_read(folder / "t.xlsx")


@pytest.mark.parametrize("suffix", [".gzip", ".bz2", ".lzma", ".parquet", ".xlsx", ".rds"])
def test_truncation_is_named(folder, sound_files, suffix):
    for share in (0.5, 0.9):
        (folder / f"t{suffix}").write_bytes(sound_files[suffix][: int(share * len(sound_files[suffix]))])
        with pytest.raises(InputError, match="truncated"):
            read_table(folder / f"t{suffix}")
