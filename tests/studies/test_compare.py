from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from glmmnet import GLMM, InputError
from glmmnet.studies.study_data import StudyData

FILE = ("experiment", "experiment=compare", "data=file", "data.path=my claims.csv", "data.target=claims", "jobs=1")
OWN = (*FILE, "data.groups=[post code]", "data.exposure=years", "experiment.family=poisson", "output_dir=out")


def write_claims(path="my claims.csv", seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"age": rng.random(600), "post code": rng.integers(15, size=600), "years": rng.random(600)})
    table["claims"] = rng.poisson(table["years"] * np.exp(table["age"] + table["post code"] / 7))
    table.to_csv(path, index=False)
    return table


def test_a_users_file_is_scored_and_a_changed_one_is_fitted_again(command):
    train, test = write_claims(), write_claims("holdout.csv", seed=1)
    arguments = (*OWN, "data.test_path=holdout.csv", "experiment.models=[glmm,glm_ignore]")
    status, _, errors = command(*arguments)
    assert status == 0, errors
    model = GLMM(family="poisson", groups=["post code"], exposure="years").fit(train, train["claims"])
    scores = pd.read_csv("out/scores.csv", index_col="model")
    assert scores["nll"]["glmm"] == pytest.approx(-model.predict_distribution(test).log_prob(test["claims"]).mean())
    found = pd.read_csv("out/diebold_mariano.csv", index_col="score").loc["nll"]
    assert found["difference"] == pytest.approx(scores["nll"]["glm_ignore"] - scores["nll"]["glmm"])
    assert found["p_value"] < stats.norm.sf(4)

    assert "0 runs took" in command(*arguments)[1]
    for path, table in (("my claims.csv", train), ("holdout.csv", test)):
        table.assign(claims=table["claims"] + (table.index == 300)).to_csv(path, index=False)
        assert "2 runs took" in command(*arguments)[1]


def test_a_file_that_changes_during_a_study_is_noticed(tmp_path):
    write_claims(path := tmp_path / "claims.csv")
    config = {"_target_": "glmmnet.workflows.sources.file_dataset", "path": str(path), "target": "claims"}
    source, _ = StudyData.checked(config, 0)
    write_claims(path, seed=1)
    with pytest.raises(InputError, match="changed while"):
        source.load()


def test_a_model_that_cannot_use_the_groups_fails_alone(command):
    write_claims()
    assert command(*OWN, "experiment.models=[glmm,cluster_weighted]")[0] == 0
    assert "cannot use groups" in Path("out/failures.csv").read_text()
    assert pd.read_csv("out/scores.csv")["model"].tolist() == ["glmm"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((*OWN, "experiment.models=[glmm,lightgmb]"), "Did you mean 'lightgbm'"),
        ((*OWN, "experiment.settings.glmm.max_step=3"), "Did you mean 'max_steps'"),
        ((*OWN, "data.split=none"), "needs test rows"),
        (FILE, "experiment.family=poisson"),
    ],
)
def test_mistakes_are_named_before_any_fit(command, arguments, message):
    write_claims()
    status, _, errors = command(*arguments)
    assert status != 0
    assert message in errors
