import pickle

import numpy as np
import pandas as pd
import properscoring
import pytest
from sklearn.base import clone

import glmmnet
from glmmnet import EntityEmbeddingNet, InputError
from glmmnet.datasets.friedman import simulate_friedman
from glmmnet.workflows.building import split_tables


def portfolio(n_rows=600, seed=0):
    rng = np.random.default_rng(seed)
    towns = rng.choice([f"town {i}" for i in range(17)], n_rows)
    table = pd.DataFrame({"age": rng.normal(size=n_rows), "town": towns, "make": rng.integers(5, size=n_rows)})
    return table.assign(y=table["age"] + table["make"] + rng.normal(size=n_rows))


@pytest.fixture(scope="module")
def friedman():
    data = simulate_friedman(seed=1)
    train = split_tables(data)[0]
    return data, EntityEmbeddingNet(**data.roles, random_state=0).fit(train, train["y"])


def test_it_comes_close_to_the_true_distribution(friedman):
    data, model = friedman
    test, truth = split_tables(data)[1], (data.truth["mean"][data.test], np.sqrt(data.truth["dispersion"]))
    best = properscoring.crps_gaussian(test["y"], *truth).mean()
    assert model.predict_distribution(test).crps(test["y"]).mean() < 1.05 * best


def test_a_weak_group_is_not_lost_in_the_noise():
    data = simulate_friedman(environment=5, seed=100)
    (train, test), truth = split_tables(data), (data.truth["mean"][data.test], np.sqrt(data.truth["dispersion"]))
    forecast = EntityEmbeddingNet(**data.roles, random_state=0).fit(train, train["y"]).predict_distribution(test)
    assert forecast.crps(test["y"]).mean() < 1.025 * properscoring.crps_gaussian(test["y"], *truth).mean()


def test_the_first_axis_recovers_the_true_effects(friedman):
    data, model = friedman
    vectors = model.embeddings()
    assert vectors.shape == (100, 4)
    assert abs(np.corrcoef(vectors["embedding_1"], data.truth["effects"][vectors.index])[0, 1]) > 0.97


def test_an_unseen_level_is_priced_as_the_average_one(friedman):
    data, model = friedman
    test = split_tables(data)[1]
    errors = model.predict(test.assign(category=-5)) - data.truth["mean"][data.test]
    effects = data.truth["effects"][test["category"]]
    assert np.sqrt(np.mean((errors + effects - effects.mean()) ** 2)) < 0.3 * effects.std()


def test_rare_levels_of_pure_noise_are_not_learned():
    rng = np.random.default_rng(0)
    table, y = pd.DataFrame({"policy": np.arange(3000) % 1000}), rng.poisson(0.3, 3000)
    model = EntityEmbeddingNet(family="poisson", groups=["policy"], random_state=0).fit(table, y)
    prices, losses = model.predict(table), model.history_["validation/loss"]
    assert prices.std() / prices.mean() < 0.15
    assert losses.iloc[-1] < losses.min() + 0.02


@pytest.mark.parametrize(
    ("size", "expected"),
    [(None, {"town": 3, "make": 2}), (40, {"town": 40, "make": 40}), ({"make": 1}, {"town": 3, "make": 1})],
)
def test_sizes_follow_the_fourth_root_unless_given(size, expected):
    table = portfolio()
    model = EntityEmbeddingNet(groups=["town", "make"], embedding_size=size, recipe="paper", hidden=[8], max_epochs=1)
    assert model.fit(table, table["y"]).embedding_size_ == expected
    assert model.embeddings("make").shape == (5, expected["make"])
    assert model.embeddings("town", unseen=True).index.tolist() == [*sorted(set(table["town"])), "(unseen)"]
    with pytest.raises(InputError, match="Name one of: town, make"):
        model.embeddings()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"embedding_size": 0}, "at least 1"),
        ({"embedding_size": {"twon": 2}}, "Did you mean 'town'"),
        ({"embedding_size": 2, "groups": None}, "no group to embed"),
        ({"loss": "mse"}, "squared_error"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    table = portfolio()
    with pytest.raises(InputError, match=message):
        EntityEmbeddingNet(**{"groups": ["town"]} | settings).fit(table, table["y"])


@pytest.mark.parametrize("settings", [{"max_epochs": 40}, {"recipe": "paper", "learning_rate": 0.01, "max_epochs": 30}])
def test_squared_error_finds_the_means_and_then_the_dispersion(settings):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"level": rng.integers(5, size=2000)})
    mean = np.array([1, 1.5, 2, 3, 4])[table["level"]]
    model = EntityEmbeddingNet(family="gamma", groups=["level"], loss="squared_error", random_state=0, **settings)
    assert model.fit(table, rng.gamma(10, mean / 10)).predict(table) == pytest.approx(mean, rel=0.1)
    assert model.dispersion_ == pytest.approx(0.1, rel=0.2)


def test_the_papers_squared_error_is_what_it_stops_on():
    table = portfolio().eval("y = y / 4")
    model = EntityEmbeddingNet(groups=["make"], recipe="paper", loss="squared_error", max_epochs=3, random_state=0)
    history = model.fit(table, table["y"]).history_
    assert history["validation/loss"].to_numpy() == pytest.approx(history["validation/rmse"].to_numpy() ** 2)


@pytest.mark.parametrize("loss", ["likelihood", "squared_error"])
def test_prices_follow_the_currency(loss):
    table = portfolio().eval("y = exp(y / 4)")
    model = EntityEmbeddingNet(family="gamma", groups=["town", "make"], loss=loss, max_epochs=10, random_state=0)
    euros, cents = (clone(model).fit(table, table["y"] * unit).predict(table) for unit in (1, 100))
    assert cents == pytest.approx(100 * euros, rel=1e-3)


def test_it_is_repeatable_and_survives_saving(tmp_path):
    table = portfolio()
    model = EntityEmbeddingNet(groups=["town", "make"], embedding_size={"town": 2}, max_epochs=5, random_state=0)
    prices = model.fit(table, table["y"]).predict(table)
    model.save(tmp_path / "m.glmmnet")
    for other in (glmmnet.load(tmp_path / "m.glmmnet"), pickle.loads(pickle.dumps(model))):
        assert (other.predict(table) == prices).all()
        pd.testing.assert_frame_equal(other.embeddings("town"), model.embeddings("town"))
    assert (clone(model).fit(table, table["y"]).predict(table) == prices).all()
    assert model.predict(table.iloc[[7]]) == pytest.approx(prices[7], rel=1e-12)
