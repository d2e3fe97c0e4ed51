from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import glmmnet
from glmmnet.report import plots


@pytest.fixture(scope="module")
def book():
    rng, n = np.random.default_rng(0), 4000
    table = pd.DataFrame({"age": rng.integers(18, 80, n), "fuel": rng.choice(["<b>diesel", "petrol"], n), "expo": 1.0})
    table["zone"] = rng.integers(40, size=n)
    table = table.assign(long=table["zone"] % 8 / 2, lat=50 + table["zone"] // 8 / 2, now=0.5)
    rate = np.exp(-1 + 0.8 * (table["fuel"] != "petrol") * (table["age"] < 40) + table["long"] / 5)
    return table.assign(claims=rng.poisson(rate))


@pytest.fixture(scope="module")
def tables(book):
    roles = {"features": ["age", "fuel"], "groups": ["zone"], "exposure": "expo"}
    return glmmnet.GAMM(family="poisson", prior=glmmnet.priors.Spatial(), **roles).fit(book, book["claims"])


def test_dislocation_is_that_of_the_totals_by_level(tables, book):
    found = plots.Comparison.of(plots.Review(tables, book, book["claims"]), "now")
    new = pd.Series(tables.predict(book))
    by_fuel = found.dislocation("fuel")
    np.testing.assert_allclose(by_fuel["change"], new.groupby(book["fuel"]).mean() / 0.5 - 1)
    np.testing.assert_allclose(by_fuel["change_at_equal_totals"], new.groupby(book["fuel"]).mean() / new.mean() - 1)
    assert found.dislocation()["share"]["+50% or more"] == pytest.approx((new / new.mean() >= 1.5).mean())
    assert found.lorenz().gini > 5 * found.lorenz().std_error


def test_a_model_against_its_own_tariff_moves_no_one(tables, book):
    found = plots.Comparison.of(plots.Review(tables, book, book["claims"]), tables.tariff())
    assert found.dislocation()["share"]["-5% to +5%"] == 1


def test_the_page_draws_terms_the_map_and_the_comparison(tables, book, tmp_path):
    glmmnet.write_report(tables, book, book["claims"], tmp_path / "r.html", against="now")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    titles = (
        "Double lift",
        "Ordered Lorenz curve",
        "fuel: dislocation",
        "age: factor",
        "age:fuel: factor",
        "zone: relativity by place",
    )
    assert all(f'alt="{title}' in page for title in titles)
    assert "<b>diesel" not in page
    with pytest.raises(glmmnet.InputError, match=r"'now'.*blank or negative: row 3"):
        glmmnet.write_report(
            tables, book.assign(now=book["now"].mask(book.index == 3)), book["claims"], "r.html", against="now"
        )


def test_the_current_prices_are_no_feature_on_the_command_line(command, book):
    book[["age", "fuel", "claims"]].assign(now=book["age"] / 100).to_csv("book.csv", index=False)
    settings = "train", "model=glmm", "model.family=poisson", "data.path=book.csv", "data.target=claims"
    assert command(*settings, "against=now", "output_dir=a")[0] == 0
    assert glmmnet.load("a/model.glmmnet").roles()["features"] == ["age", "fuel"]
    assert command(*settings, "data.features=[age]", "against=a/model.glmmnet", "output_dir=b")[0] == 0
    assert "Against the other GLMM" in Path("b/report.html").read_text(encoding="utf-8")
    assert "Did you mean 'now'" in command(*settings, "against=noww")[2]
