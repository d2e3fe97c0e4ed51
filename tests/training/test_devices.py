"""Torch's meta device holds no values, so a step that reads one back, or mixes in a CPU tensor, fails on it."""

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map_only

from glmmnet import EntityEmbeddingNet, GLMMNet
from glmmnet.datasets.friedman import simulate_friedman
from glmmnet.distributions.likelihood import Likelihood
from glmmnet.nn.predictor import Predictor
from glmmnet.training.network_module import NetworkModule

DATA = simulate_friedman(2, n_train=300, n_test=1, n_levels=10)


class NothingOnTheHost(TorchDispatchMode):
    def __torch_dispatch__(self, function, types, arguments=(), options=None):
        tensors = [leaf for leaf in tree_leaves((arguments, options)) if isinstance(leaf, torch.Tensor)]
        assert all(tensor.is_meta or tensor.dim() == 0 for tensor in tensors), f"{function} takes a CPU tensor"
        return function(*arguments, **(options or {}))


def moved_to_meta(module):
    """Move the module, and the rows that it holds beside its parameters."""

    def moved(value):
        if isinstance(value, Likelihood):
            return Likelihood(value.family, moved(value.data), moved(value.shares))
        return tree_map_only(
            torch.Tensor | Likelihood, lambda leaf: leaf.to("meta") if torch.is_tensor(leaf) else moved(leaf), value
        )

    for holder in (module, module.solver, module.inputs):
        for name, value in list(vars(holder).items()):
            if isinstance(value, torch.Tensor | tuple) or name == "held_shapes":
                setattr(holder, name, moved(value))
    return module.to("meta")


@pytest.mark.parametrize("family", ["gamma", "tweedie", "weibull"])
@pytest.mark.parametrize(
    ("estimator", "recipe"), [(GLMMNet, "ensemble"), (EntityEmbeddingNet, "ensemble"), (GLMMNet, "paper")]
)
def test_a_training_step_stays_on_its_device(estimator, recipe, family, monkeypatch):
    if (recipe, family) == ("paper", "tweedie"):
        pytest.skip("the paper recipe differentiates the Tweedie's series, whose length depends on the values")
    modules, build = [], NetworkModule.__init__
    monkeypatch.setattr(NetworkModule, "__init__", lambda self, *given: (build(self, *given), modules.append(self))[0])
    monkeypatch.setattr(Predictor, "keep", lambda self, shares: None)
    monkeypatch.setattr("glmmnet.models.base.fitted_state", lambda model: {})
    estimator(family=family, recipe=recipe, max_epochs=1, **DATA.roles).fit(DATA.table, DATA.table["y"])
    module = moved_to_meta(modules[0].float().requires_grad_())
    rows = torch.zeros(64, dtype=torch.long, device="meta")
    # Constants such as quadrature nodes are copied to the device in the first step.
    module.training_step(rows)
    module.zero_grad()
    with NothingOnTheHost():
        loss = module.training_step(rows)
        loss.backward()
    assert loss.is_meta
    assert all(weight.grad.is_meta for weight in module.predictor.network.weights)
