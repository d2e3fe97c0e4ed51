import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import glmmnet
from glmmnet.extensions import REGISTERED
from glmmnet.workflows.run_folder import occupied

SMALL = ("train", "data.n_train=400", "data.n_test=100", "data.n_levels=10", "report=false", "output_dir=a")
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


def content(folder="a"):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "overrides",
    [
        "trainer.max_epochs=3 network.hidden=[8] scheduler=cosine "
        "optimizer=sgd optimizer.momentum=0.5 optimizer.lr=0.1",
        "network=transformer network.width=4 model.max_epochs=2 callbacks=[early_stopping,model_checkpoint] logger=csv",
        "model=glmmnet_paper trainer.max_epochs=2 optimizer._target_=torch.optim.RMSprop",
        "model=gamm prior=student_t prior.df=3 model.monotone.X4=increasing",
        "model=mixed_lrmoe model.n_classes=2 model.n_starts=1 model.gate=linear model.loadings=paper prior=fixed",
    ],
)
def test_a_runs_config_gives_the_same_model_again(command, overrides):
    for arguments in ((*SMALL, *overrides.split()), ("train", "--config-name", "a/config.yaml", "output_dir=b")):
        status, _, errors = command(*arguments)
        assert status == 0, errors
    assert Path("a/predictions.csv").read_text() == Path("b/predictions.csv").read_text()
    model, stored = glmmnet.load("a/model.glmmnet"), yaml.safe_load(Path("a/config.yaml").read_text())["model"]
    if "sgd" in overrides:
        assert (model.optimizer.keywords["momentum"], model.learning_rate, model.hidden) == (0.5, 0.1, [8])
        assert stored["n_members"] == 8
        assert json.loads(Path("a/metrics.json").read_text())["used"]["batch_size"] == 320
    if "csv" in overrides:
        assert {"batch/loss", "validation/loss", "test/nll"} <= set(pd.read_csv("a/csv/metrics.csv"))
        assert Path("a/lightning/best.ckpt").exists()


def test_defaults_are_shown_without_training(command):
    shown = yaml.safe_load(command("train", "--cfg", "job", "model=glmmnet_paper")[1])["model"]
    assert (shown["learning_rate"], shown["hidden"]) == (0.001, [64, 32, 16])
    assert "max_steps: 200" in command("train", "model=glmm", "--help")[1]
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("model.max_epochs=2 trainer.max_epochs=3", "different values"),
        ("model=glmm network=transformer", "trains no network"),
        ("model=glmm callbacks=early_stopping", "cannot honour callbacks"),
        ("model=mixed_lrmoe prior=fixed", "Free loadings would absorb"),
        ("optimizer=sgd optimizer.momentun=1", "Did you mean 'momentum'"),
        ("scheduler=none scheduler.gamma=1", "no setting scheduler.gamma"),
        ("plugins=[absent]", "cannot be imported"),
        ("prior=neighbours", "prior.pairs is needed"),
    ],
)
def test_refusals(command, overrides, message):
    status, _, errors = command(*SMALL, *overrides.split())
    assert (status, message in errors, Path("a").exists()) == (1, True, False), errors


