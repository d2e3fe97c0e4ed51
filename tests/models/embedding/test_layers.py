import pytest
import torch

from glmmnet.models.embedding.credible import NOISE_SHARE, VectorVariances
from glmmnet.nn.embeddings import Embeddings


def test_the_export_keeps_the_distances_that_the_network_sees():
    generator = torch.Generator().manual_seed(0)
    table, readers = (torch.randn(shape, generator=generator).double() for shape in ((9, 3), (3, 6)))
    change = torch.randn(3, 3, generator=generator).double()
    # The second member is the same network, written on other axes.
    members = Embeddings([torch.stack([table, table @ change])])
    exported = members.aligned(0, torch.stack([readers, change.inverse() @ readers]))
    assert torch.allclose(torch.pdist(exported), torch.pdist(table @ readers))


def test_the_penalty_is_the_kl_of_the_noise_that_is_added():
    with torch.random.fork_rng():
        torch.manual_seed(0)
        own = VectorVariances(torch.tensor([1, 1, 4, 30]), size=2, members=1).requires_grad_(False)
    keys = torch.arange(4000)
    sds = torch.stack([own.noise(torch.full_like(keys, level), keys)[0].std(0) for level in range(4)]) / NOISE_SHARE
    assert sds[:, 0].tolist() == pytest.approx([2**-0.5, 2**-0.5, 5**-0.5, 31**-0.5], rel=0.03)
    kl = torch.distributions.kl_divergence(torch.distributions.Normal(0, sds), torch.distributions.Normal(0, 1))
    assert float(own.penalty()) == pytest.approx(NOISE_SHARE**2 * float(kl.sum()), rel=0.05)
