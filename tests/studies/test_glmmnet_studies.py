from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from glmmnet import GLMM, InputError, Runtime
from glmmnet.datasets.friedman import simulate_friedman
from glmmnet.studies.glmmnet.samples import published_scores
from glmmnet.studies.glmmnet.severity import glmmnet_severity
from glmmnet.studies.glmmnet.simulations import glmmnet_simulations
from glmmnet.studies.study import Results
from glmmnet.workflows.building import split_tables


def finish(study):
    return Results([(run.labels, run.work(Runtime())) for run in study.runs])


def test_the_one_hot_glm_matches_the_published_rmse(public_data):
    folder = public_data / "glmmnet_simulations"
    if not folder.exists():
        pytest.skip("needs the paper's samples")
    ours = finish(glmmnet_simulations([1, 3, 4, 5], "glm_one_hot", repeats=1, samples_dir=str(folder))).scores
    theirs = published_scores(folder).query("paper == 'GLM_one_hot' and repeat == 1").set_index("environment")
    assert ours["rmse"].tolist() == pytest.approx(theirs["rmse"][[1, 3, 4, 5]].tolist(), rel=0.005)


def test_samples_and_scores_come_from_the_users_folder(tmp_path):
    data = simulate_friedman(n_train=300, n_test=100, n_levels=10)
    table = data.table.assign(y_true=data.truth["mean"], run=3, split=np.where(data.test, "test", "train"))
    table.to_csv(tmp_path / "experiment_1.csv", index=False)
    Path(tmp_path / "published_scores.csv").write_text(
        "experiment,run,model,MAE,RMSE,RMSE_avg,CRPS\n1,3,GLMM,1,1,1,0.5\n1,4,GLMM,9,9,9,9\n"
    )
    study = glmmnet_simulations(1, "glmm", samples_dir=str(tmp_path))
    train, test = split_tables(data)
    crps = GLMM(**data.roles).fit(train, train["y"]).predict_distribution(test).crps(test["y"]).mean()
    assert study.summarise(finish(study))["crps_over_published"].loc["glmm"].item() == pytest.approx(crps / 0.5)
    with pytest.raises(InputError, match=r"no experiment_2\.parquet"):
        glmmnet_simulations(2, "glmm", samples_dir=str(tmp_path))


def test_models_share_a_sample_and_repeats_do_not():
    study = glmmnet_simulations([1, 3], ["glmm", "glm_ignore"], repeats=2, n_train=400, n_test=100)
    assert len({run.work.args[0] for run in study.runs}) == len(study.runs) / 2 == 4
    outcome = study.runs[0].work(Runtime())
    assert outcome.scores["effects_correlation"] > 0.7
    for _, curve in outcome.tables["densities"].groupby("category"):
        assert 0.6 < np.trapezoid(curve["predicted"], curve["y"]) < 1.001


@pytest.mark.parametrize("family", ["lognormal", "loggamma"])
def test_severity_scores_are_those_of_the_family_itself(family):
    settings = {"environment": 2, "n_train": 500, "n_test": 200, "n_levels": 10}
    study = glmmnet_severity({"_target_": "glmmnet.datasets.friedman.simulate_friedman", **settings}, "glmm", family)
    data = simulate_friedman(**settings)
    train, test = (rows.query("y > 1") for rows in split_tables(data))
    forecast = GLMM(family=family, **data.roles).fit(train, train["y"]).predict_distribution(test)
    scores = finish(study).scores.iloc[0]
    assert scores["nll"] == pytest.approx(-forecast.log_prob(test["y"]).mean(), rel=1e-4)
    assert scores["median_ae"] == pytest.approx(pd.Series.median(abs(test["y"] - forecast.quantile(0.5))), rel=1e-3)
