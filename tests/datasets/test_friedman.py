import numpy as np
import pandas as pd
import pytest

from glmmnet.datasets.friedman import simulate_friedman


@pytest.mark.parametrize("environment", range(1, 7))
def test_samples_look_like_the_papers_own(public_data, environment):
    published = pd.read_parquet(public_data / "glmmnet_simulations" / f"experiment_{environment}.parquet")
    samples = [simulate_friedman(environment, seed=seed) for seed in range(5)]
    ours = pd.concat([data.table.assign(y_true=data.truth["mean"]) for data in samples])

    def figures(table):
        noise = (table["y"] - table["y_true"]) / (table["y_true"] if environment in (2, 6) else 1)
        return [table["y_true"].mean(), table["y_true"].std(), noise.std(), table["category"].astype(int).std()]

    np.testing.assert_allclose(figures(ours), figures(published), rtol=0.08)
