import numpy as np
import pandas as pd
import pytest
from scipy import stats

from glmmnet.studies.league import study
from glmmnet.studies.league.standings import summarise
from glmmnet.studies.league.timing import Timed
from glmmnet.studies.study import Outcome, Results

LEAGUE = ["experiment", "experiment=league", "experiment.tasks=[simulated_counts]", "output_dir=out"]


def test_a_gap_is_to_the_best_rival_with_the_error_of_whole_policyholders():
    rng = np.random.default_rng(0)
    shared = rng.normal(0.01, 0.1, 500)
    losses = {"lightgbm": rng.gamma(2, 1, 1000)}
    losses |= {"glum": losses["lightgbm"] + 0.5, "glmm": losses["lightgbm"] - shared.repeat(2)}

    def run(name):
        rows = pd.DataFrame({"deviance": losses[name], "weight": 1.0, "policyholder": np.arange(1000) // 2})
        scores = {"deviance": losses[name].mean(), "seconds": 1.0}
        return {"task": "a", "model": name, "seed": 0}, Outcome(scores, {"rows": rows})

    found = summarise(Results([run(name) for name in losses]))
    standings = found["standings"].loc["a"]
    assert standings["gap"].to_dict() == pytest.approx({"glmm": -shared.mean(), "lightgbm": 0, "glum": 0.5})
    assert standings["std_error"]["glmm"] == pytest.approx(stats.sem(shared), rel=0.01)
    assert found["totals"]["behind"].to_dict() == {"glmm": 0, "lightgbm": 0, "glum": 1}


def test_a_change_to_our_code_reruns_only_ours_and_a_failed_rival_loses_no_other(command, monkeypatch):
    played = []

    def quickly(source, name, seed, settings, runtime):
        played.append(name)
        if name == "glm_ignore":
            raise RuntimeError("no licence")
        return Timed(np.full(source.load().test.sum(), 0.1 + 0.1 * (name == "glmm")), {"seconds": 1.0})

    monkeypatch.setattr(study, "in_new_process", quickly)
    names = ["experiment.models=[glmm]", "experiment.rivals=[glm_ignore,lightgbm]"]
    assert command(*LEAGUE, *names)[0] == 0
    assert pd.read_csv("out/failures.csv")[["model", "reason"]].to_numpy().tolist() == [
        ["glm_ignore", "RuntimeError: no licence"]
    ]
    assert set(pd.read_csv("out/standings.csv")["model"]) == {"glmm", "lightgbm"}
    monkeypatch.setattr(study, "_source_digest", lambda: "changed")
    assert command(*LEAGUE, *names)[0] == 0
    assert played == ["glmm", "glm_ignore", "lightgbm", "glmm", "glm_ignore"]
