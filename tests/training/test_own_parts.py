import functools
from dataclasses import dataclass

import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from pytorch_lightning.loggers import CSVLogger

import glmmnet
from glmmnet import GLMM, EntityEmbeddingNet, GLMMNet, InputError, MixedLRMoE, Runtime, nn, priors
from glmmnet.datasets.friedman import simulate_friedman
from glmmnet.extensions import REGISTERED
from glmmnet.lightning import EntityEmbeddingModule, GLMMNetModule, MixedLRMoEModule, PolicyDataModule

TABLE = simulate_friedman(1, n_train=1500, n_test=500, n_levels=15).table
TRAIN, TEST, ROLES = TABLE[:1500], TABLE[1500:], {"groups": ["category"], "random_state": 0}
QUIET = {"accelerator": "cpu", "logger": False, "enable_progress_bar": False, "enable_model_summary": False}


@pytest.fixture(autouse=True)
def forgetting():
    yield
    REGISTERED.clear()


class Dropping(torch.nn.Sequential):
    def __init__(self, n_inputs, n_outputs, width=16):
        layers = torch.nn.Linear(n_inputs, width), torch.nn.BatchNorm1d(width), torch.nn.Dropout(0.1), torch.nn.SiLU()
        super().__init__(*layers, torch.nn.Linear(width, n_outputs))


def explained(model):
    return 1 - np.mean((TEST["y"] - model.predict(TEST)) ** 2) / TEST["y"].var()


@pytest.mark.parametrize("network", ["localglmnet", "transformer", functools.partial(Dropping, width=24)], ids=str)
@pytest.mark.parametrize("kind", [GLMMNet, EntityEmbeddingNet])
def test_other_networks_learn_and_are_saved(kind, network, tmp_path):
    glmmnet.register(Dropping)
    optimizer = (
        functools.partial(torch.optim.RMSprop, momentum=0.5) if kind is GLMMNet and network == "transformer" else None
    )
    model = kind(network=network, optimizer=optimizer, max_epochs=12, n_members=2, **ROLES).fit(TRAIN, TRAIN["y"])
    assert explained(model) > 0.3
    model.save(tmp_path / "m")
    np.testing.assert_array_equal(glmmnet.load(tmp_path / "m").predict(TEST), model.predict(TEST))


def test_attention_tells_a_feature_that_matters_from_noise():
    model = GLMMNet(network="localglmnet", max_epochs=30, n_members=2, **ROLES).fit(TRAIN, TRAIN["y"])
    weights = model.attention(TEST).abs().mean()
    assert weights["X4"] > 2 * weights[["X7", "X8", "X9"]].max()


def test_the_gate_takes_a_network(tmp_path):
    model = MixedLRMoE(experts=["gaussian"] * 2, network=glmmnet.register(Dropping), max_epochs=5, n_starts=1, **ROLES)
    model.fit(TRAIN, TRAIN["y"]).save(tmp_path / "m")
    np.testing.assert_allclose(glmmnet.load(tmp_path / "m").predict(TEST), model.predict(TEST))
    assert explained(model) > 0.3


def test_an_unregistered_class_leaves_the_model_usable_and_no_file(tmp_path):
    model = GLMMNet(network=Dropping, max_epochs=1, n_members=2, **ROLES).fit(TRAIN, TRAIN["y"])
    with pytest.raises(InputError, match=r"Dropping is not registered.*glmmnet\.register"):
        model.save(tmp_path / "m")
    assert not list(tmp_path.iterdir())
    assert np.isfinite(model.predict(TEST)).all()


@pytest.mark.parametrize(
    ("model", "runtime", "message"),
    [
        (GLMMNet(network=lambda i, o: torch.nn.Linear(i, 3)), {}, r"shape \(rows, n_outputs\)"),
        (GLMMNet(network="transformer", sparsity=1), {}, "mlp"),
        (GLMMNet(max_epochs=2), {"trainer": {"max_epochs": 3}}, "different values"),
        (GLMMNet(), {"trainer": {"gradient_clip": 1}}, "Did you mean 'gradient_clip_val'"),
        (GLMM(), {"trainer": {"precision": "bf16-mixed"}}, "cannot honour trainer.precision"),
        (MixedLRMoE(prior_sd=0.3, groups=["category"]), {}, "Free loadings would absorb"),
    ],
)
def test_what_cannot_be_honoured_is_refused(model, runtime, message):
    with pytest.raises(InputError, match=message):
        model.fit(TRAIN, TRAIN["y"], Runtime(**runtime))


