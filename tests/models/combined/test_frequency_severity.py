"""FrequencySeverity on a portfolio whose true prices are known."""

import copy
import doctest
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import glmmnet
from glmmnet import GAMM, GLMM, FrequencySeverity, InputError
from glmmnet.models.base import NoTables
from glmmnet.models.combined import frequency_severity

pytestmark = pytest.mark.filterwarnings("ignore::glmmnet.FitWarning")
ROLES = {"features": ["age", "fuel"], "groups": ["zone"], "exposure": "expo"}


def portfolio(n=4000):
    """No policy in the zone "quiet", or with the fuel "steam", has a claim."""
    rng = np.random.default_rng(0)
    zone, age, fuel = rng.integers(30, size=n), rng.uniform(18, 80, n), rng.choice(["diesel", "petrol"], n)
    policies = pd.DataFrame({"policy": [f"{at:05}" for at in range(n)], "age": age.round(), "fuel": fuel})
    policies = policies.assign(zone=[f"z{code}" for code in zone], expo=rng.uniform(0.2, 1, n))
    rate = policies["expo"] * np.exp(0.5 - age / 40 + rng.normal(0, 0.3, 30)[zone])
    size = 1000 * np.exp(age / 100 + 0.4 * (fuel == "diesel") + rng.normal(0, 0.2, 30)[zone])
    counts = rng.poisson(rate) * (np.arange(n) >= 6)
    policies.loc[:2, "zone"], policies.loc[3:5, "fuel"] = "quiet", "steam"
    owner = np.arange(n).repeat(counts)
    claims = pd.DataFrame({"policy": policies["policy"].to_numpy()[owner], "amount": rng.gamma(2, size[owner] / 2)})
    return policies.assign(n=counts, amount=np.bincount(owner, claims["amount"], n)), claims, (rate * size).to_numpy()


TABLE, CLAIMS, TRUTH = portfolio()
POLICIES, Y = TABLE.drop(columns=["n", "amount"]), TABLE["amount"]
CLAIMED = TABLE.index[TABLE["n"] > 0][0]
ODD = POLICIES[:8].assign(age=[18, None, 40, 200, 17.5, 80, 30, 30], zone=["quiet", "new", None, *["z1"] * 5])
ODD.loc[6:7, "fuel"] = [None, "gas"]


def linear(**settings):
    parts = {"frequency": GLMM(family="poisson"), "severity": GLMM(family="gamma")}
    return FrequencySeverity(**parts | ROLES | {"counts": "n"} | settings)


@pytest.fixture(scope="module")
def model():
    with warnings.catch_warnings(action="ignore"):
        return FrequencySeverity(**ROLES, counts="n", cap=5000).fit(TABLE, Y)


def test_the_example_in_the_docstring_runs():
    assert doctest.testmod(frequency_severity) == (0, 7)


def test_prices_are_near_the_truth_and_need_no_count(model):
    prices = model.predict(POLICIES)
    one_size = model.frequency_.predict(POLICIES) * CLAIMS["amount"].mean()
    assert np.mean(np.log(prices / TRUTH) ** 2) < np.mean(np.log(one_size / TRUTH) ** 2) / 2
    assert prices.sum() == pytest.approx(Y.sum(), rel=0.02)
    np.testing.assert_array_equal(model.predict_distribution(TABLE).mean(), prices)


def test_the_parts_are_those_fitted_by_hand():
    claimed = TABLE[TABLE["n"] > 0]
    average = (claimed["amount"] / claimed["n"]).clip(upper=3000)
    severity = GLMM(family="gamma", **ROLES | {"exposure": None}, weights="n").fit(claimed, average)
    loading = Y.sum() / (average @ claimed["n"])
    expected = GLMM(family="poisson", **ROLES).fit(TABLE, TABLE["n"]).predict(ODD) * severity.predict(ODD) * loading
    model = linear(cap=3000).fit(TABLE, Y)
    assert model.loading_ == pytest.approx(loading)
    np.testing.assert_allclose(model.predict(ODD), expected, rtol=1e-9)
    assert model.severity.features is None


