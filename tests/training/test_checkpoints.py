import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from glmmnet import EntityEmbeddingNet, GLMMNet, InputError, Runtime
from glmmnet.datasets.friedman import simulate_friedman
from glmmnet.training.batches import RowBatches

DATA = simulate_friedman(n_train=1200, n_test=1, n_levels=20)
RUN = ["train", "data.n_train=1200", "data.n_test=100", "model.max_epochs=30", "report=false"]
KILLED_MID_EPOCH = """
import os, signal, sys
from glmmnet.cli import main
from glmmnet.training.ensemble import EnsembleModule

def die(module, *_):
    if module.global_step == 65:
        os.kill(os.getpid(), signal.SIGKILL)

EnsembleModule.on_train_batch_end = die
main(sys.argv[1:])
"""


@pytest.fixture(autouse=True)
def heeding_ctrl_c():
    """A shell's background job starts with the signal ignored."""
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, earlier)


def press_ctrl_c(patch, epoch):
    """Interrupt the given epoch after its first batch."""
    batches = RowBatches.__iter__

    def interrupted(self):
        for step, batch in enumerate(batches(self)):
            if (self.epoch, step) == (epoch, 2):
                os.kill(os.getpid(), signal.SIGINT)
            yield batch

    patch.setattr(RowBatches, "__iter__", interrupted)
    patch.setattr("glmmnet.training.checkpoints.SHARE_OF_TIME", np.inf)


@pytest.mark.skipif(os.name != "posix", reason="It sends POSIX signals.")
@pytest.mark.slow
def test_a_killed_run_resumes_to_the_unbroken_result(command):
    killed = subprocess.run([sys.executable, "-c", KILLED_MID_EPOCH, *RUN, "output_dir=broken"], capture_output=True)
    assert killed.returncode == -signal.SIGKILL
    assert Path("broken/checkpoints/stage-1.ckpt").exists()
    assert command("train", "resume=broken")[0] == 0
    assert command(*RUN, "output_dir=whole")[0] == 0
    pd.testing.assert_frame_equal(*(pd.read_csv(f"{run}/predictions.csv") for run in ("broken", "whole")))
    assert not Path("broken/checkpoints").exists()


@pytest.mark.skipif(os.name != "posix", reason="It sends POSIX signals.")
def test_ctrl_c_leaves_a_checkpoint_and_says_how_to_resume(command, monkeypatch):
    press_ctrl_c(monkeypatch, epoch=3)
    status, _, errors = command(*RUN, "output_dir=a")
    assert status == 130
    assert 'glmmnet train "resume=a"' in errors
    assert Path("a/checkpoints/stage-1.ckpt").exists()


@pytest.mark.parametrize(
    ("estimator", "settings"),
    [(GLMMNet, {"max_epochs": 20}), (GLMMNet, {"recipe": "paper", "max_epochs": 8}), (EntityEmbeddingNet, {})],
    ids=["glmmnet", "paper", "embedding"],
)
def test_a_resumed_fit_skips_the_finished_epochs(estimator, settings, tmp_path, monkeypatch):
    def fit(runtime=None, seed=0):
        model = estimator(**DATA.roles, **{"max_epochs": 20, **settings}, random_state=seed)
        return model.fit(DATA.table, DATA.table["y"], runtime)

    whole, runtime = fit(), Runtime(checkpoint_dir=tmp_path)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        press_ctrl_c(patch, epoch=5)
        fit(runtime)
    with pytest.raises(InputError, match="other data, settings or seed"):
        fit(runtime, seed=1)
    press_ctrl_c(monkeypatch, epoch=4)
    resumed = fit(runtime)
    np.testing.assert_array_equal(resumed.predict(DATA.table), whole.predict(DATA.table))
    pd.testing.assert_frame_equal(resumed.history_, whole.history_)


def test_a_damaged_checkpoint_is_named(tmp_path):
    (tmp_path / "stage-1.ckpt").write_bytes(b"not a checkpoint")
    with pytest.raises(InputError, match=r"stage-1\.ckpt is damaged"):
        GLMMNet(**DATA.roles).fit(DATA.table, DATA.table["y"], Runtime(checkpoint_dir=tmp_path))


def test_a_fit_resumes_in_its_second_cycle(tmp_path, monkeypatch):
    def fit(runtime=None):
        return GLMMNet(**DATA.roles, random_state=0).fit(DATA.table, DATA.table["y"], runtime)

    monkeypatch.setattr("glmmnet.training.ensemble.SECOND_CYCLE_ROWS", 0)
    monkeypatch.setattr("glmmnet.training.recipe.LEAST_STEPS", 50)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        press_ctrl_c(patch, epoch=13)
        fit(Runtime(checkpoint_dir=tmp_path))
    pd.testing.assert_frame_equal(fit(Runtime(checkpoint_dir=tmp_path)).history_, fit().history_)
