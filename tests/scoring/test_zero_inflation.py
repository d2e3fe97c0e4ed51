import numpy as np
import pytest
from scipy import optimize

from glmmnet import InputError
from glmmnet.scoring.zero_inflation import boundary_p_value, zero_inflation_test


def test_matches_the_closed_form_for_a_constant_mean():
    y = np.repeat([0, 1, 2, 3], [81, 9, 7, 1])
    n, chance = len(y), np.exp(-y.mean())
    expected = (81 - n * chance) ** 2 / (n * chance * (1 - chance) - n * y.mean() * chance**2)
    assert zero_inflation_test(y, np.full(n, y.mean())).statistic == pytest.approx(expected)


def test_holds_its_level_and_is_one_sided():
    rng = np.random.default_rng(0)
    p_values = np.array([zero_inflation_test(y, np.full(400, y.mean())).p_value for y in rng.poisson(1, (600, 400))])
    assert 0.025 < (p_values < 0.05).mean() < 0.075
    too_few_zeros = rng.binomial(2, 0.5, 400)
    assert zero_inflation_test(too_few_zeros, np.full(400, too_few_zeros.mean())).p_value > 0.99


@pytest.mark.parametrize("y", [[0, 5000, 1], [3, 5000, 0], [0, 0, 0], [1, 5000, 2]])
def test_huge_means_do_not_overflow(y):
    assert np.isfinite(zero_inflation_test(y, [2000.0, 3000.0, 1.0])).all()


@pytest.mark.parametrize(("y", "mean"), [([0, 1], [1.0]), ([-1, 1], [1, 1]), ([0, 1], [np.nan, 1]), ([], [])])
def test_refuses_bad_input(y, mean):
    with pytest.raises(InputError):
        zero_inflation_test(y, mean)


def test_the_likelihood_ratio_test_has_its_size_on_poisson_samples():
    """With no features both fits have a closed form, but for one root."""
    rng, p_values = np.random.default_rng(0), []
    for y in rng.poisson(1.5, (1500, 300)):
        claims, claimed = y.sum(), (y > 0).sum()
        rate = optimize.brentq(lambda at, mean=claims / claimed: at / -np.expm1(-at) - mean, 1e-6, 20)
        zero = 1 - claimed / len(y)
        inflated = (
            (len(y) - claimed) * np.log(zero) + claimed * np.log((1 - zero) / np.expm1(rate)) + claims * np.log(rate)
        )
        gain = inflated - claims * (np.log(y.mean()) - 1) if zero > np.exp(-rate) else 0
        p_values.append(boundary_p_value(gain, 1))
    assert np.mean(np.array(p_values) < 0.1) == pytest.approx(0.1, abs=0.02)
