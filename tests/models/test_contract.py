"""What every estimator promises, on one small portfolio."""

import copy
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import glmmnet
from glmmnet import InputError
from glmmnet.models.registry import ESTIMATORS
from glmmnet.workflows.config_files import group_options

pytestmark = pytest.mark.filterwarnings("ignore::glmmnet.FitWarning")
QUICK = {"GLMMNet": {"max_epochs": 15}, "EntityEmbeddingNet": {"max_epochs": 15}}
QUICK["Blend"] = {"models": ["gamm", glmmnet.GLMMNet(**QUICK["GLMMNet"]), "glmmboost"]}
QUICK["FrequencySeverity"] = {"counts": "events"}  # To it the target is a cost, and that of up to 3 events.


def portfolio(n=600):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"age": rng.uniform(18, 80, n), "fuel": rng.choice(["diesel", "petrol", "gas"], n)})
    table = table.assign(zone=[f"z{code}" for code in rng.integers(40, size=n)], expo=rng.uniform(0.3, 1, n))
    effects = table["zone"].map({f"z{code}": effect for code, effect in enumerate(rng.normal(0, 0.4, 40))})
    claims = rng.poisson(table["expo"] * np.exp(2 - table["age"] / 25 + effects))
    return table.assign(claims=claims, events=claims.clip(1, 3))


TABLE = portfolio()
X, Y = TABLE.drop(columns="claims"), TABLE["claims"]


def unfitted(name, **settings):
    estimator = getattr(glmmnet, name)
    roles = {"features": ["age", "fuel"], "exposure": "expo"}
    roles |= {} if "groups" in estimator.refused_roles else {"groups": ["zone"]}
    return estimator(
        **estimator.arguments_for_family("poisson") | roles | QUICK.get(name, {}) | settings, random_state=0
    )


@pytest.fixture(scope="module")
def models():
    with warnings.catch_warnings(action="ignore"):
        return {name: unfitted(name).fit(X, Y) for name in ESTIMATORS}


@pytest.fixture(params=ESTIMATORS)
def name(request):
    return request.param


@pytest.fixture
def model(models, name):
    return models[name]


def test_prices_follow_the_risk_and_add_up(model):
    prices = model.predict(X)
    assert prices.sum() == pytest.approx(Y.sum(), rel=0.08)
    assert np.corrcoef(prices, TABLE["expo"] * np.exp(-TABLE["age"] / 25))[0, 1] > 0.6


def test_the_predictive_distribution_agrees_with_its_own_probabilities(model, name):
    if name == "FrequencySeverity":
        pytest.skip("its totals are not counts; tests/distributions/test_compound.py integrates their density")
    forecast, y, counts = model.predict_distribution(X[:25]), Y[:25].to_numpy(), np.arange(150.0)[:, None]
    chances = np.exp([forecast.log_prob(count) for count in counts[:, 0]])
    mean, cdf = (counts * chances).sum(0), chances.cumsum(0)
    expected = {
        "total": (np.ones(25), cdf[-1]),
        "predict": (model.predict(X[:25]), mean),
        "variance": (forecast.variance(), ((counts - mean) ** 2 * chances).sum(0)),
        "cdf": (forecast.cdf(2), cdf[2]),
        "quantile": (forecast.quantile(0.9), (cdf < 0.9).sum(0)),
        "crps": (forecast.crps(y), ((cdf - (counts >= y)) ** 2).sum(0)),
        "limited_mean": (forecast.limited_mean(2), (np.minimum(counts, 2) * chances).sum(0)),
        "cte": (forecast.cte(0.9), (counts * np.diff(cdf.clip(min=0.9), axis=0, prepend=0.9)).sum(0) / 0.1),
    }
    for what, (found, summed) in expected.items():
        np.testing.assert_allclose(found, summed, rtol=1e-4, err_msg=what)
    draws = forecast.sample(2000, random_state=0)
    assert draws.shape == (2000, 25)
    assert draws.mean() == pytest.approx(mean.mean(), rel=0.05)


def test_a_clone_with_the_same_seed_gives_the_same_prices(model):
    twin = clone(model)
    with pytest.raises(NotFittedError):
        twin.predict(X)
    np.testing.assert_array_equal(twin.fit(TABLE, Y).predict(X), model.predict(X))


def test_one_row_alone_with_its_columns_reordered_gets_its_batch_price(model):
    assert model.predict(X.iloc[[17], ::-1]) == pytest.approx(model.predict(TABLE)[17], rel=1e-9)


def test_new_and_blank_values_are_priced(model):
    odd = X[:3].assign(zone=["new", None, "z1"], fuel=["steam", "gas", None], age=[30, None, 500])
    prices = model.predict(odd)
    assert (np.isfinite(prices) & (prices >= 0)).all()


def test_it_pickles(model):
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X), model.predict(X))


def test_saved_models_give_the_same_prices_in_a_new_process(models, tmp_path):
    X.to_parquet(tmp_path / "rows.parquet")
    for name, model in models.items():
        model.save(tmp_path / f"{name}.glmmnet")
    code = (
        "import glmmnet, numpy, pathlib\n"
        "for path in pathlib.Path(folder).glob('*.glmmnet'):\n"
        "    prices = glmmnet.load(path).predict_distribution(glmmnet.read_table(f'{folder}/rows.parquet'))\n"
        "    numpy.save(path.with_suffix('.npy'), [prices.mean(), prices.cdf(1)])"
    )
    subprocess.run([sys.executable, "-c", f"folder = {str(tmp_path)!r}\n{code}"], check=True)
    for name, model in models.items():
        expected = [model.predict(X), model.predict_distribution(X).cdf(1)]
        np.testing.assert_allclose(np.load(tmp_path / f"{name}.npy"), expected, rtol=1e-10, err_msg=name)


