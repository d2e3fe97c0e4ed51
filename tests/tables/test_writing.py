import csv
import os
import zipfile

import numpy as np
import pandas as pd
import pytest

from glmmnet import InputError, read_table
from glmmnet.tables.files import excel_writing
from glmmnet.tables.writing import write_chunks, write_table

TABLE = pd.DataFrame(
    {
        "code": ["007", 'a,"b";\tc', "é\nf"],
        "n": [1, -2, 3],
        "x": [0.1, np.nan, -1 / 4],
        "start": pd.to_datetime(["2024-03-31 00:00", None, "2024-04-01 12:30"]),
    }
)
FORMULAS = ["=1+1", "+A1", "-A1*2", "@SUM(A1)", " =1", "\t=1", "{=1}", "<r>x</r>"]


@pytest.mark.parametrize("suffix", [".csv", ".csv.gz", ".TSV", ".parquet", ".xlsx"])
def test_chunks_come_back_as_one_table_without_the_index(tmp_path, suffix):
    write_chunks([TABLE.iloc[:1], TABLE.iloc[1:].set_axis(["p", "q"])], tmp_path / f"t{suffix}")
    pd.testing.assert_frame_equal(read_table(tmp_path / f"t{suffix}"), TABLE)
    assert len(list(tmp_path.iterdir())) == 1


def test_pandas_reads_every_digit_back(tmp_path):
    table = pd.DataFrame({"x": [np.pi, 1e-300, np.inf], "mixed": [1, "a", None], "zone": pd.Categorical([1, 2, 1])})
    write_table(table, tmp_path / "t.csv")
    back = pd.read_csv(tmp_path / "t.csv")
    assert back.fillna("").to_dict("list") == {"x": [np.pi, 1e-300, np.inf], "mixed": ["1", "a", ""], "zone": [1, 2, 1]}


def test_formulas_in_csv_are_escaped_and_signed_numbers_are_not(tmp_path):
    write_table(pd.DataFrame({"=head": pd.Categorical([*FORMULAS[:6], "-1.5", "-", "a=b"])}), tmp_path / "t.csv")
    with (tmp_path / "t.csv").open(newline="") as file:
        cells = [row[0] for row in csv.reader(file)]
    assert cells == [f"'{text}" for text in ["=head", *FORMULAS[:6]]] + ["-1.5", "-", "a=b"]


def test_excel_holds_text_and_long_numbers_as_text(tmp_path):
    write_table(pd.DataFrame({"=head": FORMULAS, "id": 2**60 + 1}), tmp_path / "t.xlsx")
    with zipfile.ZipFile(tmp_path / "t.xlsx") as book:
        assert b"</f>" not in book.read("xl/worksheets/sheet1.xml")
    back = read_table(tmp_path / "t.xlsx")
    assert back["=head"].tolist() == [text.strip() for text in FORMULAS]
    assert set(back["id"]) == {str(2**60 + 1)}


def test_too_many_rows_for_excel(tmp_path, monkeypatch):
    monkeypatch.setattr(excel_writing, "EXCEL_ROWS", 3)
    write_table(TABLE.iloc[:2], tmp_path / "t.xlsx")
    with pytest.raises(InputError, match="holds 2 rows"):
        write_table(TABLE, tmp_path / "t.xlsx")
    assert len(read_table(tmp_path / "t.xlsx")) == 2


@pytest.mark.skipif(os.name != "posix", reason="needs links and permission bits")
def test_a_file_that_is_replaced_keeps_its_permissions_and_links(tmp_path):
    (tmp_path / "t.csv").touch(0o600)
    (tmp_path / "link.csv").symlink_to("t.csv")
    write_table(TABLE, tmp_path / "link.csv")
    assert len(read_table(tmp_path / "t.csv")) == 3
    assert (tmp_path / "t.csv").stat().st_mode & 0o777 == 0o600


def test_bad_destinations(tmp_path):
    (tmp_path / "folder.csv").mkdir()
    (tmp_path / "file").touch()
    for name, message in {"t.txt": "which format", "folder.csv": "is a folder", "file/t.csv": "Cannot write"}.items():
        with pytest.raises(InputError, match=message):
            write_table(TABLE, tmp_path / name)