def test_single_claims_give_the_prices_of_their_totals_and_are_capped_one_by_one():
    plain, shuffled = {"groups": None, "counts": None}, CLAIMS.sample(frac=1, random_state=0)
    single = linear(**plain).fit(POLICIES, "amount", claims=shuffled, key="policy")
    np.testing.assert_allclose(single.predict(TABLE), linear(groups=None).fit(TABLE, Y).predict(TABLE), atol=1e-3)
    capped = linear(cap=3000).fit(TABLE, "amount", claims=shuffled, key="policy")
    assert capped.loading_ == pytest.approx(Y.sum() / CLAIMS["amount"].clip(upper=3000).sum())


def test_a_key_may_have_two_columns():
    def split(table):
        return table.assign(policy=table["policy"].str[:-1], year=table["policy"].str[-1].astype(int))

    model = linear().fit(split(TABLE), "amount", claims=split(CLAIMS).astype({"year": float}), key=["policy", "year"])
    assert model.experience_["paid claims"] == len(CLAIMS)


def test_the_count_the_cost_the_key_and_the_other_parts_roles_are_not_features():
    frequency = GLMM(family="poisson", exposure="expo", groups=["zone"])
    model = FrequencySeverity(frequency=frequency, severity=GLMM(family="gamma", weights="n"), counts="n")
    model.fit(TABLE, "amount", claims=CLAIMS, key="policy")
    assert model.severity_.roles()["features"] == model.frequency_.roles()["features"] == ["age", "fuel"]
    assert (model.severity_.effect_groups, model.roles()["exposure"]) == ([], "expo")


def test_nil_claims_and_policies_without_exposure_change_nothing():
    nil = pd.concat([CLAIMS, pd.DataFrame({"policy": ["00000", CLAIMS["policy"][0]], "amount": 0.0})])
    more = pd.concat([TABLE[:3].assign(expo=0.0, policy=list("abc")), TABLE], ignore_index=True)
    expected = linear().fit(TABLE, "amount", claims=CLAIMS, key="policy").predict(POLICIES)
    model = linear(counts=None).fit(more, "amount", claims=nil, key="policy")
    np.testing.assert_allclose(model.predict(more), np.r_[0, 0, 0, expected])
    assert "leaves out 2 closed at nil" in model.tariff().notes[0]
    more.loc[4, "n"] = 2
    np.testing.assert_allclose(linear().fit(more, more["amount"]).predict(ODD), linear().fit(TABLE, Y).predict(ODD))


def changed(table, row, **cells):
    table = table.astype(dict.fromkeys(cells, object))
    table.loc[row, list(cells)] = list(cells.values())
    return table


@pytest.mark.parametrize(
    ("table", "claims", "settings", "message"),
    [
        (changed(TABLE, 2, amount=10), None, {}, "'amount' has a cost where 'n' has no claim: row 2 "),
        (changed(TABLE, 2, n=0.5), None, {}, "'n'.*whole.*row 2 "),
        (changed(TABLE, 2, n=None), None, {}, r"'n'.*row 2 \(blank"),
        (changed(TABLE, CLAIMED, expo=0), None, {}, f"'expo'.*where there is a claim: row {CLAIMED} "),
        (TABLE.assign(amount=0), None, {}, "No claim has a cost"),
        (TABLE, None, {"counts": None}, "needs each policy's number of claims"),
        (TABLE, None, {"features": ["age", "n"]}, "count 'n' is also listed under features"),
        (TABLE, None, {"cap": 0}, "cap must be a number above 0"),
        (TABLE, None, {"severity": "gamma"}, "severity must be one of glmmnet's estimators"),
        (TABLE, None, {"severity": GLMM(family="gamma", weights="expo")}, "cannot use other weights"),
        (TABLE, None, {"severity": GLMM(family="gama")}, "In the severity: .*Did you mean 'gamma'"),
        (TABLE, changed(CLAIMS, 7, policy="x"), {}, "table of claims: Column 'policy' matches no policy: row 7 "),
        (TABLE, changed(CLAIMS, 7, amount=-1), {}, "table of claims: .*negative: row 7 "),
        (changed(TABLE, 1, policy="00000"), CLAIMS, {}, "repeated.*row 0 .*row 1 "),
        (changed(TABLE, 1, policy=None), CLAIMS, {}, "key, so it cannot be blank: row 1 "),
        (changed(TABLE, 2, n=1), CLAIMS, {}, "'n' differs.*row 2 "),
    ],
)
def test_bad_input_is_named_and_leaves_the_model_as_it_was(table, claims, settings, message):
    model = linear(**settings)
    before, given = dict(vars(model)), {} if claims is None else {"claims": claims, "key": "policy"}
    with pytest.raises(InputError, match=message):
        model.fit(table, "amount" if given else table["amount"], **given)
    assert vars(model) == before


