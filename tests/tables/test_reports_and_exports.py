"""Files as accountants, reporting tools and statistics programs write them."""

import decimal
import shutil
import subprocess

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

from glmmnet import FitWarning, InputError, read_table

ROWS = "".join(f"{i};{30 + i};{i}00\n" for i in range(1, 9))


@pytest.fixture
def read(tmp_path):
    def of_text(text, **options):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return read_table(tmp_path / "t.csv", **options)

    return of_text


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.250,–", "-450,-", "€ 80,--", "12,50"], [1250, -450, 80, 12.5]),
        (["Fr. 1'250.–", "Fr. 80.50"], [1250, 80.5]),
        (["1,250.00 Dr", "300.00 Cr", "20.00 CR"], [1250, -300, -20]),
        (["(80.00)", "-", "12.50"], [-80, 0, 12.5]),
        ([" 1,250.00 ", " -   ", " 80.00 "], [1250, 0, 80]),
        ([" 1.250,00   ", " -     ", " 80,00   "], [1250, 0, 80]),
        (["1250.00", "-", "80.00"], [1250, np.nan, 80]),
        (["12.5 ", "-    ", "180.5"], [12.5, np.nan, 180.5]),
    ],
)
def test_amounts(read, cells, values):
    found = read("id;paid\n" + "".join(f'{at};"{cell}"\n' for at, cell in enumerate(cells)))
    np.testing.assert_array_equal(found["paid"], values)


@given(st.lists(st.integers(-(10**9), 10**9), min_size=1, max_size=6), st.sampled_from([",-", ",--", ",–", ",="]))
def test_whole_amounts_with_a_dash_keep_their_sign(tmp_path_factory, amounts, ending):
    path = tmp_path_factory.mktemp("amounts") / "t.csv"
    path.write_text("id;paid\n" + "".join(f"a;{at:,}".replace(",", ".") + f"{ending}\n" for at in amounts), "utf-8")
    assert read_table(path)["paid"].tolist() == amounts


def test_crore_is_not_taken_for_credit(read):
    with pytest.raises(InputError, match="credit or a crore"):
        read("id;paid\n1;Rs. 3.5 Cr\n2;Rs. 12 Cr\n")


@pytest.mark.parametrize(
    "total", ["North Total;;300", "Summe North;61;300", "North;Sous-total;300", "North 合計;;1", "Итого;;300"]
)
def test_subtotals_are_refused_by_row(read, total):
    with pytest.raises(InputError, match=r"Row 4 .* totals"):
        read(f"region;age;paid\nNorth;30;100\nNorth;31;200\n{total}\nSouth;40;50\nSouth;41;70\n")


@pytest.mark.parametrize("total", ["North;Total;{};", "North\u2009total;all;{};none"])
def test_a_subtotal_that_fills_its_row_is_found_in_a_large_file(read, total):
    rows = "".join(f"North;P{at};{at % 7};{'' if at % 9 else 'late'}\n" for at in range(60_000))
    with pytest.raises(InputError, match=r"Row 60002 .* totals"):
        read(f"region;policy;paid;note\n{rows}{total.format(sum(at % 7 for at in range(60_000)))}\nSouth;Q;3;\n")


def test_a_sum_with_no_label_is_refused_but_a_total_loss_is_a_claim(read):
    with pytest.raises(InputError, match=r"Row 10 .* totals"):
        read(f"policy;age;paid\n{ROWS};;3600\n")
    assert len(read("kind;repair;paid\nGlass;1;100\nDent;1;200\nTotal loss;;9000\nDent;1;70\nTotal loss;;8000\n")) == 5


@pytest.mark.parametrize(
    "text",
    [
        f"policy;age;paid\n{ROWS}\nQuelle: Bestand; Stand Mai\nAlle Beträge in Euro\n",
        f"policy;age;paid\n{ROWS};;\nAmounts before recoveries;;\n",
        f"policy;age;paid\n{ROWS}(8 rows affected)\n",
        f"policy;age;paid\n;Jahre;in EUR\n{ROWS}",
        f"policy;age;paid\n[-];[years];[€]\n{ROWS}",
    ],
)
def test_notes_and_units_are_left_out(read, text, caplog):
    with caplog.at_level("INFO", "glmmnet"):
        table = read(text)
    pd.testing.assert_frame_equal(table, read(f"policy;age;paid\n{ROWS}"))
    assert "left out" in caplog.text


def test_a_note_with_rows_below_it_is_not_the_end(read):
    with pytest.raises(InputError, match=r"Row 11 .* ragged"):
        read(f"policy;age;paid\n{ROWS}\nSource: second file\n{ROWS}")


def test_blanks_and_dates_on_request(read, caplog):
    text = "age;start\n30;20220531\nonbekend;20230101\n999;99991231\n"
    table = read(text, blanks=["Onbekend", 999], dates=["start"])
    np.testing.assert_array_equal(table["age"], [30, np.nan, np.nan])
    assert table["start"].dt.year.tolist() == [2022, 2023, 9999]
    with caplog.at_level("INFO", "glmmnet"):
        assert read(text)["start"][0] == 20220531
    assert "dates=['start']" in caplog.text


