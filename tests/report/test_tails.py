import numpy as np
import pandas as pd
import pytest
from scipy import stats

from glmmnet.errors import InputError
from glmmnet.report.tails import hill_estimates, tail_plots

LOSSES = stats.pareto(1.5, scale=100).rvs(3000, random_state=0).round(-1)


def test_hill_estimates_are_scipys_maximum_likelihood_even_with_ties_and_zeros():
    estimates = hill_estimates(np.r_[LOSSES, np.zeros(50)])
    for threshold in estimates.index[[0, 20, -15]]:
        above = LOSSES[threshold < LOSSES]
        assert estimates.loc[threshold, "survival"] == len(above) / len(LOSSES)
        assert estimates.loc[threshold, "tail_index"] == pytest.approx(
            stats.pareto.fit(above, floc=0, fscale=threshold)[0]
        )


def test_the_marked_tail_falls_at_the_fitted_index():
    survival, hill = tail_plots(LOSSES, threshold=505).axes
    (x0, y0), (x1, y1) = np.log(survival.lines[1].get_xydata())
    assert (y1 - y0) / (x1 - x0) == pytest.approx(-1.5, abs=0.2)
    assert np.median(hill.lines[0].get_ydata()) == pytest.approx(1.5, abs=0.2)


@pytest.mark.parametrize(
    ("losses", "threshold", "message"),
    [
        (LOSSES, 1e9, "threshold must be"),
        (np.zeros(40), None, "distinct positive losses"),
        (pd.Series([1.0, np.nan], name="cost"), None, "'cost' cannot be blank: row 1"),
        (np.ones((3, 2)), None, "one column"),
    ],
)
def test_bad_input_is_refused(losses, threshold, message):
    with pytest.raises(InputError, match=message):
        tail_plots(losses, threshold)
