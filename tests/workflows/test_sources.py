import pandas as pd
import pytest

from glmmnet import InputError
from glmmnet.tables.values import as_labels
from glmmnet.workflows.sources import file_dataset


@pytest.fixture
def file(tmp_path):
    def file(name, text):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return file


def test_test_rows_are_read_as_the_training_rows_were(file):
    training = file("a.csv", "zone,band,fleet,day,y\n007,1.10,1,2024-01-31,1\n7,x,0,2024-02-01,0\n")
    test = file("b.csv", "Y;Zone;band;fleet;day;more\n2;NA;1.10;yes;31/12/2024;z\n")
    dataset = file_dataset(training, "y", test, groups=["zone"])
    assert dataset.test.tolist() == [False, False, True]
    assert dataset.table.loc["2 of b.csv"].tolist() == ["NA", "1.10", 1, pd.Timestamp("2024-12-31"), 2]


def test_a_level_is_the_same_in_two_formats(file, tmp_path):
    pd.DataFrame({"zone": [1000.0, 2000.0], "y": [1, 2]}).to_parquet(tmp_path / "a.parquet")
    dataset = file_dataset(tmp_path / "a.parquet", "y", file("b.csv", "zone,y\n1000,1\nB2,1\n"), groups=["zone"])
    assert as_labels(dataset.table["zone"])[0].tolist() == [0, 1, 0, 2]


def test_faults_of_the_test_file_name_it(file):
    training = file("a.csv", "x,y\n1,1\n2,0\n")
    with pytest.raises(InputError, match=r"b\.csv.*row 3 \('old'\)"):
        file_dataset(training, "y", file("b.csv", "x,y\n1,1\nold,1\n"))
    with pytest.raises(InputError, match=r"b\.csv.*no column 'x'"):
        file_dataset(training, "y", file("b.csv", "z,y\n1,1\n"))


def test_only_the_columns_in_use_can_stop_a_run(file):
    path = file("a.csv", "x,note,day,y\n" + "1,5,03/04/2024,1\n" * 5 + "2,see file,03/04/2024,0\n")
    assert file_dataset(path, "y", features=["x"]).table["note"].iloc[-1] == "see file"
    with pytest.raises(InputError, match=r"row 7 .*data\.categories=\[note\]"):
        file_dataset(path, "y", day_first=True)
    table = file_dataset(path, "y", categories=["note", "x"], day_first=True).table
    assert list(table["x"].cat.categories) == ["1", "2"]


def test_training_errors_name_the_row_of_the_file(command, file):
    path = file("a.csv", "Title\n\nx,expo,y\n" + "1,1,0\n2,1,1\n" * 3 + "\n3,0,1\n")
    settings = ["data.target=y", "data.exposure=expo", "data.split=none", "model=glmm", "model.family=poisson"]
    status, _, errors = command("train", f"data.path={path}", *settings)
    assert status == 1
    assert "must be positive where there are claims: row 11 (0)" in errors