def sheet_of(path, fill):
    with xlsxwriter.Workbook(path) as book:
        (sheet := book.add_worksheet("Q&A")).write_row(0, 0, ["code", "paid"])
        sheet.write_column(1, 1, [10, 20])
        fill(sheet, book)
    return path


def test_codes_as_excel_shows_them(tmp_path):
    def fill(sheet, book):
        sheet.write_column(1, 0, [1067001, 803310002], book.add_format({"num_format": r"00000\-0000"}))

    assert read_table(sheet_of(tmp_path / "t.xlsx", fill))["code"].tolist() == ["00106-7001", "80331-0002"]


def test_formulas_that_were_never_worked_out(tmp_path):
    with pytest.raises(InputError, match="no stored value, in A2"):
        read_table(sheet_of(tmp_path / "t.xlsx", lambda sheet, _: sheet.write_formula("A2", "=B2", value="")))
    with pytest.warns(FitWarning, match="Every formula"):
        read_table(sheet_of(tmp_path / "t.xlsx", lambda sheet, _: sheet.write_formula("A2", "=B2")))


def test_a_stray_cell_a_million_rows_down_is_refused_before_it_is_read(tmp_path, monkeypatch):
    monkeypatch.delattr("glmmnet.tables.files.excel._cells")
    with pytest.raises(InputError, match=r"1,000,000 rows.*stray"):
        read_table(sheet_of(tmp_path / "t.xlsx", lambda sheet, _: sheet.write(999_999, 40, "x")))


@pytest.mark.parametrize("suffix", ["dta", "sav", "zsav"])
def test_value_labels(tmp_path, suffix):
    table = pd.DataFrame({"fuel": [2.0, 1, np.nan, 1], "age": [30.0, 40, 50, 999], "town": ["Liège", "", "a", "b"]})
    table["start"] = pd.to_datetime(["2024-03-01"] * 4).date
    labels, writer = {"fuel": {1: "petrol", 2: "diesel"}, "age": {999: "unknown"}}, pytest.importorskip("pyreadstat")
    write, more = (writer.write_dta, {}) if suffix == "dta" else (writer.write_sav, {"compress": suffix == "zsav"})
    write(table, str(tmp_path / f"t.{suffix}"), variable_value_labels=labels, **more)
    with pytest.warns(FitWarning, match=r"999 \(unknown\)"):
        found = read_table(tmp_path / f"t.{suffix}", blanks=[999])
    assert found["fuel"].astype(object).fillna("").tolist() == ["diesel", "petrol", "", "petrol"]
    assert (found["age"].count(), found["town"].count(), found["town"][0], found["start"][0].month) == (
        3,
        3,
        "Liège",
        3,
    )


def test_a_sas_transport_file(tmp_path):
    table = pd.DataFrame({"age": [30.0, np.nan], "fuel": ["diesel", "007"]})
    pytest.importorskip("pyreadstat").write_xport(table, str(tmp_path / "t.xpt"))
    pd.testing.assert_frame_equal(read_table(tmp_path / "t.xpt"), table)


def test_decimals_keep_their_digits(tmp_path):
    kinds = {"short": (30, 38, 0), "long": (10**25 + 1, 38, 0), "cents": ("0.10", 9, 2)}
    columns = {name: pa.array([decimal.Decimal(at)], pa.decimal128(*size)) for name, (at, *size) in kinds.items()}
    pq.write_table(pa.table(columns), tmp_path / "t.parquet")
    assert read_table(tmp_path / "t.parquet").iloc[0].tolist() == [30, str(10**25 + 1), 0.1]


def in_r(code, folder):
    if shutil.which("Rscript") is None:
        pytest.skip("needs R")
    subprocess.run(["Rscript", "-e", code], cwd=folder, check=True, capture_output=True)


def test_classes_of_r(tmp_path):
    in_r(
        "d <- data.frame(band = addNA(factor(c('b', NA))), wait = as.difftime(c(1, 2), units = 'days'));"
        "bits <- readBin(as.raw(c(1, 0, 0, 0, 0, 0, 32, 0, 0, 0, 0, 0, 0, 0, 0, 128)), 'double', 2, endian = 'little');"
        "d$id <- structure(bits, class = 'integer64'); d$trend <- ts(c(5, 6)); d$z <- scale(c(1, 3), scale = FALSE);"
        "d$m <- cbind(lo = 1:2, hi = 3:4); d$day <- as.POSIXlt(c('2024-03-01', NA), tz = 'UTC');"
        "d$fuel <- structure(c(2, 1), labels = c(petrol = 1, diesel = 2), class = c('haven_labelled', 'double'));"
        "class(d) <- c('tbl_df', 'own', 'data.frame'); fit <- lm(dist ~ speed, cars); series <- AirPassengers;"
        "save(d, fit, series, file = 't.rda')",
        tmp_path,
    )
    table = read_table(tmp_path / "t.rda")
    assert table.iloc[0].tolist() == ["b", 1, 2**53 + 1, 5, -1, 1, 3, pd.Timestamp("2024-03-01"), "diesel"]
    assert table.columns[table.iloc[1].isna()].tolist() == ["band", "id", "day"]
    assert {"m.lo", "m.hi", "z"} <= set(table)