@pytest.mark.parametrize(
    "parts",
    [
        {},
        {"frequency": GAMM(family="poisson", interactions=[("age", "fuel")])},
        {
            "frequency": None,
            "severity": GAMM(
                family="gamma", bands={"age": [18, 33.5, 60]}, fixed={"fuel": {"gas": 2, "diesel": 1, "petrol": 1}}
            ),
        },
        {"severity": GLMM(family="lognormal", features=["fuel", "zone"], offset="index")},
        {"groups": ["region", "zone"]},
    ],
)
def test_the_tariff_gives_the_prices(parts, tmp_path):
    table, rows = (
        own.assign(region=own["zone"].str[-1], index=own["expo"] / 9) for own in (TABLE, pd.concat([ODD, POLICIES]))
    )
    model = linear(cap=4000, **parts).fit(table, Y)
    tariff = model.tariff(base={"fuel": "petrol"})
    assert tariff.tables["fuel"].loc["petrol", "factor"] == pytest.approx(1)
    assert f"loading of {model.loading_ - 1:.2%}" in tariff.notes[0]
    for name in ("tariff.json", "tariff.xlsx"):
        tariff.save(tmp_path / name)
        np.testing.assert_allclose(glmmnet.read_tariff(tmp_path / name).predict(rows), model.predict(rows), rtol=1e-9)


def test_a_part_without_tables_points_to_distil():
    model = linear(severity=GLMM(family="gamma", link="sqrt")).fit(TABLE, Y)
    with pytest.raises(NoTables, match=r"its severity.*distil"):
        model.tariff()
    assert model.relativities() is None
    simple = glmmnet.distil(model, POLICIES)
    assert simple.fidelity_ > 0.98
    assert simple.predict(POLICIES).sum() == pytest.approx(model.predict(POLICIES).sum())


def test_relativities_are_the_ratios_of_prices(model):
    factors = model.relativities()
    prices = model.predict(POLICIES.iloc[[10] * len(factors)].assign(zone=factors.index))
    assert "quiet" not in model.severity_.random_effects().index
    np.testing.assert_allclose(prices / factors["mean"], prices[0] / factors["mean"].iloc[0], rtol=1e-9)
    assert ((factors["lower"] < factors["mean"]) & (factors["mean"] < factors["upper"])).all()


def test_an_update_moves_each_part_by_its_own_evidence(model):
    rows, original = POLICIES[6:16].assign(zone="z1"), model.predict(POLICIES)
    large = copy.copy(model).update(
        rows.assign(n=1), "amount", claims=rows[["policy"]].assign(amount=9e9), key="policy"
    )
    at_cap = copy.copy(model).update(rows.assign(n=1), [5000] * 10)
    none = copy.copy(model).update(rows.assign(n=0), "amount", claims=CLAIMS[:0], key="policy")
    np.testing.assert_allclose(large.predict(rows), at_cap.predict(rows))
    assert (large.severity_.predict(rows) > model.severity_.predict(rows)).all()
    assert (none.frequency_.predict(rows) < model.frequency_.predict(rows)).all()
    np.testing.assert_array_equal(none.severity_.predict(rows), model.severity_.predict(rows))
    np.testing.assert_array_equal(model.predict(POLICIES), original)


