"""The short cut for clean files gives what the long way gives, or nothing."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from glmmnet import InputError, read_table
from glmmnet.tables.files import clean, layout
from glmmnet.tables.files.delimited import DelimitedFile
from glmmnet.tables.options import ReadOptions

ODD_CELLS = [
    *("007", "00", " 07", '"07"', "0.5", "1.234", '"1,234"', '"1,5"', "", " ", "NA", "n/a", "None", "True", "1e5"),
    *("inf", "9" * 17, "9" * 25, "0x1A", "+5", "1_0", " x ", '"a\nb"', '"a', '="01"', "é", "a\0b", "5%", "\udce9"),
    *("1,2", "1;2", "\n", "2024-01-31", "a"),
]


def outcome(path, smallest):
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(action="ignore"):
        patch.setattr(clean, "SMALLEST_BYTES", smallest)
        patch.setattr(clean, "CACHED_BYTES", 8)
        patch.setattr(clean, "SCANNED_BYTES", 32)
        patch.setattr(layout, "SAMPLED_ROWS", 4)
        try:
            return read_table(path)
        except InputError as error:
            return str(error)


@settings(max_examples=100)
@given(
    changes=st.lists(st.tuples(st.integers(1, 7), st.integers(0, 4), st.sampled_from([*ODD_CELLS, None])), max_size=2),
    delimiter=st.sampled_from(",;\t"),
    ending=st.sampled_from(["\n", "\r\n"]),
)
def test_both_ways_agree(tmp_path_factory, changes, delimiter, ending):
    rows = [["a", "b", "c", "d", "e"], *([str(10 * n), f"{n}.25", f"0{n}", "word", str(n)] for n in range(7))]
    for row, column, cell in changes:
        rows[row][column] = cell
    text = "".join(delimiter.join(cell for cell in row if cell is not None) + ending for row in rows)
    path = tmp_path_factory.getbasetemp() / "clean.csv"
    path.write_bytes(text.encode(errors="surrogateescape"))
    short, long = outcome(path, 0), outcome(path, np.inf)
    if isinstance(long, str) or isinstance(short, str):
        assert str(short) == str(long)
    else:
        pd.testing.assert_frame_equal(short, long, check_exact=True)


@pytest.mark.parametrize("quoting", [0, 2])
def test_an_ordinary_export_takes_the_short_cut_and_keeps_every_digit(tmp_path, quoting):
    columns = {"n": np.arange(300), "x": np.random.default_rng(0).random(300), "zone": ["007", "a, 01", None] * 100}
    columns |= {"code": "1.10", "fleet": "TRUE"}
    table = pd.DataFrame(columns)
    table.to_csv(tmp_path / "t.csv", index=False, quoting=quoting)
    found = clean.read_clean(DelimitedFile.inspect(tmp_path / "t.csv", "utf-8", ReadOptions()), ["n", "x", "zone"])
    pd.testing.assert_frame_equal(found.reset_index(drop=True), table, check_exact=True)


@pytest.mark.parametrize("later", ["1.10", "1e3", "TRUE", None])
def test_a_column_of_words_keeps_its_spelling_through_a_long_stretch_of_other_cells(tmp_path, later):
    # pandas guesses the type of each stretch of rows on its own.
    table = pd.DataFrame({"n": np.arange(900_000), "code": ["north"] * 50_000 + [later] * 800_000 + ["south"] * 50_000})
    table.to_csv(tmp_path / "t.csv", index=False)
    found = clean.read_clean(DelimitedFile.inspect(tmp_path / "t.csv", "utf-8", ReadOptions()), ["n", "code"])
    pd.testing.assert_frame_equal(found.reset_index(drop=True), table, check_exact=True)
