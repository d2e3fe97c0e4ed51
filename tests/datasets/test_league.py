import numpy as np
import pytest
from sklearn.metrics import mean_poisson_deviance

from glmmnet.datasets.league import TASKS, old_r_sample
from glmmnet.workflows.building import build_dataset, group_config, split_tables

TEST_ROWS = dict(zip(TASKS, [67_801, 32_642, 3_722, 64_802, 20_005, 10_367, 4_408], strict=True))


def test_the_old_sampler_gives_rs_own_draws():
    # set.seed(1); sample(10) and set.seed(42); sample(100, 5), in R before 3.6.
    assert [position + 1 for position in old_r_sample(10, 10, seed=1)] == [3, 4, 5, 7, 2, 8, 9, 6, 10, 1]
    assert [position + 1 for position in old_r_sample(100, 5, seed=42)] == [92, 93, 29, 81, 62]


@pytest.mark.parametrize("task", TASKS)
def test_each_task_has_its_test_rows(public_data, task):
    data = build_dataset(group_config("data", task), seed=0)
    train, test = split_tables(data)
    assert len(test) == TEST_ROWS[task]
    if task == "fremtpl2":
        assert (len(train), data.table["ClaimNb"].sum(), test["ClaimNb"].sum()) == (610_206, 26_383, 2_645)
        assert test["IDpol"][:5].tolist() == [32, 53, 54, 68, 96]
        flat = test["Exposure"] * train["ClaimNb"].sum() / train["Exposure"].sum()
        assert mean_poisson_deviance(test["ClaimNb"], flat) == pytest.approx(0.25445, abs=5e-6)
    if task == "premium":
        assert not np.isin(test["IDpol"].astype(str), train["IDpol"].astype(str)).any()
