"""The blend: its mixture, its weights and its members."""

import doctest
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import integrate

import glmmnet
from glmmnet import GAMM, GLMM, Blend, FitWarning, InputError
from glmmnet.models.combined import blend
from glmmnet.models.combined.blend_weights import MOST_FITTED, PULL, Evidence, splits
from glmmnet.workflows.train import train

pytestmark = pytest.mark.filterwarnings("error::glmmnet.FitWarning")


def portfolio(n, shape=3.0):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"age": rng.integers(18, 80, n), "zone": rng.integers(20, size=n)})
    truth = 100 * np.exp((table["age"] - 50) ** 2 / 700 + rng.normal(0, 0.3, 20)[table["zone"]])
    return table, (truth * rng.gamma(shape, 1 / shape, n)).rename("cost")


X, Y = portfolio(900)


@pytest.fixture(scope="module")
def model():
    return Blend(models=[GLMM(), GAMM()], family="gamma", groups=["zone"], random_state=0).fit(X, Y)


@dataclass(kw_only=True, repr=False, eq=False)
class Broken(GLMM):
    least_rows: float = np.inf

    def _fit(self, training):
        if len(training.rows) < self.least_rows:
            raise RuntimeError("out of order")
        super()._fit(training)


def test_the_member_that_is_right_gets_most_weight_but_not_all(model):
    assert model.weights_.sum() == pytest.approx(1)
    assert 0.8 < model.weights_["GAMM"] < 0.995


def test_weights_are_the_optimum_that_a_grid_finds():
    rng = np.random.default_rng(0)
    errors, grid = rng.normal(size=400) + rng.normal(0, [[0.1], [0.3]], (2, 400)), np.linspace(0.001, 0.999, 999)
    weights, prior = np.column_stack([grid, 1 - grid]), PULL * np.log(grid * (1 - grid))
    squares = ((weights @ errors) ** 2).sum(1) / 2 / (errors**2).mean(1).min()
    assert Evidence(errors, errors**2).weights()[0] == pytest.approx(grid[(prior - squares).argmax()], abs=2e-3)
    likelihood = np.log(weights @ np.exp(-(errors**2))).sum(1)
    found = Evidence(errors * np.nan, errors**2).weights()[0]
    assert found == pytest.approx(grid[(prior + likelihood).argmax()], abs=2e-3)


@pytest.mark.parametrize("n_rows", [600, 30_000, 400_000])
def test_no_row_is_judged_by_a_fit_that_saw_it(n_rows):
    for fitted, judged in splits(n_rows, 0):
        assert not np.intersect1d(fitted, judged).size and 0 < len(fitted) <= MOST_FITTED and len(judged) >= 200


def test_the_distribution_is_the_mixture_of_the_members():
    model = Blend(models=[GLMM(family="lognormal"), GAMM(family="gaussian")], groups=["zone"], random_state=0)
    with pytest.warns(FitWarning, match="too small for folds"):
        forecast = model.fit(X[:300], Y[:300]).predict_distribution(X[:3])
    assert model.weights_.tolist() == [0.5, 0.5]
    own = [member.predict_distribution(X[:3]) for member in model.models_.values()]
    np.testing.assert_allclose(forecast.cdf(150), np.mean([at.cdf(150) for at in own], 0))
    np.testing.assert_allclose(np.exp(forecast.log_prob(150)), np.mean([np.exp(at.log_prob(150)) for at in own], 0))
    means = np.array([at.mean() for at in own])
    np.testing.assert_allclose(forecast.mean(), means.mean(0))
    np.testing.assert_allclose(forecast.variance(), np.mean([at.variance() for at in own], 0) + means.var(0))
    np.testing.assert_allclose(forecast.cdf(forecast.quantile(0.9)), 0.9, atol=1e-6)
    grid, many = np.linspace(-2000, 8000, 20_001), model.predict_distribution(X.iloc[[0] * 20_001])
    crps = integrate.trapezoid((many.cdf(grid) - np.heaviside(grid - 150, 0.5)) ** 2, grid)
    assert forecast.crps(150)[0] == pytest.approx(crps, rel=5e-3)


def test_prices_total_the_claims_though_the_members_own_do_not():
    y = Y * np.exp((X["age"] - 18) ** 2 / 1500)
    with pytest.warns(FitWarning, match="times the actual ones"):
        model = Blend(models=[GLMM()], family="gamma", features=["age"]).fit(X, y)
    assert model.models_["GLMM"].predict(X).sum() != pytest.approx(y.sum(), rel=0.02)
    assert model.predict(X).sum() == pytest.approx(y.sum(), rel=1e-9)


