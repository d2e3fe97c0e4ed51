"""Tables as they come in Python: from other libraries, with weights apart, and with rows that have no exposure."""

import uuid
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from sklearn.base import clone
from sklearn.pipeline import Pipeline

import glmmnet
from glmmnet import GLMM, FitWarning, InputError

RNG = np.random.default_rng(0)
X = pd.DataFrame({"age": RNG.integers(18, 80, 400), "fuel": RNG.choice(["diesel", "petrol"], 400)})
X = X.assign(start=pd.Timestamp("2024-01-01") + pd.to_timedelta(X.index, "D"), years=RNG.uniform(0.2, 1, 400))
Y = pd.Series(RNG.poisson(X["years"] * X["age"] / 40), name="claims")
POISSON = GLMM(family="poisson", exposure="years")


@pytest.fixture(scope="module")
def model():
    return clone(POISSON).fit(X, Y)


@pytest.mark.parametrize("library", ["polars", "lazy", "arrow", "arrow types"])
def test_other_libraries_tables_go_by_column_name(model, library):
    stored = pa.Table.from_pandas(X.assign(start=X["start"].dt.date, fuel=X["fuel"].astype("category")))
    if library.startswith("arrow"):
        convert, y = (lambda at: at.to_pandas(types_mapper=pd.ArrowDtype)) if " " in library else pa.table, pa.array(Y)
    else:
        polars = pytest.importorskip("polars")
        convert, y = (polars.LazyFrame if library == "lazy" else polars.DataFrame), polars.Series(Y)
    fitted = clone(POISSON).fit(convert(stored), y)
    np.testing.assert_allclose(fitted.predict(convert(stored.select([3, 2, 1, 0]))), model.predict(X))


def test_an_index_that_differs_is_never_silent():
    for table, y in ((X, Y.set_axis(Y.index + 1)), (X[::-1], Y)):
        with pytest.warns(FitWarning, match="index of y differs"):
            assert clone(POISSON).fit(table, y).warnings_
    with warnings.catch_warnings(action="error"):
        GLMM(family="poisson").fit(X[["age"]].to_numpy(), Y[::-1])


def test_sample_weight_is_the_weights_role(model, tmp_path):
    pipeline, rates = Pipeline([("glm", GLMM(family="poisson"))]), Y / X["years"]
    fitted = pipeline.fit(X.drop(columns="years"), rates, glm__sample_weight=X["years"])["glm"]
    fitted.save(tmp_path / "m")
    np.testing.assert_allclose(glmmnet.load(tmp_path / "m").predict(X) * X["years"], model.predict(X), rtol=1e-5)
    assert (fitted.weights, fitted.n_features_in_) == (None, 3)
    with pytest.raises(InputError, match="one or the other"):
        GLMM(family="poisson", weights="years").fit(X, rates, sample_weight=X["years"])


def test_rows_without_exposure_cost_nothing_for_sure(model, tmp_path):
    table = X.assign(years=X["years"] * (Y > 0))
    forecast, none = model.predict_distribution(table), (Y == 0).to_numpy()
    for values in (
        forecast.mean(),
        forecast.variance(),
        forecast.quantile(0.99),
        forecast.log_prob(y=0),
        forecast.crps(0),
    ):
        assert not values[none].any()
        assert values[~none].all()
    assert not forecast.sample(5, 0)[:, none].any()
    glmmnet.write_report(model, table, Y, tmp_path / "r.html", training=(table, Y), against=np.ones(400))
    with pytest.raises(InputError, match="positive where there are claims"):
        clone(POISSON).fit(table, Y + 1)


def test_a_far_value_is_warned_of(model):
    with pytest.warns(FitWarning, match="'age' has values far outside the training range of 18 to 79, such as 999"):
        model.predict(X[:2].assign(age=[140, 999]))


def test_words_among_numbers_are_named():
    with pytest.warns(FitWarning, match="'inconnu'.*blanks"):
        clone(POISSON).fit(X.assign(age=X["age"].astype(str).mask(X.index % 4 == 0, "inconnu")), Y)


def test_columns_that_are_only_carried_arrive_unchanged(model, command):
    key = uuid.UUID(int=7)
    carried = pa.Table.from_pandas(pd.DataFrame({"month": pd.period_range("2025-01", periods=1, freq="M")}))
    more = {
        "key": pa.array([key.bytes], pa.uuid()),
        "policy": pa.array([10**20 + 1], pa.decimal128(30, 0)),
        "day": pa.array([20000], pa.date32()),
        "wait": pa.array([90], pa.duration("s")),
        "tags": pa.array([["a", "b"]]),
    }
    stored = pa.table({**X[:1].to_dict("series"), "month": carried["month"], **more})
    pq.write_table(stored, "new.parquet")
    model.save("m.glmmnet")
    for suffix in ("parquet", "csv", "xlsx"):
        assert command("predict", "model_path=m.glmmnet", "data.path=new.parquet", f"output_path=out.{suffix}")[0] == 0
    names = ["month", *more]
    assert pq.read_table("out.parquet").select(names).equals(pq.read_table("new.parquet").select(names))
    for name in ("out.csv", "out.xlsx"):
        assert glmmnet.read_table(name)[names[:3]].iloc[0].tolist() == ["2025-01", str(key), str(10**20 + 1)]
