import numpy as np
import pandas as pd
import properscoring
import pytest
import torch
from scipy import stats
from sklearn import metrics

from glmmnet import InputError, PredictiveDistribution
from glmmnet.distributions.components import Members
from glmmnet.distributions.registry import make_family
from glmmnet.scoring.lorenz import ordered_lorenz
from glmmnet.scoring.metrics import Outcomes, metric_collection, score

RNG = np.random.default_rng(0)
MEAN = RNG.uniform(5, 9, 400)
Y, WEIGHTS, LEVELS = RNG.gamma(4, MEAN / 4), RNG.uniform(1, 3, 400), RNG.integers(7, size=400)


def forecast(family, mean, dispersion):
    parameters = {"mean": torch.tensor(mean)[None], "dispersion": torch.tensor(dispersion, dtype=torch.float64)}
    return PredictiveDistribution([Members(make_family(family), torch.zeros(1, len(mean)).double(), parameters)])


def test_scores_match_other_libraries():
    found = score(forecast("gamma", MEAN, 0.25), Y, weights=WEIGHTS, levels=LEVELS)
    gamma = stats.gamma(4, scale=MEAN / 4)
    sums = pd.DataFrame({"error": WEIGHTS * (Y - MEAN), "weight": WEIGHTS}).groupby(LEVELS).sum()
    expected = {
        "rmse": metrics.root_mean_squared_error(Y, MEAN, sample_weight=WEIGHTS),
        "mae": metrics.mean_absolute_error(Y, MEAN, sample_weight=WEIGHTS),
        "median_ae": metrics.median_absolute_error(Y, gamma.median()),
        "category_rmse": np.sqrt(np.mean((sums["error"] / sums["weight"]) ** 2)),
        "nll": -gamma.logpdf(Y).mean(),
        "deviance": metrics.mean_gamma_deviance(Y, MEAN, sample_weight=WEIGHTS),
        "predicted_over_actual": WEIGHTS @ MEAN / (WEIGHTS @ Y),
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-8)
    crps = score(forecast("gaussian", MEAN, 4.0), Y, names=["crps"])
    assert crps == pytest.approx({"crps": properscoring.crps_gaussian(Y, MEAN, 2).mean()})


def test_batches_give_the_score_of_the_whole():
    collection = metric_collection()
    for rows in (slice(0, 150), slice(150, None)):
        collection.update(Outcomes(forecast("gamma", MEAN[rows], 0.25), Y[rows], levels=LEVELS[rows]))
    whole = score(forecast("gamma", MEAN, 0.25), Y, levels=LEVELS)
    assert {name: float(value) for name, value in collection.compute().items()} == pytest.approx(whole)


def test_the_gini_index_is_that_of_all_pairs():
    ratio = (MEAN / WEIGHTS).round(1)
    pairs = WEIGHTS[:, None] * Y * np.sign(ratio - ratio[:, None])
    assert ordered_lorenz(Y, ratio * WEIGHTS, WEIGHTS).gini == pytest.approx(pairs.sum() / WEIGHTS.sum() / Y.sum())
    assert ordered_lorenz(Y, 1.3 * WEIGHTS, WEIGHTS).gini == pytest.approx(0, abs=1e-12)


def test_the_gini_standard_error_matches_the_spread_over_samples():
    rng = np.random.default_rng(1)
    curves = [ordered_lorenz(rng.poisson(rate), rate) for rate in rng.gamma(2, 0.1, (400, 1500))]
    assert np.mean([c.std_error for c in curves]) == pytest.approx(np.std([c.gini for c in curves]), rel=0.1)


def test_a_score_without_meaning_is_left_out():
    assert score(forecast("gaussian", MEAN, 1.0), np.zeros(400), names=["gini", "category_rmse"]) == {}
    with pytest.raises(InputError, match="positive total"):
        ordered_lorenz(np.zeros(3), np.ones(3))
