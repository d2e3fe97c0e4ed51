import numpy as np
import pytest
import torch

from glmmnet.models.boosting.expectation_boosting import mixing_objective
from glmmnet.solvers.trees import Grower, TreeSettings, binned, thread_count

SETTINGS = TreeSettings(learning_rate=0.3, max_depth=2, min_leaf=5, leaf_penalty=1, random_splits=True)


@pytest.mark.parametrize("classes", [[0, 1, 2], [2], [0, 2]])
def test_the_mixing_objective_matches_autograd(classes):
    generator = torch.Generator().manual_seed(0)
    logits, noise = (torch.randn(size, generator=generator).double() for size in ((3, 9), (2, 3, 9)))
    shares, scores = noise.softmax(1), noise[:, classes].flip(2).requires_grad_()
    held_out = torch.arange(9) % 2 == torch.arange(2)[:, None]
    moved = logits.repeat(2, 1, 1)
    moved[:, classes] += scores
    losses = torch.nn.functional.cross_entropy(moved, shares, reduction="none")
    losses.sum().backward()
    loss, gradient, curvature = mixing_objective(logits, shares, held_out, classes)(scores.detach())
    p = moved.detach().softmax(1)[:, classes]
    torch.testing.assert_close(loss, losses[held_out].sum())
    torch.testing.assert_close(gradient, scores.grad)
    torch.testing.assert_close(curvature, p * (1 - p) * (1.5 if len(classes) == 3 else 1))


def grown(x, y, held_out, rounds=200, patience=8):
    def objective(scores):
        residual = scores - torch.tensor(y)
        return residual[:, 0][held_out].square().sum() / 2, residual, torch.ones_like(residual)

    grower = Grower(binned(x[:, None], [], 0), held_out, 1, SETTINGS, 0)
    grower.grow(objective, rounds, patience)
    return grower


def test_a_member_learns_nothing_from_the_rows_that_it_holds_out():
    x = np.random.default_rng(0).random(400)
    held_out = torch.arange(400) % 2 == torch.arange(2)[:, None]
    y = x
    clean, spoilt = (grown(x, target, held_out, rounds=2) for target in (y, np.where(held_out[0], y + 1, y)))
    assert clean.rounds == spoilt.rounds == 2
    torch.testing.assert_close(clean.scores[0], spoilt.scores[0])
    assert (clean.scores[1] - spoilt.scores[1]).abs().min() > 0.05


def test_growing_stops_early_and_noise_gets_no_trees():
    rng = np.random.default_rng(1)
    x, noise, held_out = rng.random(1000), rng.normal(size=1000), torch.arange(1000) % 5 == torch.arange(5)[:, None]
    signal = grown(x, np.sin(6 * x) + noise, held_out)
    assert 0 < signal.rounds < 100
    np.testing.assert_allclose(signal.scores[:, 0].T, signal.booster.predict(x[:, None]), atol=1e-9)
    assert not grown(x, noise, held_out).scores.any()


def test_threads_follow_torch_except_on_macos(monkeypatch):
    monkeypatch.setattr(torch, "get_num_threads", lambda: 7)
    monkeypatch.setattr("sys.platform", "linux")
    assert thread_count() == 7
    monkeypatch.setattr("sys.platform", "darwin")
    assert thread_count() == 1
