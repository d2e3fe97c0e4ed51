import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import glmmnet
from glmmnet import InputError

STORED = Path(__file__).parent / "stored"
pytestmark = pytest.mark.filterwarnings("ignore::glmmnet.FitWarning")


@pytest.mark.parametrize("suffix", [None, ".json", ".xlsx"])
def test_the_tables_give_the_models_prices(model, renewals, suffix, tmp_path):
    tariff = model.tariff()
    if suffix:
        tariff.save(tmp_path / f"motor{suffix}")
        tariff = glmmnet.read_tariff(tmp_path / f"motor{suffix}")
    np.testing.assert_allclose(tariff.predict(renewals), model.predict(renewals), rtol=1e-11)
    assert {"007", "7", "=1+1", "(blank)", "(new)", "((new))"} <= set(tariff.tables["make"].index)
    assert list(tariff.tables["region/zone"].index.names) == ["region", "zone"]


def test_the_base_policy_pays_the_base_rate(model, book, renewals):
    usual = model.tariff()
    assert usual.tables["cover"]["factor"][book.groupby("cover")["expo"].sum().idxmax()] == 1
    assert usual.tables["make"]["volume"]["007"] == pytest.approx(book["expo"][book["make"] == "007"].sum())
    tariff = model.tariff(base={"make": "O'Brien", "age": 40, "zone": 1007, "start": "2021-01-01"})
    policy = pd.DataFrame([tariff.base]).assign(expo=1, shift=0)
    assert (tariff.base["region"], tariff.tables["make"]["factor"]["O'Brien"]) == ("r1", 1)
    assert model.predict(policy)[0] == pytest.approx(tariff.base_rate)
    np.testing.assert_allclose(tariff.factors(policy), 1)
    np.testing.assert_allclose(tariff.predict(renewals), usual.predict(renewals), rtol=1e-12)
    with pytest.raises(InputError, match="Did you mean 'high'"):
        model.tariff(base={"cover": "hihg"})


def test_a_line_is_a_factor_for_each_unit_with_its_wald_interval(book):
    model = glmmnet.GLMM(family="poisson", features=["age"], exposure="expo").fit(book, book["claims"])
    estimate, error, _ = model.coefficients().loc["age"]
    row = model.tariff().tables["age"].loc["for each further 1"]
    np.testing.assert_allclose(np.log(row[:3]), estimate + error * np.array([0, -1.959964, 1.959964]), rtol=1e-6)


def test_factors_changed_in_python_are_used_and_checked(model, renewals):
    tariff, before = model.tariff(), model.predict(renewals)
    tariff.tables["make"].loc["007", "factor"] *= 2
    np.testing.assert_allclose(tariff.predict(renewals), before * np.where(renewals["make"] == "007", 2, 1))
    tariff.tables["make"].loc["7", "factor"] = -1
    with pytest.raises(InputError, match=r"'make' must be positive: row 7"):
        tariff.predict(renewals)


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"family": "gaussian"}, "identity"),
        ({"family": "poisson", "groups": ["broker"], "slopes": {"broker": ["age"]}}, "slopes"),
        ({"family": "zi_poisson", "zero_features": ["age"]}, "chance of zero"),
    ],
)
def test_prices_that_are_no_product_point_to_distil(book, settings, reason):
    with pytest.raises(InputError, match=f"{reason}.*distil"):
        glmmnet.GLMM(features=["age"], **settings).fit(book, book["claims"]).tariff()


@pytest.mark.parametrize("family", ["gamma", "lognormal", "zi_poisson", "tweedie"])
def test_other_families_and_updated_models(book, family):
    y = book["claims"] + (0.5 + book["expo"]) * (family in ("gamma", "lognormal"))
    prior = {"zone": glmmnet.priors.StudentT()}
    model = glmmnet.GLMM(family=family, features=["age", "cover"], groups=["zone"], prior=prior).fit(
        book[:900], y[:900]
    )
    later = book[900:1200].assign(zone=book["zone"] + 9)
    model.update(later, y[900:1200])
    rows = book.assign(zone=book["zone"] + 20)
    np.testing.assert_allclose(model.tariff().predict(rows), model.predict(rows), rtol=1e-10)


