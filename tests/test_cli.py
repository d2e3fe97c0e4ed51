import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import glmmnet
from glmmnet.workflows.train import train

QUICK = ("model=glmm", "report=false", "logger=none")
FILE = ("data=file", "data.path=claims.csv", "data.target=count", "data.groups=[zone]", "model.family=poisson")


@pytest.fixture
def claims(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"age": rng.integers(18, 80, 300), "zone": rng.integers(12, size=300), "year": 2020})
    table = table.assign(year=np.arange(300) // 60 + 2020, count=rng.poisson(1 + table["zone"] / 6))
    for name in ("claims.csv", "predictions.csv"):
        table.to_csv(tmp_path / name, index=False)
    return table


def test_the_default_run_fills_its_folder(command):
    status, out, errors = command(
        "train", "model=glmmnet", "data.n_train=600", "data.n_test=200", "model.max_epochs=20"
    )
    assert status == 0
    (folder,) = Path("runs").iterdir()
    expected = "config.yaml metrics.json model.glmmnet predictions.csv random_effects.csv report.html tensorboard"
    assert sorted(path.name for path in folder.iterdir()) == expected.split()
    predictions = pd.read_csv(folder / "predictions.csv")
    np.testing.assert_allclose(glmmnet.load(folder / "model.glmmnet").predict(predictions), predictions["mean"])
    scores = json.loads((folder / "metrics.json").read_text())["test"]
    assert scores["rmse"] == pytest.approx(np.sqrt(np.mean((predictions["y"] - predictions["mean"]) ** 2)))
    events = EventAccumulator(str(folder / "tensorboard")).Reload()
    curves = {"train/expected_nll", "train/kl", "validation/loss", "validation/rmse", "group_sd/category", "test/crps"}
    assert curves <= set(events.Tags()["scalars"])
    assert events.PluginTagToContent("hparams")
    assert len(out.splitlines()) < 16
    assert not any(chatter in out + errors for chatter in ("GPU available", "Lightning", "Warning"))


def test_paths_and_columns_need_only_shell_quoting(command, claims):
    names = {"age": "âge, années", "zone": "code postal (R&D=1)", "count": "007"}
    claims.rename(columns=names).to_csv("sinistres été & ${x}=2.csv", index=False)
    status, _, errors = command(
        "train",
        *QUICK,
        "data.path=sinistres été & ${x}=2.csv",
        "data.target=007",
        "data.features=['âge, années', year]",
        "data.groups=[code postal (R&D=1)]",
        "output_dir=l'an 1, a",
    )
    assert status == 0, errors
    assert glmmnet.load("l'an 1, a/model.glmmnet").roles()["features"] == ["âge, années", "year"]


def test_a_test_file_keeps_its_rows_in_order(command, claims):
    claims[::-7].to_parquet("holdout.parquet")
    assert command("train", *QUICK, *FILE, "data.test_path=holdout.parquet", "output_dir=a")[0] == 0
    assert pd.read_csv("a/predictions.csv")["age"].tolist() == claims["age"][::-7].tolist()
    assert json.loads(Path("a/metrics.json").read_text())["rows"] == {"train": 300, "test": 43}


def test_splits_by_time_and_none(command, claims):
    assert command("train", *QUICK, *FILE, "data.split=time", "data.split_column=year", "output_dir=a")[0] == 0
    assert set(pd.read_csv("a/predictions.csv")["year"]) == {2024}
    _, out, _ = command("train", *QUICK, *FILE, "data.split=none", "output_dir=a")
    assert "none were held out" in out
    assert "test" not in json.loads(Path("a/metrics.json").read_text())


def test_the_prior_group_fixes_or_frees_the_sd(command, claims):
    command("train", *QUICK, *FILE, "prior=fixed", "prior.sd=0.07", "output_dir=a")
    assert glmmnet.load("a/model.glmmnet").group_sd_ == pytest.approx({"zone": 0.07})
    command("train", *QUICK[1:], *FILE, "model=glmmnet_paper", "model.max_epochs=1", "prior=learned", "output_dir=b")
    assert glmmnet.load("b/model.glmmnet").prior_sd is None


def test_the_stored_config_repeats_the_run_and_gives_a_sweeper_its_score(command, claims):
    command("train", *QUICK, *FILE, "validation_fraction=0.25", "seed=3", "output_dir=a")
    first = json.loads(Path("a/metrics.json").read_text())
    assert train(yaml.safe_load(Path("a/config.yaml").read_text()) | {"output_dir": "b"}) == first["validation_loss"]
    assert first["rows"] == {"train": 180, "test": 60}
    assert Path("a/predictions.csv").read_text() == Path("b/predictions.csv").read_text()


@pytest.mark.parametrize("launcher", [(), ("hydra/launcher=joblib", "hydra.launcher.n_jobs=2")])
def test_a_sweep_gives_each_run_its_own_folder(command, claims, launcher):
    status, _, errors = command("train", "-m", *QUICK, *FILE, *launcher, "seed=0,1", "output_dir=my sweep")
    assert status == 0, errors
    assert sorted(yaml.safe_load(path.read_text())["seed"] for path in Path("my sweep").glob("*/config.yaml")) == [0, 1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["trian"], "Did you mean 'train'"),
        (["train", "model=glmnet"], "Did you mean 'glmmnet'"),
        (["train", "modle=glmm"], "Did you mean 'model'"),
        (["train", "model.famly=gamma"], "Did you mean 'family'"),
        (["train", "model.family=gama"], "Did you mean 'gamma'"),
        (["train", "data.n_trian=5"], "Did you mean 'n_train'"),
        (["train", "trainer.acelerator=cpu"], "Did you mean 'accelerator'"),
        (["train", "glmm"], "key=value"),
        (["train", "seed=abc"], "seed must be a whole number"),
        (["train", "seed=1,2"], "seed must be a whole number"),
        (["train", "report=flase"], "report cannot be 'flase'"),
        (["train", "model=glmm,glmmnet"], "-m"),
        (["train", "data=file"], "data.path is needed"),
        (["train", *FILE, "data.target=cuont"], "Did you mean 'count'"),
        (["train", *FILE, "data.features=[age,count]"], "target 'count' is also listed under features"),
        (["train", *FILE, "model.family=gamma"], "outside the family's support"),
        (["train", *FILE, "output_dir=predictions.csv/run"], "Cannot write to the folder"),
        (["train", *FILE, "data.path=predictions.csv", "output_dir=."], "would write over data.path"),
        (["train", "resume=nowhere"], "no interrupted run"),
        (["experiment"], "Choose from: "),
        (["experiment", "experiment=glmmnet_simulation"], "Did you mean 'glmmnet_simulations'"),
        (["benchmark", "cases=[belgain]"], "no benchmark 'belgain'"),
    ],
)
def test_a_mistake_gets_one_message_and_leaves_nothing_behind(command, claims, arguments, message):
    status, out, errors = command(*arguments)
    assert (status, out) == (1, "")
    assert message in errors.splitlines()[-1]
    assert errors.count("Error") == 1
    assert not list(Path().glob("runs/*"))


def test_asking_for_an_absent_gpu_is_explained(command, monkeypatch):
    monkeypatch.setattr("torch.cuda.is_available", lambda: False)
    status, _, errors = command("train", "trainer=gpu")
    assert status == 1
    assert "trainer=cpu" in errors


def test_help_imports_nothing_heavy():
    code = "import sys, glmmnet.cli as c; c.main(['--help']); c.main(['train', '-h']); print(*sys.modules)"
    words = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert {"predict", "bemtpl97,"} <= set(words)
    assert not {"torch", "pandas", "hydra"} & set(words)