def test_own_models_in_a_sweep_and_a_comparison(command, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("mine/model").mkdir(parents=True)
    Path("mine/own_glm.py").write_text("import glmmnet\n\n@glmmnet.register\nclass Own(glmmnet.GLMM):\n    pass\n")
    Path("mine/model/narrow.yaml").write_text("_target_: own_glm.Own\nfeatures: [X9]\n")
    own = "--config-dir", "mine", "plugins=[own_glm]"
    try:
        status, out, errors = command(*SMALL, *own, "-m", "model=narrow,glmm", "validation_fraction=0.2")
        assert status == 0, errors
        assert pd.read_csv("a/sweep.csv")["model"].tolist() == ["glmm", "narrow"]
        assert "Best first, by validation_loss" in out
        assert command(*SMALL, *own, "model=Own", "output_dir=b")[0] == 0
        compare = "experiment", "experiment=compare", "tiny=true", "experiment.models=[Own,narrow]", "output_dir=c"
        assert command(*compare, *own, "jobs=1")[0] == 0
        assert pd.read_csv("c/scores.csv")["model"].tolist() == ["Own", "narrow"]
    finally:
        REGISTERED.clear()
        sys.modules.pop("own_glm", None)


def test_tensorboard_has_steps_histograms_vectors_and_figures(command):
    assert command(*SMALL, "model=entity_embedding", "model.max_epochs=40", "report=true", "data.features=[X4]")[0] == 0
    events = EventAccumulator("a/tensorboard").Reload()
    assert len(events.Scalars("batch/learning_rate")) == 80
    assert any(tag.startswith("weights/") for tag in events.Tags()["histograms"])
    assert "report/Lift by decile" in events.Tags()["images"]
    assert len(next(Path("a").rglob("tensors.tsv")).read_text().splitlines()) == 10


def test_a_failed_run_leaves_the_earlier_one_whole(command, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    assert command(*SMALL, "model=glmm")[0] == 0
    before = content()
    with monkeypatch.context() as patch:
        patch.setattr("glmmnet.tables.writing._write_rows", full)
        status, _, errors = command(*SMALL, "model=glmm", "seed=1")
    assert (status, errors.count("No space left"), content() == before) == (1, 1, True)

    replace = Path.replace

    def held_open(source, target):
        if source == Path("a/predictions.csv"):
            raise PermissionError(13, "Permission denied", str(source))
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", held_open)
    assert "Close any program that has it open" in command(*SMALL, "model=glmm", "seed=1")[2]
    assert content() == before


def test_a_full_disk_during_a_checkpoint_keeps_the_last_one(command, monkeypatch):
    write, written = Path.write_bytes, []

    def filling(path, data):
        if path.suffix == ".ckpt" and written:
            write(path, data[:100])
            raise OSError(28, "No space left on device")
        written.append(bytes(data))
        return write(path, data)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", filling)
        patch.setattr("glmmnet.training.checkpoints.SHARE_OF_TIME", 1e9)
        status, _, errors = command(*SMALL, "model.max_epochs=10")
    assert (status, errors.count("No space left"), "Traceback" in errors) == (1, 1, False)
    assert [path.read_bytes() for path in Path("a/checkpoints").glob("*.ckpt")] == written
    assert command("train", "resume=a")[0] == 0


def test_a_folder_in_use_is_refused(command):
    with occupied(Path("a")):
        assert "Another run is using a" in command(*SMALL, "model=glmm")[2]
    assert command(*SMALL, "model=glmm")[0] == 0


@posix
def test_sigterm_leaves_a_checkpoint_that_resumes_to_the_same_model(command):
    settings = (*SMALL, "model.max_epochs=150")
    with subprocess.Popen([sys.executable, "-m", "glmmnet", *settings], stderr=subprocess.PIPE, text=True) as process:
        while not any(Path("a/checkpoints").glob("stage*.ckpt")) and process.poll() is None:
            time.sleep(0.02)
        process.send_signal(signal.SIGTERM)
        assert 'glmmnet train "resume=a"' in process.communicate()[1]
    assert process.returncode == 143
    assert command("train", "resume=a")[0] == command(*settings, "output_dir=b")[0] == 0
    np.testing.assert_allclose(*(pd.read_csv(f"{name}/predictions.csv")["mean"] for name in "ab"), rtol=1e-6)


@posix
@pytest.mark.slow
def test_under_torchrun_two_ranks_match_one(command):
    launch = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2", "--rdzv-backend=c10d"]
    launch += ["--rdzv-endpoint=127.0.0.1:0", "--local-addr=127.0.0.1", "-m", "glmmnet", *SMALL, "trainer=ddp"]
    done = subprocess.run([*launch, "model.max_epochs=5"], capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    assert command(*SMALL, "model.max_epochs=5", "output_dir=b")[0] == 0
    np.testing.assert_allclose(*(pd.read_csv(f"{name}/predictions.csv")["mean"] for name in "ab"), atol=2e-3)


def test_a_model_that_cannot_be_spread_says_so_before_it_waits(command, monkeypatch):
    for name, value in {"TORCHELASTIC_RUN_ID": "a", "RANK": "1", "LOCAL_RANK": "1", "WORLD_SIZE": "2"}.items():
        monkeypatch.setenv(name, value)
    assert "GLMM cannot be spread" in command(*SMALL, "model=glmm")[2]


def test_a_console_that_is_not_utf_8(tmp_path):
    (tmp_path / "p.csv").write_text("Łódź,y\n" + "".join(f"Ł{i % 5},{i % 3}\n" for i in range(60)), encoding="utf-8")
    arguments = ["train", "model=glmm", "data.path=p.csv", "data.target=y", "data.groups=[Łódź]", "report=false"]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run(
        [sys.executable, "-m", "glmmnet", *arguments], cwd=tmp_path, env=environment, capture_output=True
    )
    assert (done.returncode, rb"\u0141" in done.stdout) == (0, True), done.stderr
