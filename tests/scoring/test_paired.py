import math

import numpy as np
import pytest
from scipy import stats

from glmmnet import InputError
from glmmnet.scoring.paired import diebold_mariano, wilcoxon_p_value


def test_diebold_mariano_on_independent_rows_is_the_paired_t_test():
    first, second = np.random.default_rng(0).gamma([[2.0], [2.3]], size=(2, 80))
    found, expected = diebold_mariano(first, second), stats.ttest_rel(first, second)
    assert (found.difference / found.std_error, found.p_value) == pytest.approx((expected.statistic, expected.pvalue))


def test_ten_wins_in_ten_have_the_exact_p_value():
    assert wilcoxon_p_value(np.arange(10), 2 * np.arange(10) + 1) == pytest.approx(2 / 2**10)


def test_degenerate_losses():
    assert diebold_mariano([1, 2], [1, 2]).p_value == wilcoxon_p_value([1, 2], [1, 2]) == 1
    assert math.isnan(diebold_mariano([1, math.inf], [1, 2]).p_value)
    with pytest.raises(InputError, match="same cases"):
        diebold_mariano([1, 2], [1])


def test_a_whole_weight_counts_as_that_many_rows_of_one_policyholder():
    rng = np.random.default_rng(0)
    (first, second), weights = rng.gamma(2.0, size=(2, 60)), rng.integers(1, 4, 60)
    rows = np.arange(60).repeat(weights)
    weighted, repeated = diebold_mariano(first, second, weights), diebold_mariano(first[rows], second[rows], None, rows)
    assert weighted == pytest.approx(repeated)
    assert weighted.difference == pytest.approx(np.average(first - second, weights=weights))
