"""The harness, and not the speeds that it reports."""

import pandas as pd
import pytest


def test_a_benchmark_reports_each_contender_with_its_figures(command):
    status, out, _ = command("benchmark", "cases=[zip_simulation]", "repeats=2", "output_path=figures.csv")
    table = pd.read_csv("figures.csv")
    assert status == 0
    assert list(table["contender"]) == ["exact", "variational"]
    assert list(table["ratio"]) == pytest.approx(list(table["seconds"] / table["seconds"][0]), rel=0.02, abs=0.01)
    assert table["shape"].between(3, 5).all()
    assert "## zip_simulation" in out
