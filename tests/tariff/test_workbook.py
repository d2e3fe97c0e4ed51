import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import glmmnet
from glmmnet import InputError

openpyxl = pytest.importorskip("openpyxl")
pytestmark = pytest.mark.filterwarnings("ignore::glmmnet.FitWarning")


@pytest.fixture(scope="module")
def written(model, tmp_path_factory):
    model.tariff().save(path := tmp_path_factory.mktemp("tariff") / "motor.xlsx")
    return path


@pytest.fixture
def path(written, tmp_path):
    return Path(shutil.copy(written, tmp_path))


def row_of(sheet, label):
    return next(row for row in sheet.iter_rows() if row[0].value == label)


def saved_by_libreoffice(paths):
    if (program := shutil.which("soffice")) is None:
        pytest.skip("needs LibreOffice's soffice")
    folder = paths[0].parent
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    command = [program, profile, "--headless", "--convert-to", "xlsx", "--outdir", folder / "saved", *paths]
    subprocess.run(command, check=True, capture_output=True, timeout=300)
    return [folder / "saved" / path.name for path in paths]


def test_libreoffice_recomputes_the_calculator_and_keeps_edits(model, renewals, path):
    book, rows, paths = openpyxl.load_workbook(path), renewals.iloc[[0, 2, 4, 12, 17, 18, 19, 24]], []
    row_of(book["Tariff"], "Base rate")[1].value *= 1.1
    row_of(book["make"], "007")[1].value *= 2
    rows = pd.concat([rows, *(renewals[renewals["make"] == make][-1:] for make in ("007", "a*", "(new)"))])
    for number, policy in rows.iterrows():
        for name, value in policy.drop("id").items():
            cell = row_of(book["Calculator"], name)[1]
            cell.value = None if pd.isna(value) else value
            cell.data_type = "s" if isinstance(value, str) else cell.data_type
        paths.append(path.with_name(f"{len(paths)}-{number}.xlsx"))
        book.save(paths[-1])
    saved = saved_by_libreoffice(paths)
    found = [row_of(openpyxl.load_workbook(own, data_only=True)["Calculator"], "Price")[1].value for own in saved]
    np.testing.assert_allclose(found, 1.1 * model.predict(rows) * np.where(rows["make"] == "007", 2, 1), rtol=1e-9)
    edited = 1.1 * model.predict(renewals) * np.where(renewals["make"] == "007", 2, 1)
    np.testing.assert_allclose(glmmnet.read_tariff(saved[0]).predict(renewals), edited, rtol=1e-9)


def test_labels_are_text_and_each_table_has_a_chart(model, path):
    book = openpyxl.load_workbook(path)
    assert {row_of(book["make"], label)[0].data_type for label in ("=1+1", "007", "7")} == {"s"}
    assert sum(bool(sheet._charts) for sheet in book) == len(model.tariff().tables)


def test_rows_may_be_added_and_moved(model, renewals, path):
    book = openpyxl.load_workbook(path)
    book["broker"].append(["never seen", 3 * row_of(book["broker"], "(new)")[1].value])
    book["cover"].insert_rows(1, 2)
    book["cover"].insert_cols(2)
    book["cover"]["A1"] = "Agreed in May"
    book.save(path)
    expected = model.predict(renewals) * np.where(renewals["broker"] == "never seen", 3, 1)
    np.testing.assert_allclose(glmmnet.read_tariff(path).predict(renewals), expected, rtol=1e-9)


@pytest.mark.parametrize("model", ["GAMM"], indirect=True)
@pytest.mark.parametrize(
    ("sheet", "cell", "value", "message"),
    [
        ("cover", None, None, "no sheet 'cover'"),
        ("cover", "B3", None, "sheet 'cover', cell B3: a factor .* is blank"),
        ("cover", "B2", -0.5, "sheet 'cover', cell B2: a factor .* -0.5"),
        ("cover", "B2", "1,2", "cell B2: .* which is text"),
        ("cover", "A3", "low", "sheet 'cover', cell A3: .* repeated; it is also in cell A2"),
        ("cover", "A6", "other", "sheet 'cover', cell A7: .* no row for new levels"),
        ("cover", "B1", "rate", "sheet 'cover', row 1: .* headed 'factor'"),
        ("age", "A5", 19.5, "sheet 'age', cell A.: the band overlaps"),
        ("age", "B5", 21.5, "sheet 'age', cell A6: the band leaves a gap"),
        ("start", "A3", "soon", "sheet 'start', cell A3: this must be a date"),
        ("region_zone", "B3", "1000", "sheet 'region_zone', cell A3: .* repeated"),
        ("Tariff", "B3", 0, "sheet 'Tariff', cell B3: the base rate"),
    ],
)
def test_a_faulty_edit_is_named_by_sheet_and_cell(path, sheet, cell, value, message):
    book = openpyxl.load_workbook(path)
    if cell is None:
        del book[sheet]
    else:
        book[sheet][cell] = value
    book.save(path)
    with pytest.raises(InputError, match=message):
        glmmnet.read_tariff(path)
