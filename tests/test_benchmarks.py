"""The harness, and not the speeds that it reports."""

import pandas as pd
import pytest

from glmmnet.benchmarks.training_step import bare_loop, fit_with
from glmmnet.datasets.portfolio import simulate_portfolio
from glmmnet.training.ensemble import ROUNDS
from glmmnet.training.recipe import SMALL_TABLE
from glmmnet.training.trainer import train


def test_a_benchmark_reports_each_contender_with_its_figures(command):
    status, out, _ = command("benchmark", "cases=[zip_simulation]", "repeats=2", "output_path=figures.csv")
    table = pd.read_csv("figures.csv")
    assert status == 0
    assert list(table["contender"]) == ["exact", "variational"]
    assert list(table["ratio"]) == pytest.approx(list(table["seconds"] / table["seconds"][0]), rel=0.02, abs=0.01)
    assert table["shape"].between(3, 5).all()
    assert "## zip_simulation" in out


@pytest.mark.slow
def test_the_bare_loop_and_the_trainer_run_the_same_rounds():
    def with_unused_rounds():
        data = simulate_portfolio(2 * SMALL_TABLE)
        data.table["claims"] = data.table["claims"].to_numpy()[::-1]
        return data

    bare, trained = (fit_with(loop, with_unused_rounds)()["rounds"] for loop in (bare_loop, train))
    assert bare == trained == ROUNDS
