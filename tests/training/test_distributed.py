"""Two real processes on gloo."""

import numpy as np
import pandas as pd
import pytest
import torch

from glmmnet import GAMM, GLMM, EntityEmbeddingNet, FitWarning, GLMMNet, Runtime
from glmmnet.datasets.friedman import simulate_friedman
from glmmnet.models.evaluation import evaluate
from glmmnet.nn.ranks import Rank


@pytest.fixture(scope="module")
def table():
    """An odd number of rows, two groups, and a level whose one row can live on only one rank."""
    table = simulate_friedman(2, n_train=1000, n_test=301, n_levels=25).table
    table.loc[0, "category"] = 99
    return table.assign(region=table.index % 7)


@pytest.mark.parametrize(
    ("estimator", "settings"),
    [
        (GLMMNet, {}),
        pytest.param(GLMMNet, {"recipe": "paper", "prior_sd": 0.2}, marks=pytest.mark.slow),
        pytest.param(EntityEmbeddingNet, {"family": "lognormal"}, marks=pytest.mark.slow),
    ],
    ids=["glmmnet", "paper", "embedding"],
)
def test_two_processes_match_one(table, estimator, settings, tmp_path):
    train, test, threads = table[:1001], table[1001:], torch.get_num_threads()
    shared = {"family": "gamma", "groups": ["category", "region"], "max_epochs": 10, "random_state": 0, **settings}
    one = estimator(**shared).fit(train, train["y"])
    two = estimator(**shared).fit(train, train["y"], Runtime(processes=2, checkpoint_dir=tmp_path))
    assert not two.warnings_
    assert evaluate(two, test, test["y"]) == pytest.approx(evaluate(one, test, test["y"]), rel=1e-3)
    np.testing.assert_allclose(two.predict(test), one.predict(test), rtol=2e-3)
    pd.testing.assert_frame_equal(two.history_, one.history_, atol=2e-3)
    for group in one.effect_groups:
        pd.testing.assert_frame_equal(two.random_effects(group), one.random_effects(group), atol=1e-3)
    assert (torch.get_num_threads(), torch.distributed.is_initialized()) == (threads, False)


def test_a_gamm_in_two_processes_matches_one(table):
    settings = {"family": "gamma", "groups": ["category", "region"], "monotone": {"X4": "increasing"}}
    one, two = (GAMM(**settings).fit(table, table["y"], Runtime(processes=count)) for count in (1, 2))
    assert (two.warnings_, two.interactions_) == ([], one.interactions_)
    assert ("X1", "X2") in one.interactions_
    np.testing.assert_allclose(two.predict(table), one.predict(table), rtol=1e-3)


def test_ranks_share_out_a_batch_exactly():
    rows, batch = torch.arange(100, 111), torch.tensor([10, 3, 4, 0, 7])
    taken = [rows[rank.rows][rank.own(batch)] for rank in (Rank(number, 3) for number in range(3))]
    assert sorted(torch.cat(taken).tolist()) == sorted(rows[batch].tolist())


def test_a_model_without_ddp_says_so(table):
    with pytest.warns(FitWarning, match="ran in one process"):
        GLMM(groups=["category"]).fit(table, table["y"], Runtime(processes=2))
