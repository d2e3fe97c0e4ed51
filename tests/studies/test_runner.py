import re
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

from glmmnet import Runtime
from glmmnet.report.style import new_figure
from glmmnet.studies.runner import run_study
from glmmnet.studies.study import Outcome, Run, Study
from glmmnet.workflows.config_files import group_options


def work(folder, number, runtime):
    """Leaves a mark each time it runs, and fails while there is a file that says to."""
    with (folder / "calls").open("a") as calls:
        calls.write(str(number))
    if (folder / f"fail{number}").exists():
        raise RuntimeError("out of luck")
    return Outcome({"square": number**2}, {"parts": pd.DataFrame({"part": range(number)})})


def summarise(results):
    return {"totals": results.table("parts").groupby("number").sum(), "picture": new_figure()[0]}


def test_a_failed_run_loses_no_other_and_only_it_is_repeated(tmp_path):
    study = Study([Run({"number": number}, partial(work, tmp_path, number)) for number in (1, 2, 3)], summarise)
    (tmp_path / "fail2").touch()
    assert run_study(study, tmp_path, Runtime(), jobs=1).scores["square"].tolist() == [1, 9]
    assert pd.read_csv(tmp_path / "failures.csv").to_dict("records") == [
        {"number": 2, "reason": "RuntimeError: out of luck"}
    ]
    (tmp_path / "fail2").unlink()
    run_study(study, tmp_path, Runtime(), jobs=1)
    assert (tmp_path / "calls").read_text() == "1232"
    assert not (tmp_path / "failures.csv").exists()
    assert pd.read_csv(tmp_path / "results.csv").query("metric == 'square'")["value"].tolist() == [1, 4, 9]
    assert pd.read_csv(tmp_path / "totals.csv").to_dict("list") == {"number": [1, 2, 3], "part": [0, 1, 3]}
    assert "![picture](picture.png)" in (tmp_path / "summary.md").read_text()


def test_runs_go_to_other_processes(command):
    status, _, errors = command("experiment", "experiment=zip_simulation", "tiny=true", "jobs=2")
    assert status == 0, errors
    assert "0 runs took" in command("experiment", "experiment=zip_simulation", "tiny=true", "jobs=2")[1]


# The league has tests of its own, and the French panel shares its code with lrmoe_ratemaking.
SLOW_STUDIES = dict.fromkeys(("league", "lrmoe_french_panel"), pytest.mark.slow)


@pytest.mark.parametrize(
    "name", [pytest.param(at, marks=SLOW_STUDIES.get(at, ())) for at in group_options("experiment")]
)
def test_every_study_runs_at_a_tiny_size(command, no_downloads, name):
    status, _, errors = command("experiment", f"experiment={name}", "tiny=true", "jobs=1", "output_dir=out")
    assert status == 0, errors
    assert not Path("out/failures.csv").exists(), errors
    results, summary = pd.read_csv("out/results.csv"), Path("out/summary.md").read_text()
    scores = results[results["metric"] != "run_seconds"]
    runs = len(results) - len(scores)
    assert runs == len(list(Path("out/finished").iterdir())) <= len(scores)
    assert np.isfinite(scores["value"]).all(), scores[~np.isfinite(scores["value"])]
    for title, caption in re.findall(r"^## (\S+)\n\n(.+)", summary, re.MULTILINE):
        assert caption.endswith("."), f"{title} has no caption"
        if Path(f"out/{title}.png").exists():
            continue
        table = pd.read_csv(f"out/{title}.csv")
        assert len(table) and table.notna().any(axis=1).all(), title
    for figure in Path("out").glob("*.png"):
        assert f"({figure.name})" in summary
        assert imread(figure)[..., :3].std() > 0.03, f"{figure.name} is blank"
    assert "| ---" in summary
