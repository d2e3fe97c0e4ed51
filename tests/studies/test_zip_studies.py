import numpy as np
import pandas as pd
import pytest
from scipy import stats

from glmmnet import Runtime
from glmmnet.datasets.zip_panel import simulate_zip_panel
from glmmnet.studies.zip import premiums
from glmmnet.studies.zip.held_out_years import FITS, LOSSES, paired_differences, year_split


def test_the_papers_optimiser_and_mcmc_agree_with_quadrature():
    table = premiums.compare_premiums(simulate_zip_panel(600), 500, 0, Runtime()).set_index("premium")
    shapes = table["variational_shape"]
    assert 0 < abs(shapes[premiums.SCORE_FUNCTION] / shapes[premiums.VARIATIONAL] - 1) < 0.03
    assert table.loc[premiums.MCMC, "deviance"] == pytest.approx(table.loc[premiums.EXACT, "deviance"], rel=1e-3)


@pytest.mark.parametrize(("year", "fitted"), [(2007, [2006, 2008]), (2009, [2006, 2007, 2008])])
def test_no_fold_fits_its_own_year_or_the_test_year(year, fitted):
    training, held_out = year_split(pd.DataFrame({"Year": range(2006, 2010)}), year)
    assert (training["Year"].tolist(), held_out["Year"].tolist()) == (fitted, [year])


def test_a_policyholders_years_count_as_one_case():
    gaps = np.array([0.1, -0.2, 0.4, 9.0])
    rows = pd.DataFrame({"policyholder": np.tile(range(4), 2), "year": np.repeat([1, 2], 4), "panel": "a", "role": "b"})
    for fit, losses in zip(FITS, (1 + np.tile(gaps, 2), 1.0), strict=True):
        rows[[f"{fit} {loss}" for loss in LOSSES]] = np.broadcast_to(losses, (3, 8)).T
    found = paired_differences(rows).iloc[0]
    assert found["p_value"] == pytest.approx(stats.ttest_1samp(gaps, 0).pvalue)
    assert found["without_one_policyholder"] == pytest.approx(0.1)
