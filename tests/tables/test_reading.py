"""Cells: numbers, dates and labels as people write them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from glmmnet import FitWarning, InputError, read_table


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "t.csv").write_bytes(text.encode())
        return read_table(tmp_path / "t.csv", **options)

    return read


@pytest.fixture
def column(read):
    def column(cells, delimiter=";", **options):
        return read(f"k{delimiter}x\n" + "".join(f'a{delimiter}"{cell}"\n' for cell in cells), **options)["x"]

    return column


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1.5", "-2", "1e3", ".5", "+3", "1E-02"], [1.5, -2, 1000, 0.5, 3, 0.01]),
        (["1,5", "2", "-0,25"], [1.5, 2, -0.25]),
        (["1.234,5", "1.234", "12"], [1234.5, 1234, 12]),
        (["1,234.5", "1,234", "12"], [1234.5, 1234, 12]),
        (["1,234,567", "1,234"], [1234567, 1234]),
        (["0,125", "1,234"], [0.125, 1.234]),
        (["1 234,5", "1\u00a0000", "2\u202f000"], [1234.5, 1000, 2000]),
        (["1'234.5", "1’000"], [1234.5, 1000]),
        (["12,34,567.5"], [1234567.5]),
        (["$1,200.50", "-$3", "$-4", "($5.00)", "$ (6.00)", "$ -"], [1200.5, -3, -4, -5, -6, 0]),
        (["1.200,50 €", "EUR 3", "-4 €"], [1200.5, 3, -4]),
        (["15.3%", "100 %", "-2%", "0.5"], [0.153, 1, -0.02, 0.5]),
        (["(12)", "12-", "−12"], [-12, -12, -12]),
        (["1", "NA", "n/a", "-", "#N/A", "NULL", " ", "."], [1] + 7 * [np.nan]),
        (["1.5", "Inf", "-inf", "nan"], [1.5, np.inf, -np.inf, np.nan]),
    ],
)
def test_numbers(column, cells, expected):
    np.testing.assert_array_equal(column(cells).to_numpy(), expected)


@given(
    cents=st.lists(st.integers(-(10**11), 10**11), min_size=1, max_size=8),
    marks=st.sampled_from([(".", ""), (".", ","), (",", "."), (",", " "), (",", ""), (".", "'")]),
    style=st.sampled_from(["{}", "€{}", "{} kr", "CHF {}"]),
    negative=st.sampled_from(["-{}", "({})"]),
)
def test_any_amount_in_any_locale(tmp_path_factory, cents, marks, style, negative):
    path, swap = tmp_path_factory.getbasetemp() / "amounts.csv", {ord("."): marks[0], ord(","): marks[1]}
    cells = [(negative if c < 0 else "{}").format(style.format(f"{abs(c) / 100:,.2f}".translate(swap))) for c in cents]
    path.write_text("k;x\n" + "".join(f"a;{cell}\n" for cell in cells), encoding="utf-8")
    assert read_table(path)["x"].tolist() == [c / 100 for c in cents]


def test_whole_numbers_are_integers_however_written(column):
    assert column(["1", "-20"]).dtype == column(["$1,000,000", "$5"]).dtype == np.int64
    assert column(["1.0", "2.0"]).dtype == np.float64


@pytest.mark.parametrize(("cell", "delimiter"), [("1,234", ","), ("1,234", ";"), ("1.234", ";"), ("1.234", "\t")])
def test_an_ambiguous_number_names_the_option(column, cell, delimiter):
    with pytest.raises(InputError, match=r"'x' is ambiguous.*row 3 .*decimal='comma'"):
        column(["12", cell], delimiter)
    readings = {column([cell], delimiter, decimal=mark)[0] for mark in ("point", ",")}
    assert readings == {1.234, 1234}


def test_other_columns_settle_an_ambiguous_number(read):
    assert read("a;b\n1.234;0,5\n")["a"][0] == read('a,b\n"1,234",0.5\n')["a"][0] == 1234
    assert read("a;b\n1,234;0,5\n")["a"][0] == read("a,b\n1.234,5\n")["a"][0] == 1.234


def test_one_mistyped_mark_does_not_turn_decimals_into_thousands(column):
    with pytest.raises(InputError, match="ambiguous"):
        column(["1.234", "2.345", "3.456", "1,5"], ",")


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1.5", "2.5", "unknown", "3", "4"], r"holds numbers, except for: row 4 \('unknown'\)"),
        (["31", "45", "52", "forty", "38"], r"row 5 \('forty'\).*labels=\['x'\]"),
        (["1.5", "2.5", "3,5"], r"row 4 \('3,5'\)"),
        (["$5", "€5"], "mixes currencies"),
        (["15%", "15"], r"percentages.*row 3"),
        (["2024-01-31"] * 4 + ["2024-02-31"], r"holds dates, except for: row 6"),
        (["13/01/2024", "14/01/2024", "01/15/2024"], r"day first, except for: row 4"),
    ],
)
def test_a_stray_cell_is_an_error_naming_its_row(column, cells, message):
    with pytest.raises(InputError, match=message):
        column(cells)
    assert column(cells, labels=["X"]).tolist() == cells


@pytest.mark.parametrize(
    "cells",
    [
        ["007", "7"],
        ["NA", "None", "BE"],
        ["NA", "NA"],
        ["1E5", "2E3"],
        ["0x1A", "0x2B"],
        ["12345678901234567", "12345678901234568"],
        [str(n) for n in range(10, 40)] + ["2A"],
        ["F", "T"],
        ["1", "2", "other"],
        ["10-20-30", "1.2.3"],
        ["May", "June"],
    ],
)
def test_labels_stay_labels(column, cells):
    assert column(cells).tolist() == cells


def test_a_leading_zero_far_down_a_column_is_seen(column):
    cells = ["7"] * 1000
    cells[100] = "007"
    assert column(cells).tolist() == cells
    assert set(column(cells, numbers=["x"])) == {7}


def test_a_named_column_must_exist(read):
    with pytest.raises(InputError, match="Did you mean 'postcode'"):
        read("postcode,y\n1,2\n", labels=["postcod"])


@pytest.mark.parametrize(
    "cell",
    [
        *("2024-03-31", "2024/3/31", "31/03/2024", "3/31/2024", "31.03.2024", "31-03-2024", "31 Mar 2024"),
        *("31MAR2024", "March 31, 2024", "31st March 2024", "2024-03-31T00:00:00Z", "2024-03-31 02:00+02:00"),
        *("3/31/2024 12:00:00 AM", "2024-03-31 00:00:00.000", "31MAR2024:00:00:00"),
    ],
)
def test_dates(column, cell):
    dates = column([cell, "n/a"])
    assert dates[0] == pd.Timestamp("2024-03-31")
    assert dates[1] is pd.NaT


def test_an_ambiguous_date_names_the_option(column, read):
    with pytest.raises(InputError, match=r"ambiguous.*row 3 .*day_first=True"):
        column(["01/01/2024", "03/04/2024"])
    assert column(["03/04/2024"], day_first=True)[0].month == 4
    assert column(["03/04/2024"], day_first=False)[0].month == 3
    assert read("a,b\n03/04/2024,31/12/2024\n")["a"][0].month == 4


def test_short_years_come_with_a_warning(column):
    with pytest.warns(FitWarning, match="1950 to 2049"):
        assert column(["31/12/55", "31-Dec-24"]).dt.year.tolist() == [1955, 2024]


@pytest.mark.parametrize(
    "option", [{"decimal": "dot"}, {"delimiter": ";;"}, {"encoding": "rot13"}, {"header_row": 0}, {"day_first": "yes"}]
)
def test_a_bad_option_is_named(read, option):
    with pytest.raises(InputError, match=next(iter(option))):
        read("a,b\n1,2\n", **option)
