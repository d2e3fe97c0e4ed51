import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from glmmnet.distributions.censoring import Intervals, log_interval
from glmmnet.distributions.family import Volume
from glmmnet.distributions.registry import make_family


def tensor(*values):
    return torch.tensor(values, dtype=torch.float64)


def interval(name, low, high, **parameters):
    parameters = {key: tensor(value) for key, value in parameters.items()}
    return float(log_interval(make_family(name), tensor(low), tensor(high), parameters))


@given(st.floats(0, 60), st.floats(0.01, 60), st.floats(0.1, 3))
def test_an_amount_matches_scipy(low, width, dispersion):
    oracle = stats.gamma(1 / dispersion, scale=10 * dispersion)
    expected = math.log(
        oracle.sf(low) - oracle.sf(low + width) if low > 10 else oracle.cdf(low + width) - oracle.cdf(low)
    )
    assert interval("gamma", low, low + width, mean=10, dispersion=dispersion) == pytest.approx(expected, abs=1e-7)


@given(st.integers(0, 30), st.integers(0, 10), st.floats(0.1, 20))
def test_both_ends_of_a_count_belong_to_the_interval(low, width, rate):
    expected = math.log(stats.poisson.pmf(np.arange(low, low + width + 1), rate).sum())
    assert interval("poisson", low, low + width, rate=rate) == pytest.approx(expected, abs=1e-8)


def test_a_far_limit_keeps_its_precision():
    assert interval("lognormal", math.exp(20), math.inf, mean=0, dispersion=1) == pytest.approx(stats.norm.logsf(20))


@pytest.mark.parametrize(("low", "chance"), [(-math.inf, 0.85), (0, 0.85), (1e-9, 0.15)])
def test_the_mass_at_zero_counts_only_from_zero(low, chance):
    found = interval("zi_lognormal", low, 1, mean=0, dispersion=1, inflation=0.7)
    assert found == pytest.approx(math.log(chance))


def test_repeated_rows_are_held_once_and_come_back_in_order():
    low, high, exposure = tensor(2, 0, 2, 0, 2, 0), tensor(math.inf, 0, 2, 0, math.inf, 0), tensor(1, 1, 1, 1, 1, 2)
    intervals, family = Intervals.of(low, high, Volume(exposure)), make_family("poisson")
    expected = np.where(low == high, stats.poisson.logpmf(low, exposure), stats.poisson.logsf(1, exposure))
    assert (len(intervals.low), intervals.n_exact) == (4, 3)
    for rows in (torch.arange(6), torch.tensor([4, 5]), torch.tensor([0])):
        some = intervals.take(rows)
        found = some.log_chance(family, lambda volume: family.parameters(tensor(0)[None], {}, volume))
        np.testing.assert_allclose(found[0, some.index], expected[rows.numpy()])
