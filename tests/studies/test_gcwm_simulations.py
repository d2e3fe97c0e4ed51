import numpy as np
import pytest

from glmmnet.studies.clusters.simulations import agreement


def test_the_scores_reproduce_the_papers_table_10_whatever_the_labels():
    counts = np.array([[992, 3, 5], [0, 990, 10], [15, 20, 965]])
    truth, found = np.divmod(np.repeat(np.arange(9), counts.ravel()), 3)
    scores = agreement(truth, (found + 1) % 3)
    assert scores["misclassification"] == pytest.approx(1.8, abs=0.05)
    assert scores["purity"] == pytest.approx(98.23, abs=0.02)
    assert scores["rand_index"] == pytest.approx(0.9479, abs=5e-4)