def test_a_mixture_and_a_network_serve_as_parts(tmp_path):
    severity = glmmnet.MixedLRMoE(
        experts=["lognormal", "gamma"], features=["age"], groups=[], gate="linear", solver="ecm"
    )
    model = linear(frequency=glmmnet.GLMMNet(family="poisson", max_epochs=3), severity=severity, random_state=0)
    model.fit(TABLE[:800], Y[:800], glmmnet.Runtime(trainer={"gradient_clip_val": 1.0}))
    assert any("In the severity: It cannot use weights" in said for said in model.warnings_)
    model.save(tmp_path / "model.glmmnet")
    forecast = glmmnet.load(tmp_path / "model.glmmnet").predict_distribution(POLICIES[:5])
    np.testing.assert_allclose(forecast.limited_mean(np.inf), model.predict(POLICIES[:5]), rtol=1e-5)


FILES = ["data.path=policies.csv", "data.claims_path=claims.csv", "data.key=policy", "data.target=amount"]
FILES += ["data.exposure=expo", "data.groups=[zone]"]


def test_the_commands_go_from_two_files_to_a_tariff(command):
    policies = POLICIES.assign(expo=POLICIES["expo"].where((TABLE["n"] > 0) | (TABLE.index % 100 > 0), 0))
    policies.to_csv("policies.csv", index=False)
    CLAIMS.to_csv("claims.csv", index=False)
    parts = ["model/frequency=gamm", "model/severity=glmm", "model.severity.family=inverse_gaussian", "model.cap=6000"]
    status, _, errors = command("train", "model=frequency_severity", *parts, *FILES, "output_dir=a")
    assert status == 0, errors
    model, test = glmmnet.load("a/model.glmmnet"), pd.read_csv("a/predictions.csv", dtype={"policy": str})
    assert (type(model.severity_), model.severity_.family_.name) == (GLMM, "inverse_gaussian")
    assert model.roles()["features"] == ["age", "fuel"]
    np.testing.assert_allclose(test["amount"], TABLE.set_index("policy")["amount"][test["policy"]])
    assert model.experience_["paid claims"] == (~CLAIMS["policy"].isin(test["policy"])).sum()
    assert {"crps", "nll", "deviance", "gini"} <= json.loads(Path("a/metrics.json").read_text())["test"].keys()
    assert "age (frequency)" in Path("a/report.html").read_text(encoding="utf-8")

    assert command("train", "--config-name", "a/config.yaml", "output_dir=b", "report=false")[0] == 0
    np.testing.assert_array_equal(glmmnet.load("b/model.glmmnet").predict(ODD), model.predict(ODD))

    status, _, errors = command("update", "model_path=a/model.glmmnet", *FILES[:3], "output_path=new.glmmnet")
    assert status == 0, errors
    expected = model.update(policies, "amount", claims=CLAIMS, key="policy").predict(POLICIES)
    POLICIES.to_csv("renewals.csv", index=False)
    assert command("tariff", "model_path=new.glmmnet", "output_path=motor.json")[0] == 0
    for pricer in ("new.glmmnet", "motor.json"):
        assert command("predict", f"model_path={pricer}", "data.path=renewals.csv", "output_path=prices.csv")[0] == 0
        np.testing.assert_allclose(pd.read_csv("prices.csv")["mean"], expected, rtol=1e-7)


def test_another_model_gets_the_totals_and_a_test_file_its_own_claims(command):
    POLICIES[:3000].to_csv("policies.csv", index=False)
    POLICIES[3000:].to_csv("later.csv", index=False)
    CLAIMS.to_csv("claims.csv", index=False)
    tweedie = ["train", "model=glmm", "model.family=tweedie", "model.power=1.5", *FILES, "report=false", "output_dir=a"]
    status, _, errors = command(*tweedie)
    assert status != 0
    assert f"matches no policy: row {(CLAIMS['policy'] < '03000').sum() + 2} " in errors
    assert command(*tweedie, "data.test_path=later.csv")[0] == 0
    assert glmmnet.load("a/model.glmmnet").roles()["features"] == ["age", "fuel"]
    np.testing.assert_allclose(pd.read_csv("a/predictions.csv")["amount"], Y[3000:])


def test_the_belgian_costs_need_no_further_setting(command, public_data):
    status, out, _ = command("train", "model=frequency_severity", "data=belgian_costs", "--cfg", "job")
    assert status == 0
    assert "counts: nclaims" in out
