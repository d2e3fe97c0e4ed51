import numpy as np
import pytest

from glmmnet.models.boosting.group_scores import FOLDS, credibility, credibility_constant, score_groups
from glmmnet.tables.schema import Rows


def test_the_constant_recovers_a_known_ratio_of_variances():
    rng = np.random.default_rng(0)
    codes, size = np.repeat(np.arange(50_000), 6), rng.uniform(0.5, 3, 300_000)
    residual = rng.normal(0, 0.5, 50_000)[codes] + rng.normal(0, 2 / np.sqrt(size))
    assert credibility_constant(codes, residual, size) == pytest.approx(2**2 / 0.5**2, rel=0.05)


@pytest.mark.parametrize("codes", [np.zeros(20, int), np.arange(20)])
def test_one_level_or_one_row_a_level_earns_no_credibility(codes):
    by_level, by_row = credibility(codes, np.arange(20.0), np.ones(20), np.arange(20) % FOLDS)
    assert not by_level.any() and not by_row.any()


def test_a_row_is_scored_without_its_own_fold():
    rng = np.random.default_rng(1)
    codes, folds, size = rng.integers(5, size=200), np.arange(200) % FOLDS, rng.uniform(1, 2, 200)
    residual = codes + rng.normal(size=200)
    others = (codes == codes[0]) & (folds != folds[0])
    expected = size[others] @ residual[others] / (size[others].sum() + credibility_constant(codes, residual, size))
    assert credibility(codes, residual, size, folds)[1][0] == pytest.approx(expected)


@pytest.mark.parametrize("counts", [True, False])
def test_a_level_gets_no_credit_for_what_its_features_explain(counts):
    rng = np.random.default_rng(2)
    codes, urban, effects = np.repeat(np.arange(200), 30), np.arange(200) % 2, rng.normal(0, 0.4, 200)
    mean = np.exp(1.5 * urban + effects)[codes]
    y, matrix = rng.poisson(mean) * 1.0 if counts else rng.gamma(2, mean), urban[codes, None] * 1.0
    (scores,), _ = score_groups(Rows(matrix, np.empty((6000, 0)), codes[:, None]), y, counts, matrix, [], 0)
    assert abs(np.corrcoef(scores, urban)[0, 1]) < 0.1
    assert np.corrcoef(scores, effects)[0, 1] > 0.85
