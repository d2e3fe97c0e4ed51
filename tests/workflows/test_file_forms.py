"""Every ordinary way of saving a table gives the clean table's prices."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import rdata

import glmmnet
from glmmnet.tables.writing import write_table
from glmmnet.workflows.predict import predict
from glmmnet.workflows.sources import file_dataset

pytestmark = pytest.mark.filterwarnings("ignore:.*is not UTF-8")


def csv(name="t.csv", change=lambda table: table, edit=lambda text: text, **options):
    def save(table, folder):
        encoding = options.get("encoding", "utf-8")
        (folder / name).write_bytes(edit(change(table).to_csv(index=False, **options)).encode(encoding))
        return folder / name

    return save


def saved_by(write, name):
    def save(table, folder):
        write(table, folder / name)
        return folder / name

    return save


def formatted(**formats):
    return lambda table: table.assign(**{name: table[name].map(form) for name, form in formats.items()})


def continental(number):
    return f"{number:,.2f} €".translate({ord(","): ".", ord("."): ","})


def write_zstd(table, path):
    with pa.CompressedOutputStream(path, "zstd") as file:
        file.write(table.to_csv(index=False).encode())


def write_parts(table, path):
    for part in range(12):
        write_table(table.iloc[20 * part : 20 * (part + 1)], path / f"part-{part}.parquet")


def for_r(table):
    return table.assign(start=table["start"].dt.strftime("%Y-%m-%d")).astype(
        dict.fromkeys(["policy", "zone", "fleet", "start"], object)
    )


FORMS = {
    "clean": csv(),
    **{code: csv(encoding=code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "tabs": csv("t.tsv", sep="\t"),
    "semicolons": csv(sep=";"),
    "decimal commas": csv(sep=";", decimal=","),
    "quoted decimal commas": csv(decimal=","),
    "thousands, currency and percent": csv(change=formatted(value="${:,.2f}".format, discount="{:.0%}".format)),
    "continental amounts": csv(change=formatted(value=continental), sep=";", decimal=",", encoding="cp1252"),
    "crlf": csv(lineterminator="\r\n"),
    "cr": csv(lineterminator="\r"),
    "empty rows and columns": csv(edit=lambda text: "," + text.replace("\n", ",,\n\n,")),
    "title": csv(edit=lambda text: "Motor book\nRun on,2024-01-31\n\n" + text),
    "headers": csv(change=lambda table: table.rename(columns=lambda name: f" {name.upper()} ")),
    "column order": csv(change=lambda table: table.iloc[:, ::-1]),
    "all quoted": csv(quoting=1),
    **{f"blank as {word}": csv(na_rep=word) for word in ("NA", "#N/A", "NULL", "-")},
    "true and false": csv(change=formatted(fleet={"yes": "TRUE", "no": "FALSE"})),
    "one and zero": csv(change=formatted(fleet={"yes": 1, "no": 0})),
    **{f"dates as {form}": csv(date_format=form) for form in ("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y")},
    **{
        packing: saved_by(lambda table, path: table.to_csv(path, index=False), f"t.csv.{packing}")
        for packing in ("gz", "bz2", "xz", "zip")
    },
    "zst": saved_by(write_zstd, "t.csv.zst"),
    "parquet": saved_by(pd.DataFrame.to_parquet, "t.parquet"),
    "parquet parts": saved_by(write_parts, "parts"),
    "excel": saved_by(lambda table, path: table.to_excel(path, index=False, startrow=2, startcol=1), "t.xlsx"),
    "rds": saved_by(lambda table, path: rdata.write_rds(path, for_r(table)), "t.rds"),
    "rda": saved_by(lambda table, path: rdata.write_rda(path, {"book": for_r(table)}), "t.rda"),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_same_prices(form, motor_book, motor_model, motor_model_path, tmp_path):
    path, expected = FORMS[form](motor_book, tmp_path), motor_model.predict(motor_book)

    np.testing.assert_array_equal(motor_model.predict(glmmnet.read_table(path)), expected)

    files = {"model_path": motor_model_path, "data": {"path": path}, "output_path": tmp_path / "prices.parquet"}
    predict({**files, "sd": False})
    np.testing.assert_allclose(pd.read_parquet(tmp_path / "prices.parquet")["mean"], expected, rtol=1e-12)

    # The same encoded rows and target make the same fit.
    dataset = file_dataset(path, "claims", **motor_model.roles())
    schema = type(motor_model.schema_).learn(dataset.table, motor_model, ["claims"])
    assert schema == motor_model.schema_
    np.testing.assert_array_equal(motor_model.predict(dataset.table), expected)
    np.testing.assert_array_equal(dataset.table["claims"], motor_book["claims"])
