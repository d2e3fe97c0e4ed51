import numpy as np
import pandas as pd
import pytest

from glmmnet import MixedLRMoE, Runtime
from glmmnet.datasets.lrmoe import simulate_gate
from glmmnet.models.lrmoe.minibatch import GateModule

DATA = simulate_gate(n_train=1000, n_test=501, seed=50)


def fit(runtime=None):
    model = MixedLRMoE(**DATA.roles, experts=["gamma"] * 3, n_starts=1, max_epochs=24, random_state=0)
    return model.fit(DATA.table, DATA.table["y"], runtime)


@pytest.fixture(scope="module")
def whole():
    model = fit()
    assert model.gate_ == "neural"
    return model


def test_two_processes_match_one(whole):
    two = fit(Runtime(processes=2))
    assert two.warnings_ == whole.warnings_
    np.testing.assert_allclose(two.predict(DATA.table), whole.predict(DATA.table), rtol=2e-3)
    pd.testing.assert_frame_equal(two.random_effects(), whole.random_effects(), atol=2e-3)


def test_a_resumed_fit_matches_an_unbroken_one(whole, tmp_path, monkeypatch):
    review, epochs = GateModule.review, []

    def interrupted_once(module):
        epochs.append(module.current_epoch)
        if len(epochs) == 6:
            raise KeyboardInterrupt
        return review(module)

    monkeypatch.setattr(GateModule, "review", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        fit(Runtime(checkpoint_dir=tmp_path))
    resumed = fit(Runtime(checkpoint_dir=tmp_path))
    assert epochs.count(0) == 1
    np.testing.assert_array_equal(resumed.predict(DATA.table), whole.predict(DATA.table))
    pd.testing.assert_frame_equal(resumed.history_, whole.history_)