def test_distilled_tables_follow_a_network_and_keep_its_total(book, tmp_path):
    roles = {"features": ["age", "cover", "make", "value"], "groups": ["zone"], "exposure": "expo"}
    network = glmmnet.GLMMNet(family="poisson", random_state=0, max_epochs=10, **roles).fit(book, book["claims"])
    with pytest.raises(InputError, match="distil"):
        network.tariff()
    glmmnet.distil(network, book.drop(columns="claims")).save(tmp_path / "simple.glmmnet")
    simple = glmmnet.load(tmp_path / "simple.glmmnet")
    theirs, ours = network.predict(book), simple.tariff().predict(book)
    kept = 1 - np.var(np.log(theirs / ours)) / np.var(np.log(theirs / book["expo"]))
    assert simple.fidelity_ == pytest.approx(kept)
    assert kept > 0.98
    assert ours.sum() == pytest.approx(theirs.sum())
    np.testing.assert_allclose(simple.predict_distribution(book).variance(), ours, rtol=0.01)


def test_the_commands(command, model, renewals):
    model.save("model.glmmnet")
    renewals.to_csv("renewals.csv", index=False)
    assert command("tariff", "model_path=model.glmmnet", "output_path=motor.xlsx", "base.make=007")[0] == 0
    assert command("tariff", "model_path=motor.xlsx", "output_path=motor.sql", "table=my book")[0] == 0
    assert 'FROM "my book"' in Path("motor.sql").read_text(encoding="utf-8")
    pricing = ("predict", "model_path=motor.xlsx", "data.path=renewals.csv", "output_path=prices.parquet")
    assert command(*pricing)[0] == 0
    prices = pd.read_parquet("prices.parquet")
    assert list(prices.columns) == [*renewals.columns, "mean", "flags"]
    np.testing.assert_allclose(prices["mean"], model.predict(renewals), rtol=1e-9)
    assert (prices["flags"][0], prices["flags"][16].split("; ")[-1]) == ("age: blank", "broker: new")
    for measure in ("sd=true", "quantiles=[0.9]"):
        status, _, errors = command(*pricing, measure)
        assert (status, "needs a distribution" in errors) == (1, True)


def test_the_command_distils_a_model_without_tables(command, book):
    settings = {"family": "poisson", "features": ["age"], "groups": ["broker"], "slopes": {"broker": ["age"]}}
    glmmnet.GLMM(**settings).fit(book, book["claims"]).save("model.glmmnet")
    book.to_csv("policies.csv", index=False)
    status, _, errors = command("tariff", "model_path=model.glmmnet", "output_path=motor.json")
    assert (status, "data.path" in errors) == (1, True)
    _, out, _ = command("tariff", "model_path=model.glmmnet", "output_path=motor.json", "data.path=policies.csv")
    assert "distilled" in out
    assert set(glmmnet.read_tariff("motor.json").tables) == {"age", "broker"}


@pytest.mark.parametrize(
    "path", sorted(STORED.glob("*/*.json")) + sorted(STORED.glob("*/*.xlsx")), ids=lambda at: at.name
)
def test_stored_tariffs_keep_their_prices(path):
    rows = pd.read_parquet(path.with_suffix(".parquet"))
    np.testing.assert_allclose(glmmnet.read_tariff(path).predict(rows), rows["price"], rtol=1e-11)


def test_pricing_with_a_tariff_imports_no_torch(tmp_path):
    stored = STORED / "version-1" / "GAMM"
    arguments = ["predict", f"model_path={stored}.xlsx", f"data.path={stored}.parquet", f"output_path={tmp_path}/a.csv"]
    code = f"import sys, glmmnet.cli as c; assert not c.main({arguments!r}); print(*sys.modules)"
    words = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "glmmnet.tariff.tariff" in words
    assert not {"torch", "sklearn", "scipy"} & set(words)


def test_foreign_damaged_and_newer_files(tmp_path):
    content, path = json.loads((STORED / "version-1" / "GLMM.json").read_bytes()), tmp_path / "motor.json"
    cases = {"[1]": "not a glmmnet tariff", "{": "damaged", json.dumps(content | {"version": 99}): "newer glmmnet"}
    for text, message in cases.items():
        path.write_text(text)
        with pytest.raises(InputError, match=message):
            glmmnet.read_tariff(path)
