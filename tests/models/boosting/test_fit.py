"""Awkward data, bad settings and damaged files."""

import hashlib

import numpy as np
import pandas as pd
import pytest

import glmmnet
from glmmnet import BoostedMixture, FitWarning, InputError
from glmmnet.models import model_file

RNG = np.random.default_rng(0)
X = pd.DataFrame({"x": RNG.normal(size=300), "kind": RNG.choice(list("abc"), 300), "size": RNG.integers(2, 5, 300)})
RISK = np.exp(0.8 * X["x"] + (X["kind"] == "b"))
COST, COUNT = pd.Series(RNG.gamma(3, 200 * RISK), name="cost"), pd.Series(RNG.poisson(RISK), name="n")
PARETO = {"family": "pareto", "threshold": 1e7}


def fit(y, rows=X, **settings):
    return BoostedMixture(features=["x", "kind"], random_state=0, **settings).fit(rows, y)


@pytest.mark.parametrize(
    ("y", "roles", "expected"),
    [
        (COST, {}, "gamma gamma gamma"),
        (COST.round() * (COUNT > 0), {}, "zero gamma gamma gamma"),
        (COST * (COUNT > 0), {"exposure": "size"}, "zero tweedie"),
        (COST - 500, {}, "gaussian gaussian gaussian"),
        (COUNT, {"exposure": "size"}, "zero negative_binomial"),
        (COUNT / X["size"], {"weights": "size"}, "zero poisson"),
        (COUNT > 0, {}, "bernoulli"),
        (COUNT.clip(upper=2), {"trials": "size"}, "binomial binomial"),
    ],
)
@pytest.mark.filterwarnings("ignore::glmmnet.FitWarning")
def test_default_experts_suit_the_target(y, roles, expected):
    model = fit(y, **roles, tolerance=1e-2)
    assert [name.split("(")[1][:-1] for name in model.class_names_] == expected.split()
    assert np.isfinite(model.predict_distribution(X).log_prob(y)).all()


@pytest.mark.parametrize("family", ["gamma", "lognormal", "gaussian", "inverse_gaussian"])
def test_tied_claims_hold_a_class_at_the_floor(family):
    y = COST.mask(X.index % 2 == 0, 1204.0)
    with pytest.warns(FitWarning, match=r"tied values \(near 1204\)"):
        model = fit(y, experts=[family] * 3, start=[1203, 1205], means="constant")
    assert model.predict_distribution(X).log_prob(y).max() < 2
    assert model.classes()["share"].iloc[1] == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize(
    "settings",
    [{"experts": ["gamma", PARETO]}, {"experts": ["gamma", "zero"]}, {"experts": ["gamma"] * 2, "start": [1e9]}],
)
def test_an_emptied_class_is_reported_and_costs_nothing(settings, tmp_path):
    with pytest.warns(FitWarning, match=r"class 2 \(\w+\) was emptied"):
        fit(COST, **settings).save(tmp_path / "m.glmmnet")
    model = glmmnet.load(tmp_path / "m.glmmnet")
    assert model.class_probabilities(X).mean().tolist() == model.classes()["share"].tolist() == [1, 0]
    np.testing.assert_allclose(model.predict(X), fit(COST, experts=["gamma"]).predict(X), rtol=0.01)


def test_beside_the_zero_expert_a_gaussian_takes_no_zeros():
    y = (np.log(COST) - 6) * (X.index % 4 > 0)
    model = fit(y, experts=["zero", "gaussian"], mixing="constant")
    assert model.classes()["share"].iloc[0] == pytest.approx(0.25)
    np.testing.assert_array_equal(model.class_probabilities(X, y).iloc[:, 0], y == 0)


def test_a_row_that_no_expert_supports_is_named():
    with pytest.raises(InputError, match=r"'cost'.*gamma needs above 0; pareto needs.*row 17 \(0\)"):
        fit(COST.mask(X.index == 17, 0.0), experts=["gamma", PARETO])


def test_a_level_without_claims_is_reported_by_a_linear_part():
    with pytest.warns(FitWarning, match="cannot pin down kind=c"):
        fit(COUNT * (X["kind"] != "c"), experts=["poisson"], means="linear")


def test_a_mean_that_rests_on_the_unseen_tail_is_reported():
    y = pd.Series(100 * ((np.arange(300) + 0.5) / 300) ** (-1 / 1.02))
    with pytest.warns(FitWarning, match="times the actual ones"):
        model = fit(y, experts=[{"family": "pareto", "threshold": 100}])
    assert model.predict(X).mean() > 1.5 * y.mean()


def test_running_out_of_iterations_is_reported():
    with pytest.warns(FitWarning, match="Raise max_steps"):
        assert not fit(COUNT, max_steps=1).converged_


@pytest.mark.parametrize("rows", [2, 7])
@pytest.mark.filterwarnings("ignore::glmmnet.FitWarning")
def test_tiny_tables_are_priced_at_their_mean(rows):
    model = fit(COST[:rows], X[:rows], groups=["size"])
    np.testing.assert_allclose(model.predict(X), COST[:rows].mean(), rtol=0.01)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"mixing": "boost"}, "Did you mean 'boosted'"),
        ({"means": ["linear"] * 2}, "2 kinds for 3 experts"),
        ({"start": [100]}, "3 experts need 2"),
        ({"start": "kmeans"}, "start cannot be"),
        ({"dispersion": "pooled"}, "dispersion cannot be"),
        ({"n_members": 6}, "n_members must be"),
        ({"learning_rate": 0}, "learning_rate must be"),
        ({"random_splits": "no"}, "true or false"),
        ({"experts": ["gamma"], "exposure": "size"}, "gamma family cannot use exposure"),
        ({"experts": ["gamma", "gaussian"], "offset": "size"}, "different scales"),
        ({"truncation": ("size", None)}, "cannot use truncation"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        fit(COST, **settings)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("boosted") / "model.glmmnet"
    model = fit(COUNT, experts=["zero", "poisson"], mixing="linear", groups=["size"], boosting="uncorrelated")
    model.save(path)
    return model, path


def test_a_saved_model_opens_whole(saved):
    model, path = saved
    opened = glmmnet.load(path)
    np.testing.assert_array_equal(opened.predict(X), model.predict(X))
    assert list(opened.tables()) == ["Classes", "Feature importance", "Coefficients"]
    for title, table in model.tables().items():
        pd.testing.assert_frame_equal(opened.tables()[title], table)


@pytest.mark.parametrize(
    ("old", "new", "digest_too"),
    [
        ("leaf_value=", "leaf_value=1", False),
        ("left_child=", "left_child=9", True),
        ("split_feature=", "split_feature=9", True),
        ("end of trees", "", True),
    ],
)
def test_damaged_trees_are_refused(saved, tmp_path, old, new, digest_too):
    content = model_file.read(saved[1])
    (forest,) = content["state"]["parts"]["forests"]["means"]
    forest["trees"] = model_file.LongText(forest["trees"].replace(old, new, 1))
    if digest_too:
        forest["sha256"] = hashlib.sha256(forest["trees"].encode()).hexdigest()
    model_file.write(tmp_path / "damaged.glmmnet", content)
    with pytest.raises(InputError, match="is damaged"):
        glmmnet.load(tmp_path / "damaged.glmmnet")
