"""Excel, Parquet and R files."""

import datetime
import decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import rdata
import xlsxwriter
from rdata.parser import RObjectType

from glmmnet import FitWarning, InputError, read_table
from glmmnet.tables.files import parquet, r_data
from glmmnet.tables.options import ReadOptions
from glmmnet.tables.reading import read_chunks


def workbook(path, **sheets):
    with xlsxwriter.Workbook(path, {"default_date_format": "dd/mm/yyyy"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for position, row in enumerate(rows):
                sheet.write_row(position, 0, row)
    return path


def test_excel_cells_keep_their_types_and_mixed_columns_are_reconciled(tmp_path):
    rows = [
        ["Renewals"],
        [],
        [None, "code", "cost", "start", "n", 2024],
        [None, 7, 1.234, datetime.date(2024, 4, 3), 1, True],
        [],
        [None, "007", "n/a", "2024-04-05", 2, False],
    ]
    table = read_table(workbook(tmp_path / "t.xlsx", data=rows))
    expected = {
        "code": ["7", "007"],
        "cost": [1.234, np.nan],
        "start": pd.to_datetime(["2024-04-03", "2024-04-05"]),
        "n": [1, 2],
        "2024": ["True", "False"],
    }
    pd.testing.assert_frame_equal(table, pd.DataFrame(expected))


def test_a_stray_word_in_excel_names_the_sheet_s_row(tmp_path):
    rows = [[], ["k", "age"], *(["a", age] for age in (31, 42, "old", 50, 61))]
    with pytest.raises(InputError, match=r"row 5 \('old'\)"):
        read_table(workbook(tmp_path / "t.xlsx", data=rows))


def test_choosing_a_sheet(tmp_path):
    path = workbook(tmp_path / "t.xlsx", cover=[["Notes"]], Motor=[["a", "b"], [1, 1]], **{"2024": [["a"], [2]]})
    with pytest.warns(FitWarning, match="'Motor' was read, but not cover, 2024"):
        assert read_table(path)["a"][0] == 1
    assert [read_table(path, sheet=sheet)["a"][0] for sheet in ("motor", 2024, 1)] == [1, 2, 1]
    with pytest.raises(InputError, match="Did you mean 'Motor'"):
        read_table(path, sheet="motors")


def test_a_failed_formula_is_pointed_out(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "t.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, ["k", "a", "b"])
        sheet.write_column(0, 1, ["x", 1])
        sheet.write_formula(2, 1, "=1/0", None, "#DIV/0!")
    with pytest.warns(FitWarning, match=r"B3 \(#DIV/0!\)"):
        read_table(tmp_path / "t.xlsx")


def test_a_stray_cell_far_away_is_refused_before_memory_is_spent(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "t.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "a")
        sheet.write("XFD100000", "x")
    with pytest.raises(InputError, match="100,000 rows and 16,384 columns"):
        read_table(tmp_path / "t.xlsx")


def test_the_content_tells_the_format_and_not_the_name(tmp_path):
    (tmp_path / "export.xls").write_text("a\tb\n1\t2\n")
    pd.DataFrame({"a": [1], "b": [2]}).to_parquet(tmp_path / "export.dat")
    pd.testing.assert_frame_equal(read_table(tmp_path / "export.xls"), read_table(tmp_path / "export.dat"))


def test_parquet_types(tmp_path):
    columns = {
        "id": [2**60 + 1, None],
        "cost": [decimal.Decimal("1.25"), None],
        "day": [datetime.date(2024, 4, 3), None],
        "code": ["7", "8"],
        "zone": [1000.0, None],
    }
    pq.write_table(pa.table(columns), tmp_path / "t.parquet")
    table = read_table(tmp_path / "t.parquet", labels=["zone"])
    assert [table[name][0] for name in columns] == [2**60 + 1, 1.25, pd.Timestamp("2024-04-03"), "7", "1000"]


def test_a_named_index_is_a_column_and_a_nameless_one_is_not(tmp_path):
    table = pd.DataFrame({"a": [1, 2, 3]}, index=[5, 2, 9])
    table.to_parquet(tmp_path / "plain.parquet")
    table.rename_axis("policy").to_parquet(tmp_path / "named.parquet")
    assert list(read_table(tmp_path / "plain.parquet")) == ["a"]
    assert read_table(tmp_path / "named.parquet")["policy"].tolist() == [5, 2, 9]


def test_a_folder_of_parts_is_read_in_natural_order_with_its_partitions(tmp_path, monkeypatch):
    for part, values in {"year=2023/zone=007/part-2": [1, 2], "year=2023/zone=007/part-10": [3.5]}.items():
        (tmp_path / part).parent.mkdir(parents=True, exist_ok=True)
        pd.DataFrame({"x": values}).to_parquet(tmp_path / f"{part}.parquet")
    (tmp_path / "_SUCCESS").touch()
    expected = {"x": [1, 2, 3.5], "year": [2023] * 3, "zone": ["007"] * 3}
    assert read_table(tmp_path).to_dict("list") == expected
    monkeypatch.setattr(parquet, "CHUNK_ROWS", 1)
    assert pd.concat(read_chunks(tmp_path, ReadOptions(), {})).to_dict("list") == expected


def test_a_bad_part_is_named(tmp_path):
    pd.DataFrame({"x": [1]}).to_parquet(tmp_path / "a.parquet")
    pd.DataFrame({"y": [1]}).to_parquet(tmp_path / "b.parquet")
    with pytest.raises(InputError, match="differ in their columns: x, y"):
        read_table(tmp_path)
    (tmp_path / "b.parquet").write_bytes((tmp_path / "a.parquet").read_bytes()[:-20])
    with pytest.raises(InputError, match=r"b\.parquet is truncated"):
        read_table(tmp_path)


def test_r_files(tmp_path):
    table = pd.DataFrame({"x": [1.5, 2.5], "zone": pd.Categorical(["007", "7"])})
    rdata.write_rds(tmp_path / "one.rds", table)
    rdata.write_rda(tmp_path / "two.rda", {"motor": table, "home": table.assign(x=0.0)})
    assert read_table(tmp_path / "one.rds").to_dict("list") == table.to_dict("list")
    assert read_table(tmp_path / "two.rda", sheet="motor").to_dict("list") == table.to_dict("list")
    with pytest.raises(InputError, match=r"motor, home.*sheet="):
        read_table(tmp_path / "two.rda")


def test_r_dates(tmp_path):
    # rdata cannot write a Date, so the class is put on a column of days by hand.
    data = rdata.conversion.convert_python_to_r_data(pd.DataFrame({"start": [19816.0, np.nan], "n": [1.0, 2.0]}))
    days = data.object.value[0]
    assert days.info.type is RObjectType.REAL
    factor = rdata.conversion.convert_python_to_r_data(pd.Categorical(["a"])).object
    days.attributes, days.info.attributes, days.info.object = factor.attributes.value[1], True, True
    days.attributes.value[0].value[0].value = b"Date"
    rdata.unparser.unparse_file(tmp_path / "t.rds", data, file_type="rds")
    assert r_data.read_r(tmp_path / "t.rds")["start"].tolist() == [pd.Timestamp("2024-04-03"), pd.NaT]


def test_a_published_r_file(public_data):
    table = read_table(public_data / "LGPIF.rda")
    assert len(table) == 5677
    assert set(table["Year"]) == set(range(2006, 2011))