def test_censored_rows_are_weighed_by_likelihood_and_not_rebalanced():
    table = X.assign(limit=400.0)
    model = Blend(models=["glmm", "gamm"], family="gamma", features=["age"], policy_limit="limit", random_state=0)
    prices = model.fit(table, Y.clip(upper=400)).predict(table)
    assert model.weights_["GAMM"] > 0.8
    assert prices.sum() == pytest.approx(Y.sum(), rel=0.02) and prices.sum() > 1.04 * Y.clip(upper=400).sum()


def test_effects_lie_between_the_members(model):
    for summary in ("random_effects", "relativities"):
        own = np.array([getattr(member, summary)("zone")["mean"] for member in model.models_.values()])
        found = getattr(model, summary)("zone")
        np.testing.assert_allclose(found["mean"], model.weights_.to_numpy() @ own)
        assert ((found["lower"] < found["mean"]) & (found["mean"] < found["upper"])).all()


def test_it_distils_into_a_tariff(model):
    simple = glmmnet.distil(model, X)
    assert simple.fidelity_ > 0.99
    np.testing.assert_allclose(simple.tariff().predict(X), model.predict(X), rtol=0.05)


def test_roles_may_come_from_the_members_and_a_file_keeps_them(tmp_path):
    members = [GLMM(family="gamma", groups=["zone"], prior_sd=sd) for sd in (1e-3, 0.3)]
    model = Blend(models=members, random_state=0).fit(X, Y)
    assert model.weights_["GLMM 2"] > 0.6 and not hasattr(members[0], "schema_")
    model.save(tmp_path / "model.glmmnet")
    opened = glmmnet.load(tmp_path / "model.glmmnet")
    assert opened.roles()["groups"] == ["zone"] and opened.models[0].prior_sd == 1e-3
    np.testing.assert_array_equal(opened.predict(X), model.predict(X))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"models": [Broken(groups=["zone"]), Broken()]}, "same roles.*groups"),
        ({"models": [Broken(features=["age"])], "features": ["zone"]}, "same roles.*the Blend itself"),
        ({"models": [Broken(family="poisson"), Broken(family="gamma")]}, "same target.*counts.*amounts"),
        ({"models": [Broken(), "ClusterWeightedModel"], "groups": ["zone"]}, "cannot use groups"),
        ({"models": []}, "at least one"),
        ({"models": [Broken(), "gam"]}, "gamm"),
        ({"models": [Broken(), len]}, "one of glmmnet's estimators"),
    ],
)
def test_members_that_disagree_are_refused_before_any_is_fitted(settings, message):
    with pytest.raises(InputError, match=message):
        Blend(**settings).fit(X, Y)


def test_members_that_were_fitted_to_other_targets_are_refused():
    with pytest.raises(InputError, match=r"same target.*cost.*fee"):
        Blend(models=[GLMM().fit(X, Y), GLMM().fit(X, Y.rename("fee"))]).fit(X, Y)


def test_a_member_that_fails_is_left_out_with_a_warning():
    with pytest.warns(FitWarning, match="Broken failed, and is left out.*out of order"):
        model = Blend(models=[Broken(), GLMM()]).fit(X, Y)
    assert model.weights_.to_dict() == {"GLMM": 1}
    np.testing.assert_allclose(model.predict(X), GLMM().fit(X, Y).predict(X))
    with pytest.warns(FitWarning, match="could not be fitted to a part of the rows"):
        assert Blend(models=[Broken(least_rows=900), GAMM()]).fit(X, Y).weights_.tolist() == [0.5, 0.5]
    with pytest.raises(RuntimeError, match="out of order"):
        Blend(models=[Broken(), Broken()]).fit(X, Y)


def test_a_runs_config_gives_the_same_model_and_the_commands_take_it(command):
    X.assign(cost=Y)[:800].to_csv("a.csv", index=False)
    members = "model.models=[glmm,{_target_:glmmnet.GLMMBoost,monotone:{age:increasing}}]"
    data = ["data.path=a.csv", "data.target=cost", "data.groups=[zone]", "report=false"]
    status, _, errors = command("train", "model=blend", members, "model.family=gamma", *data, "output_dir=a")
    assert status == 0, errors
    train(yaml.safe_load(Path("a/config.yaml").read_text()) | {"output_dir": "b"})
    first, second = (glmmnet.load(f"{folder}/model.glmmnet") for folder in "ab")
    np.testing.assert_array_equal(first.predict(X), second.predict(X))
    assert second.models_["GLMMBoost"].monotone == {"age": "increasing"}
    for name, output in (("update", "new.glmmnet"), ("tariff", "tariff.json")):
        status, _, errors = command(name, "model_path=a/model.glmmnet", "data.path=a.csv", f"output_path={output}")
        assert status == 0, errors
    assert glmmnet.load("new.glmmnet").random_effects()["n_rows"].sum() == first.n_rows_ + 800


def test_the_docstrings_example_runs():
    result = doctest.testmod(blend)
    assert result.attempted and not result.failed
