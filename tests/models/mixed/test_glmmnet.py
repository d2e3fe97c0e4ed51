import logging
import os
import random

import numpy as np
import pandas as pd
import properscoring
import pytest
import torch
from sklearn.metrics import mean_poisson_deviance

from glmmnet import GLMM, FitWarning, GLMMNet, InputError, load
from glmmnet.datasets.friedman import simulate_friedman
from glmmnet.datasets.public import bemtpl97, fremotor_panel
from glmmnet.workflows.building import split_tables


def crps_over_the_truths(model, data):
    train, test = split_tables(data)
    ours = model.fit(train, train["y"]).predict_distribution(test).crps(test["y"]).mean()
    truth = data.truth["mean"][data.test], np.sqrt(data.truth["dispersion"])
    return ours / properscoring.crps_gaussian(test["y"], *truth).mean()


def test_it_comes_close_to_the_true_distribution():
    data = simulate_friedman(seed=1)
    model = GLMMNet(**data.roles, random_state=0)
    assert crps_over_the_truths(model, data) < 1.04
    assert model.dispersion_ == pytest.approx(data.truth["dispersion"], rel=0.12)
    assert np.corrcoef(model.random_effects("category")["mean"], data.truth["effects"])[0, 1] > 0.98
    last = model.history_.iloc[-1]
    assert last["train/loss"] == pytest.approx(last["train/expected_nll"] + last["train/kl"])
    assert last["train/loss"] < last["validation/loss"] < model.history_["validation/loss"].iloc[0]


def test_the_papers_recipe_beats_a_linear_model_and_keeps_its_prior():
    data = simulate_friedman(n_train=2500, n_levels=30, seed=2)
    model = GLMMNet(recipe="paper", prior_sd=0.1, learning_rate=0.005, max_epochs=80, **data.roles, random_state=0)
    assert crps_over_the_truths(model, data) < crps_over_the_truths(GLMM(**data.roles), data)
    assert model.group_sd_["category"] == pytest.approx(0.1)


def test_the_papers_recipe_stops_early_and_counts_the_kl_once():
    data = simulate_friedman(n_train=200, n_test=50, n_levels=10)
    model = GLMMNet(recipe="paper", prior_sd=0.1, learning_rate=0.02, patience=5, **data.roles, random_state=0)
    history = model.fit(data.table, data.table["y"]).history_
    best = history["validation/loss"].argmin()
    assert len(history) == best + 6
    effects = model.random_effects("category")
    posterior = torch.distributions.Normal(*torch.tensor(effects[["mean", "sd"]].to_numpy()).T)
    kl = torch.distributions.kl_divergence(posterior, torch.distributions.Normal(0.0, 0.1)).sum()
    assert history["train/kl"].iloc[best] == pytest.approx(float(kl) / 200, rel=1e-5)


def test_on_pure_noise_it_stays_flat():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(3000, 12))).add_prefix("x")
    prices = GLMMNet(family="poisson", random_state=0).fit(table, rng.poisson(0.2, 3000)).predict(table)
    assert prices.std() / prices.mean() < 0.08


@pytest.mark.parametrize("source", [bemtpl97, pytest.param(fremotor_panel, marks=pytest.mark.slow)])
def test_it_beats_the_linear_model_on_real_portfolios(public_data, source):
    data = source()
    train, test = split_tables(data)
    net, line = (
        kind(family="poisson", **data.roles, random_state=0).fit(train, train[data.target]) for kind in (GLMMNet, GLMM)
    )
    ours, linear = (mean_poisson_deviance(test[data.target], model.predict(test)) for model in (net, line))
    assert ours < 0.999 * linear
    assert net.predict(train).sum() == pytest.approx(train[data.target].sum(), rel=0.005)


@pytest.mark.parametrize("n_rows", [3, 39])
def test_a_table_too_small_for_folds_is_priced_by_the_tables_alone(n_rows, tmp_path):
    table = pd.DataFrame({"x": np.linspace(0, 1, n_rows), "zone": np.arange(n_rows) % 2})
    y = np.round(10 * np.exp(2 * table["x"].to_numpy()))
    with pytest.warns(FitWarning, match="too small for folds"):
        one, other = (GLMMNet(family="poisson", groups=["zone"], max_epochs=k).fit(table, y) for k in (1, 20))
    one.save(tmp_path / "model.glmmnet")
    np.testing.assert_allclose(load(tmp_path / "model.glmmnet").predict(table), other.predict(table), rtol=0.01)
    np.testing.assert_allclose(one.predict(table), y, rtol=0.25)


def test_fitting_writes_nothing_and_leaves_global_state_alone(tmp_path, monkeypatch, capfd):
    def state():
        generators = torch.get_rng_state().tolist(), np.random.get_state()[1].tolist(), random.getstate()
        flags = torch.get_num_threads(), torch.get_default_dtype(), torch.is_grad_enabled()
        return generators, flags, dict(os.environ), logging.getLogger("pytorch_lightning").level

    monkeypatch.chdir(tmp_path)
    data, before = simulate_friedman(n_train=100, n_test=1), state()
    GLMMNet(**data.roles, max_epochs=2).fit(data.table, data.table["y"])
    assert state() == before
    assert not list(tmp_path.iterdir())
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"recipe": "papr"}, "Did you mean 'paper'"),
        ({"patience": 3}, "patience has no meaning under recipe='ensemble'"),
        ({"hidden": 32}, "list of layer sizes"),
        ({"hidden": [32, 0]}, "size in hidden"),
        ({"learning_rate": -1}, "learning_rate must be a number above 0"),
        ({"n_members": 1}, "n_members must be a whole number of at least 2"),
    ],
)
def test_bad_settings_are_named(settings, message):
    data = simulate_friedman(n_train=20, n_test=1)
    with pytest.raises(InputError, match=message):
        GLMMNet(**data.roles, **settings).fit(data.table, data.table["y"])


@pytest.mark.slow
def test_a_fine_shape_in_a_large_table_is_learned_and_noise_is_not():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.random((21_000, 3)), columns=["a", "b", "c"])
    truth, noise = np.cos(16 * table["a"] * table["b"]) * np.sin(7 * table["c"]), rng.normal(0, 0.3, len(table))
    assert GLMMNet(random_state=0).fit(table, noise).predict(table).std() < 0.02
    default, brief = (
        np.mean((GLMMNet(max_epochs=epochs, random_state=0).fit(table, truth + noise).predict(table) - truth) ** 2)
        for epochs in (None, 7)
    )
    assert default < min(0.7 * brief, 0.3 * truth.var())