def test_trainer_arguments_callbacks_and_loggers_reach_lightning(tmp_path):
    seen = []
    watch = pl.callbacks.LambdaCallback(on_train_epoch_end=lambda t, m: seen.append((t.gradient_clip_val, t.precision)))
    settings = {"gradient_clip_val": 1.0, "precision": "bf16-mixed", "max_epochs": 12}
    model = GLMMNet(**ROLES).fit(
        TRAIN, TRAIN["y"], Runtime(trainer=settings, callbacks=[watch], logger=CSVLogger(tmp_path))
    )
    assert set(seen) == {(1.0, "bf16-mixed")}
    assert model.used_["epochs"] == pytest.approx(12, abs=1)
    assert "batch/learning_rate" in next(tmp_path.rglob("metrics.csv")).read_text().partition("\n")[0]
    assert explained(model) > 0.4


def test_a_prior_of_ones_own(tmp_path):
    @glmmnet.register
    @dataclass(frozen=True)
    class Cauchy(priors.Prior):
        sd: float | None = None

        def log_density(self, square):
            return -square.log1p() - np.log(np.pi)

    ours, theirs = (GLMM(prior=prior, **ROLES).fit(TRAIN, TRAIN["y"]) for prior in (Cauchy(), priors.StudentT(df=1)))
    ours.save(tmp_path / "m")
    np.testing.assert_allclose(glmmnet.load(tmp_path / "m").predict(TEST), theirs.predict(TEST), rtol=1e-4)


def test_a_random_effect_under_any_optimiser_reaches_the_conjugate_posterior():
    codes, y = torch.tensor([0, 0, 0, 1]), torch.tensor([1.0, 2.0, 3.0, -1.0])
    effect, head = nn.RandomEffect(2, priors.Normal(2.0)), nn.LikelihoodHead("gaussian")
    optimiser, noise = (
        torch.optim.LBFGS(effect.parameters(), max_iter=100, line_search_fn="strong_wolfe"),
        head.shapes["dispersion"].item(),
    )

    def loss():
        optimiser.zero_grad()
        (value := effect.kl() - head.expected_log_prob(y, *effect(codes)).sum()).backward()
        return value

    optimiser.step(loss)
    variance = 1 / (np.array([3, 1, 0]) / noise + 1 / 4)
    mean, found = (values.detach() for values in effect(torch.tensor([0, 1, -1])))
    np.testing.assert_allclose(mean, variance * [6, -1, 0] / noise, atol=1e-2)
    np.testing.assert_allclose(found, variance, rtol=2e-2)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        (GLMMNetModule, {}),
        (EntityEmbeddingModule, {}),
        (MixedLRMoEModule, {"experts": ["gaussian"] * 2, "n_starts": 1}),
    ],
)
def test_a_module_under_a_plain_trainer(kind, settings, tmp_path):
    torch.manual_seed(0)
    data = PolicyDataModule(TRAIN, "y", groups=["category"], test=TEST, batch_size=128)
    module, trainer = kind(data, **settings), pl.Trainer(max_epochs=8, default_root_dir=tmp_path, **QUIET)
    trainer.fit(module, data)
    model, scores = kind.kind.from_module(module, data), trainer.test(module, data, verbose=False)[0]
    assert explained(model) > 0.3
    assert scores["test/loss"] == pytest.approx(-model.predict_distribution(TEST).log_prob(TEST["y"]).mean(), abs=1e-4)
    assert "validation/rmse" in trainer.validate(module, data, verbose=False)[0]
    again = kind.load_from_checkpoint(trainer.checkpoint_callback.best_model_path, data=data)
    np.testing.assert_allclose(torch.cat(trainer.predict(again, data)), model.predict(TEST), rtol=1e-4)
    model.save(tmp_path / "m")
    np.testing.assert_allclose(glmmnet.load(tmp_path / "m").predict(TEST), model.predict(TEST))
    glmmnet.write_report(model, TEST[:50], TEST["y"][:50], tmp_path / "r.html") if kind is GLMMNetModule else None
