"""The summaries of the boosted mixture and cluster-weighted studies."""

import doctest

import numpy as np
import pandas as pd
import pytest
import torch

from glmmnet import BoostedMixture, ClusterWeightedModel, Runtime
from glmmnet.datasets.mixtures import simulate_boosting_zip
from glmmnet.studies.boosting import runs, times
from glmmnet.studies.boosting.simulations import boosting_gaussians, boosting_zip
from glmmnet.studies.clusters.simulations import gcwm_simulations
from glmmnet.studies.study import Outcome, Results
from glmmnet.studies.text_table import MOST_ROWS

pytestmark = pytest.mark.filterwarnings("ignore::glmmnet.FitWarning")


def done(study):
    return [(run.labels, run.work(Runtime())) for run in study.runs]


def summary(study, finished):
    findings = study.summarise(Results(finished))
    assert all(map(study.caption, findings))
    return findings


def test_the_true_model_has_a_row_and_a_failed_run_blanks_its_mean():
    study = boosting_zip(["constant"], repeats=2, n_train=500, n_test=50_000)
    finished = done(study)
    table = summary(study, finished)["test_loss"]
    assert table.loc["true", "zeros"] == pytest.approx(0.831, abs=0.005)
    assert table.loc["constant", "excess"] == pytest.approx(-table["test_loss"].diff()["true"])
    table = summary(study, finished[1:])["test_loss"]
    assert table[["runs", "failed"]].to_numpy().tolist() == [[2, 1], [2, 0]]
    assert table["test_loss"].isna().tolist() == [True, False]


def test_tuning_keeps_the_settings_that_do_best_on_validation_rows():
    tried = [{"learning_rate": rate} for rate in (1e-4, 0.3, 1e-5)]
    settings = {"experts": ["zero", "poisson"], "mixing": "constant", "max_trees": 10, "max_steps": 3, "tried": tried}
    assert runs.fit_and_score(simulate_boosting_zip(4000, 10), settings, 0, Runtime()).model.learning_rate == 0.3


def test_the_serial_and_parallel_fits_get_their_own_threads(monkeypatch):
    def threads_as_seconds(*_):
        return runs.Fitted(None, None, {"fit_seconds": torch.get_num_threads()})

    monkeypatch.setattr(times, "fit_and_score", threads_as_seconds)
    study, before = boosting_gaussians(["constant"], 1, 200, 50, threads=3), torch.get_num_threads()
    table = summary(study, done(study))["times"]
    assert table.loc["constant", ["serial", "parallel"]].tolist() == [1, 3]
    assert study.timed and torch.get_num_threads() == before


def test_the_recovery_tables_are_whole_and_count_a_failed_run_as_a_miss():
    study, terms = gcwm_simulations(repeats=0, recovery_repeats=4), ["intercept", "DriverAge", "CarAge", "Density"]
    rows = pd.MultiIndex.from_product([[1, 2, 3], terms], names=["cluster", "term"]).to_frame(index=False)
    # The four samples are out by 0, 2, 4 and 6 per cent.
    finished = [
        (run.labels, Outcome({}, {"estimates": rows.assign(truth=100, std_error=1, estimate=100 + 2 * seed)}))
        for run, seed in ((run, run.labels["seed"]) for run in study.runs)
    ]
    findings = summary(study, finished[1:])
    assert max(map(len, findings.values())) <= MOST_ROWS
    assert findings["accuracy"]["GCWM CarAge"].tolist() == [50] * 3 + [75] * 12
    np.testing.assert_array_equal(findings["gcwm_errors"]["CarAge mse"], [np.nan] * 3 + [14] * 12)
    assert findings["gcwm_errors"]["failed"].tolist() == [1] * 3 + [0] * 12
    assert findings["cwm_errors"]["CarAge mse"].tolist() == [14] * 15


def test_table_10_adds_up_to_the_samples_misclassification():
    study = gcwm_simulations(repeats=1, recovery_repeats=0, cluster_rows=150)
    first = study.runs[0]
    findings = summary(study, [(first.labels, first.work(Runtime()))])
    counts = findings["confusion"][["as_1", "as_2", "as_3"]].to_numpy()
    assert counts.sum(1).tolist() == [150] * 3
    rate = findings["partitioning"].loc[("normal", "both"), "misclassification mean"]
    assert rate == pytest.approx(100 * (1 - np.trace(counts) / 450)) and rate < 10


@pytest.mark.parametrize("estimator", [BoostedMixture, ClusterWeightedModel])
def test_the_docstrings_example_runs(estimator):
    example = doctest.DocTestParser().get_doctest(estimator.__doc__, {}, estimator.__name__, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
