import numpy as np
import pytest

from glmmnet import InputError
from glmmnet.datasets.clustered import simulate_cluster_counts, simulate_cluster_severity


def test_log_density_follows_the_papers_table_6():
    data = simulate_cluster_counts(cluster_rows=5000)
    found = np.log(data.table["Density"]).groupby(data.truth["cluster"]).agg(["mean", "std"])
    np.testing.assert_allclose(found, [[3.38, 0.60], [7.86, 1.03], [5.23, 0.65]], atol=0.04)


def test_close_clusters_are_harder_even_for_the_true_model():
    truths = [simulate_cluster_counts(condition).truth for condition in ("normal", "close")]
    normal, close = (np.mean(truth["cluster"] != truth["likeliest"]) for truth in truths)
    assert 0 < normal < 0.04 < close < 0.1


def test_least_squares_on_a_true_cluster_gives_its_printed_coefficients():
    data = simulate_cluster_severity(model=1, cluster_rows=5000)
    rows = data.table[data.truth["cluster"] == 2]
    design = np.column_stack([np.ones(len(rows)), rows["DriverAge"], rows["CarAge"], np.log(rows["Density"])])
    np.testing.assert_allclose(np.linalg.lstsq(design, rows["Loss"])[0], [40000, -6, -305, 1100], rtol=0.01, atol=1)


def test_an_unknown_condition_is_refused():
    with pytest.raises(InputError, match="close"):
        simulate_cluster_counts("closer")