def test_a_saved_model_opens_whole(model, tmp_path):
    model.save(tmp_path / "model.glmmnet")
    opened = glmmnet.load(tmp_path / "model.glmmnet")
    assert (type(opened), opened.group_sd_) == (type(model), model.group_sd_)
    # A blend's members are estimators, which are equal only to themselves.
    assert repr(opened.get_params()) == repr(model.get_params())
    assert opened.tables().keys() == model.tables().keys()
    for title, table in model.tables().items():
        pd.testing.assert_frame_equal(opened.tables()[title], table)
    pd.testing.assert_frame_equal(opened.class_probabilities(X), model.class_probabilities(X))
    assert {key for key in vars(model) if key.endswith("_")} <= set(dir(opened))


def test_claims_raise_a_levels_price_and_no_other(model):
    bad_year = X[:6].assign(zone=["z1"] * 3 + ["new"] * 3)
    if not model.effect_groups:
        with pytest.raises(InputError, match="no random effects"):
            model.update(bad_year, [6] * 6)
        return
    updated, theirs = copy.deepcopy(model).update(bad_year, [6] * 6), X["zone"] == "z1"
    assert updated.predict(bad_year).sum() > model.predict(bad_year).sum()
    np.testing.assert_allclose(updated.predict(X[~theirs]), model.predict(X[~theirs]), rtol=1e-9)
    effects = updated.random_effects("zone")
    assert {"mean", "sd", "lower", "upper", "n_rows"} <= set(effects.columns)
    assert effects.loc[["z1", "new"], "n_rows"].tolist() == [theirs.sum() + 3, 3]


def test_it_works_in_a_cross_validated_pipeline(name):
    pipeline = make_pipeline(FunctionTransformer(), unfitted(name))
    scores = cross_val_score(pipeline, X, Y, cv=2, scoring="neg_mean_poisson_deviance", error_score="raise")
    flat = -2 * np.mean(Y * np.log(Y.clip(lower=1e-9) / Y.mean()))
    assert (scores > flat).all()


def test_a_grid_search_finds_the_better_setting():
    search = GridSearchCV(unfitted("GLMM"), {"prior_sd": [1e-4, 0.4]}, cv=2, scoring="neg_mean_poisson_deviance")
    assert search.fit(X, Y).best_params_ == {"prior_sd": 0.4}


def changed(column, value):
    table = TABLE.astype({column: object if isinstance(value, str) else float})
    table.loc[41, column] = value
    return table


@pytest.mark.parametrize(
    ("table", "settings", "message"),
    [
        (TABLE.rename(columns={"age": "agee"}), {}, "no column 'age'.*Did you mean 'agee'"),
        (changed("claims", -1), {}, "'claims'.*row 41"),
        (changed("claims", 0.5), {}, "'claims'.*row 41"),
        (changed("claims", np.nan), {}, "'claims'.*row 41"),
        (changed("expo", 0), {}, "'expo'.*positive.*row 41"),
        (changed("age", np.inf), {}, "'age'.*infinite.*row 41"),
        (changed("age", "old"), {}, "'age'.*row 41"),
        (TABLE[:0], {}, "empty"),
        (TABLE, {"features": ["age", "claims"]}, "target 'claims'"),
        (TABLE, {"trials": "claims"}, "trials"),
    ],
)
def test_bad_input_is_named_before_training(name, table, settings, message):
    if name == "FrequencySeverity" and (table["claims"] == 0.5).any():
        pytest.skip("a cost need not be whole")
    with pytest.raises(InputError, match=message):
        unfitted(name, **settings).fit(table, table["claims"])


def test_pricing_needs_the_exposure(model):
    with pytest.raises(InputError, match="no column 'expo'"):
        model.predict(X.drop(columns="expo"))


@pytest.mark.parametrize("option", group_options("model"))
def test_every_model_trains_and_prices_from_a_file(command, option):
    TABLE.to_csv("policies.csv", index=False)
    roles = ["data.features=[age,fuel]", "data.exposure=expo", *["data.groups=[zone]"] * (option != "cluster_weighted")]
    settings = {"mixed_lrmoe": [], "boosted_mixture": [], "zip_credibility": []}.get(option, ["model.family=poisson"])
    settings = ["model.counts=events"] if option == "frequency_severity" else settings
    settings += ["model.max_epochs=5"] * option.startswith(("glmmnet", "entity"))
    status, _, errors = command(
        "train", f"model={option}", "data.path=policies.csv", "data.target=claims", *roles, *settings, "output_dir=a"
    )
    assert status == 0, errors
    assert command("predict", "model_path=a/model.glmmnet", "data.path=policies.csv", "output_path=prices.csv")[0] == 0
    np.testing.assert_allclose(pd.read_csv("prices.csv")["mean"], glmmnet.load("a/model.glmmnet").predict(X))


@pytest.mark.parametrize("option", group_options("model"))
def test_every_model_runs_on_a_public_data_set_as_it_is(command, public_data, option):
    quick = ["model.max_epochs=5"] * option.startswith(("glmmnet", "entity"))
    quick += ["model.models=[gamm,{_target_:glmmnet.GLMMNet,max_epochs:5},glmmboost]"] * (option == "blend")
    quick += ["data.target=ClaimIM", "model.counts=FreqIM"] * (option == "frequency_severity")
    status, out, errors = command("train", f"model={option}", "data=lgpif_inland_marine", "report=false", *quick)
    assert status == 0, errors
    assert "Scores on 1,048 test rows" in out
