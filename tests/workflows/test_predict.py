import numpy as np
import pandas as pd
import pytest
from scipy import stats

import glmmnet
from glmmnet.tables.files import delimited
from glmmnet.workflows import predict as workflow
from glmmnet.workflows.prices import price_table


@pytest.fixture
def predict(command, motor_model_path, motor_book, tmp_path):
    motor_book.to_csv(tmp_path / "book.csv", index=False)

    def predict(*settings, path="book.csv", output="prices.csv"):
        return command(
            "predict", f"model_path={motor_model_path}", f"data.path={path}", f"output_path={output}", *settings
        )

    return predict


def test_the_measures_are_those_of_the_distribution():
    table = pd.DataFrame({"expo": [1.0, 2.0, 1.0], "y": [3, 8, 1]}, index=[7, 7, 5])
    model = glmmnet.GLMM(family="poisson", exposure="expo").fit(table, table["y"])
    prices, counts = price_table(model, table, quantiles=[0.9], cte=0, limits=[2]), stats.poisson([3, 6, 3])
    assert prices.index.tolist() == [7, 7, 5]
    expected = {
        "mean": counts.mean(),
        "sd": counts.std(),
        "quantile_0.9": counts.ppf(0.9),
        "cte_0": counts.mean(),
        "limited_mean_2": counts.sf(0) + counts.sf(1),
    }
    assert list(prices) == ["expo", "y", *expected, "flags"]
    np.testing.assert_allclose(prices[list(expected)].T, list(expected.values()), rtol=1e-4)


def test_no_input_column_is_lost(motor_model, motor_book):
    prices = price_table(motor_model, motor_book.assign(mean=1, input_mean=2, SD=3))
    assert prices[["input_input_mean", "input_mean", "input_SD"]].iloc[0].tolist() == [1, 2, 3]
    np.testing.assert_array_equal(prices["mean"], motor_model.predict(motor_book))


def test_several_responses_and_classes(motor_book):
    experts = {"claims": ["poisson"] * 2, "value": ["gamma"] * 2}
    model = glmmnet.MixedLRMoE(experts=experts, features=["discount"], gate="linear", random_state=0)
    prices = price_table(model.fit(motor_book, motor_book[["claims", "value"]]), motor_book)
    np.testing.assert_array_equal(prices[["mean_claims", "mean_value"]], model.predict(motor_book))
    assert prices.filter(like="probability_").shape[1] == 2
    np.testing.assert_allclose(prices.filter(like="probability_").sum(axis=1), 1)


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".xlsx"])
def test_chunks_give_the_rows_in_order(predict, motor_model, motor_book, monkeypatch, suffix):
    monkeypatch.setattr(delimited, "CHUNK_LENGTH", 4000)
    monkeypatch.setattr(workflow, "ROWS_AT_A_TIME", 50)
    status, said, _ = predict("quantiles=[0.5,0.995]", output=f"prices{suffix}")
    assert status == 0
    assert "240 rows" in said
    assert "age: blank in 6" in said
    prices = glmmnet.read_table(f"prices{suffix}")
    pd.testing.assert_frame_equal(prices[motor_book.columns], motor_book)
    np.testing.assert_allclose(prices["mean"], motor_model.predict(motor_book), rtol=1e-12)
    np.testing.assert_array_equal(
        prices["quantile_0.995"], motor_model.predict_distribution(motor_book).quantile(0.995)
    )


def test_the_schema_of_training_rules_and_other_columns_are_copied(predict, motor_model, motor_book, tmp_path):
    # Left to itself, this file's zone would be numbers with a blank, and its age would be labels.
    (tmp_path / "few.csv").write_text(
        "ref,zone,age,value,discount,fleet,start,expo,note\n"
        "1.10,7,040,9000,0,F,2021-01-01,1,03/04/2024\n"
        "1.1,NA,040,9000,0,F,2021-01-01,1,=A1\n"
        "1e5,8,040,9000,0,F,2021-01-01,1,NA\n"
    )
    assert predict(path="few.csv")[0] == 0
    prices = pd.read_csv("prices.csv", dtype={"ref": str}, keep_default_na=False)
    row = {"age": 40, "value": 9000, "discount": 0, "fleet": "no", "start": "2021-01-01", "expo": 1}
    np.testing.assert_allclose(prices["mean"], motor_model.predict(pd.DataFrame({"zone": ["7", "NA", "8"], **row})))
    assert prices["ref"].tolist() == ["1.10", "1.1", "1e5"]
    assert prices["note"].tolist() == ["03/04/2024", "'=A1", "NA"]
    assert prices["flags"].tolist() == ["", "", "zone: new"]


@pytest.mark.parametrize("first", ["1.234", "1234"])
def test_a_late_chunk_can_change_how_the_file_is_read(predict, motor_model, motor_book, monkeypatch, first):
    monkeypatch.setattr(delimited, "CHUNK_LENGTH", 2000)
    book = motor_book.assign(age=40, discount=0, expo=1)
    book.assign(value=[first] * 239 + ["0,5"]).to_csv("late.csv", sep=";", index=False)
    assert "240 rows" in predict(path="late.csv", output="prices.parquet")[1]
    expected = motor_model.predict(book.assign(value=[1234] * 239 + [0.5]))
    np.testing.assert_allclose(pd.read_parquet("prices.parquet")["mean"], expected)


def test_a_priori_and_loaded_premiums(predict, motor_model, motor_book):
    assert predict("a_priori=true", "loadings=[0.1]", "sd=false")[0] == 0
    prices, new = glmmnet.read_table("prices.csv"), motor_model.predict_distribution(motor_book.assign(zone="unseen"))
    assert prices["zone"].tolist() == motor_book["zone"].tolist()
    np.testing.assert_allclose(prices["sd_loaded_0.1"], new.mean() + 0.1 * np.sqrt(new.variance()))


def test_a_bad_row_late_in_the_file_leaves_the_earlier_prices(predict, motor_book, monkeypatch, tmp_path):
    monkeypatch.setattr(workflow, "ROWS_AT_A_TIME", 100)
    motor_book.assign(expo=motor_book["expo"].mask(motor_book.index == 230)).to_csv("bad.csv", index=False)
    (tmp_path / "prices.csv").write_text("earlier")
    status, _, errors = predict(path="bad.csv")
    assert status == 1
    assert "cannot be blank: row 232" in errors
    assert (tmp_path / "prices.csv").read_text() == "earlier"
    assert {path.name for path in tmp_path.iterdir()} == {"book.csv", "bad.csv", "prices.csv"}


def test_no_input_is_written_over(predict, motor_book, motor_model_path, tmp_path):
    (tmp_path / "link.csv").hardlink_to(tmp_path / "book.csv")
    (tmp_path / "parts").mkdir()
    motor_book.to_parquet("parts/0.parquet")
    for files in (
        {"output": "parts/../book.csv"},
        {"output": "link.csv"},
        {"output": motor_model_path},
        {"path": "parts", "output": "parts/1.parquet"},
    ):
        status, _, errors = predict(**files)
        assert status == 1
        assert "would write over" in errors


@pytest.mark.parametrize(
    ("setting", "message"),
    [("quantiles=[99.5]", "below 1"), ("data.shet=a", "Did you mean 'sheet'"), ("sd=2", "true or false")],
)
def test_bad_settings(predict, setting, message):
    status, _, errors = predict(setting)
    assert status == 1
    assert message in errors
