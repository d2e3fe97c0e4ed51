"""What must hold for any family, predictor, effect and shape."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from glmmnet import InputError
from glmmnet.distributions.components import GaussianPredictor
from glmmnet.distributions.family import Volume
from glmmnet.distributions.predictive import PredictiveDistribution
from glmmnet.distributions.registry import FAMILIES, make_family

NAMES = [*(name for name in FAMILIES if name != "zero"), "zi_poisson", "zi_gamma"]
LEVELS = np.array([1e-6, 0.05, 0.5, 0.9, 0.9999])
pytestmark = pytest.mark.filterwarnings("ignore::glmmnet.FitWarning")


def distribution(name, eta, sd, free, size):
    family = make_family(name, threshold=2.0 if name == "pareto" else None)
    column = torch.ones(len(LEVELS), dtype=torch.float64)
    volume = Volume(**{role: column * (np.ceil(size) if role == "trials" else size) for role in family.roles})
    shapes = family.constrain(torch.tensor(free, dtype=torch.float64))
    # A loggamma's predictor is two logarithms away from the target.
    eta, sd = (eta / 4, sd / 8) if name == "loggamma" else (eta, sd)
    return PredictiveDistribution([GaussianPredictor(family, eta * column, sd**2 * column, shapes, volume)])


predictors, effects, sizes = st.floats(-4, 3), st.floats(0, 1), st.floats(0.1, 4)
free_shapes = st.lists(st.floats(-1.5, 1.5), min_size=3, max_size=3)


@pytest.mark.parametrize("name", NAMES)
@settings(max_examples=6)
@given(predictors, effects, free_shapes, sizes)
def test_the_methods_agree_with_one_another(name, eta, sd, free, size):
    d = distribution(name, eta, sd, free, size)
    y, mean = d.quantile(LEVELS), d.mean()
    assert (np.diff(y) >= 0).all()
    assert (d.cdf(y) >= LEVELS * (1 - 1e-12)).all()
    assert (d.cdf(y - 1e-3 * np.abs(y) - (1e-9 if name == "gaussian" else 1e-300)) < LEVELS).all()
    assert (d.log_prob(y) > -np.inf).all()
    limited, slack = d.limited_mean(y), 1e-7 * (np.abs(y) + 1)
    assert (limited <= np.minimum(y, mean) + slack).all() and (np.diff(limited) >= -slack[1:]).all()
    assert (d.cte(LEVELS) >= np.maximum(y, mean) * (1 - 1e-7 * np.sign(np.maximum(y, mean)))).all()
    assert (d.variance() >= 0).all()
    # The CRPS is least at the median, and moves no faster than the outcome.
    scores = d.crps(y)
    assert (scores >= scores[2] * (1 - 1e-9)).all()
    assert np.isinf(scores).all() or (np.abs(np.diff(scores)) <= np.diff(y) + 1e-9 * scores[1:]).all()


@pytest.mark.parametrize("name", ["gamma", "zi_gamma", "weibull", "burr", "lognormal"])
@settings(max_examples=5)
@given(predictors, effects, free_shapes, st.floats(-12, 12))
def test_a_change_of_currency_scales_every_amount(name, eta, sd, free, log_rate):
    before, after = (distribution(name, at, sd, free, 1.0) for at in (eta, eta + log_rate))
    rate, y = np.exp(log_rate), before.quantile(LEVELS)
    np.testing.assert_allclose(after.quantile(LEVELS), rate * y, rtol=1e-8)
    np.testing.assert_allclose(after.crps(rate * y), rate * before.crps(y), rtol=1e-5)
    np.testing.assert_allclose(after.limited_mean(rate * y), rate * before.limited_mean(y), rtol=1e-8)


@pytest.mark.parametrize("name", NAMES)
def test_a_family_is_multiplicative_only_if_its_mean_is(name):
    for link in FAMILIES[name.removeprefix("zi_")].links:
        family = make_family(name, link=link, threshold=2.0 if name == "pareto" else None)
        shapes = family.constrain(torch.tensor([-1.0 if "dispersion" in family.shape_ranges else 1.0] * 3).double())
        low, high = family.mean(family.parameters(torch.tensor([0.1, 0.6]).double(), shapes, Volume()))
        assert family.multiplicative == (float(high / low) == pytest.approx(np.exp(0.5)))


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("poison", "Did you mean 'poisson'"),
        ("zi_gaussian", "cannot be zero-inflated"),
        ({"family": "gamma", "link": "logit"}, "link of the gamma family"),
        ({"family": "gamma", "power": 1.5}, "no setting 'power'"),
        ({"family": "tweedie", "power": 2}, "above 1 and below 2"),
        ({"family": "pareto", "threshold": -1}, "above 0"),
    ],
)
def test_a_bad_family_is_explained(spec, message):
    with pytest.raises(InputError, match=message):
        make_family(spec)
