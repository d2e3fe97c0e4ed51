"""An ensemble of copies of any network, in the place of the built-in batched one."""

from __future__ import annotations

import inspect
import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from glmmnet.errors import InputError
from glmmnet.nn.network import EVERY_MEMBER

PROBE_ROWS = 5


def hint(factory: Any, name: str, default: Any) -> Any:
    """A value that a network's class prefers, such as its ``learning_rate``."""
    return getattr(factory.func if isinstance(factory, partial) else factory, name, default)


@contextmanager
def evaluating(module: nn.Module) -> Iterator[None]:
    """With dropout and the like switched off for the block."""
    training = module.training
    try:
        module.eval()
        yield
    finally:
        module.train(training)


class Members(nn.Module):
    """Each member is ``factory(n_inputs, n_outputs)``, with ``feature_slices`` too if it takes them.

    ``order`` puts each feature's inputs together, and ``widths`` counts them by feature. ``states`` has each member's
    ``state_dict``, which is empty for a new one. ``outputs`` says which of a member's outputs stands in each place.
    """

    order: Tensor
    outputs: Tensor

    def __init__(
        self, factory: Any, order: Tensor, widths: dict[str, int], outputs: Tensor, states: list[dict[str, Tensor]]
    ) -> None:
        super().__init__()
        self.factory, self.widths, self.members = factory, widths, len(states)
        self.register_buffer("order", order)
        self.register_buffer("outputs", outputs)
        # Opening a file must leave the caller's random numbers alone.
        with torch.random.fork_rng(devices=[], enabled=any(states)):
            self.networks = nn.ModuleList([self._made() for _ in states])
        for network, state in zip(self.networks, states, strict=True):
            if state:
                network.load_state_dict(state, assign=True)

    @classmethod
    def starting(
        cls, factory: Callable[..., nn.Module], order: Tensor, widths: dict[str, int], n_outputs: int, members: int
    ) -> Members:
        new = cls(factory, order, widths, torch.arange(n_outputs), [{}] * members)
        name, wanted = type(new.networks[0]).__name__, (PROBE_ROWS, n_outputs)
        if not any(True for _ in new.parameters()):
            raise InputError(
                f"{name} has no parameters to train. Keep its layers as attributes, or in an nn.ModuleList."
            )
        try:
            with evaluating(new), torch.no_grad():
                found = new.networks[0](torch.zeros(PROBE_ROWS, len(order)))
        except RuntimeError as error:
            raise InputError(f"{name} fails on (rows, {len(order)}) inputs: {error}. Size it by n_inputs.") from error
        if (shape := tuple(found.shape) if isinstance(found, Tensor) else type(found).__name__) != wanted:
            raise InputError(
                f"{name} must return a tensor of shape (rows, n_outputs), here {wanted}, but returned {shape}. End it "
                "with a layer such as torch.nn.Linear(width, n_outputs), and do not squeeze the result."
            )
        return new

    def _made(self) -> nn.Module:
        ends = itertools.pairwise([0, *itertools.accumulate(self.widths.values())])
        slices, signature = (
            dict(zip(self.widths, itertools.starmap(slice, ends), strict=True)),
            inspect.signature(self.factory),
        )
        told = {"feature_slices": slices} if "feature_slices" in signature.parameters else {}
        try:
            signature.bind(len(self.order), len(self.outputs), **told)
        except TypeError as error:
            raise InputError(f"network is called as network(n_inputs, n_outputs), which fails: {error}.") from None
        if not isinstance(made := self.factory(len(self.order), len(self.outputs), **told), nn.Module):
            raise InputError(f"network must make a torch.nn.Module, not a {type(made).__name__}.")
        return made

    @property
    def states(self) -> list[dict[str, Tensor]]:
        return [dict(network.state_dict()) for network in self.networks]

    @property
    def dtype(self) -> torch.dtype:
        return next(self.parameters()).dtype

    def _inputs(self, inputs: Tensor, members: slice, own: Tensor | None) -> Iterator[tuple[Any, Tensor]]:
        shared = inputs.index_select(1, self.order[: inputs.shape[1]])
        for at, network in enumerate(self.networks[members]):
            yield network, shared if own is None else torch.cat([shared, own[at].to(shared.dtype)], 1)

    def forward(self, inputs: Tensor, members: slice = EVERY_MEMBER, own: Tensor | None = None) -> Tensor:
        """As ``Network``'s: (rows, inputs) and each member's ``own`` further ones, to (members, rows, outputs)."""
        return torch.stack([network(rows) for network, rows in self._inputs(inputs, members, own)])[:, :, self.outputs]

    def average(self, inputs: Tensor) -> Tensor:
        return self(inputs).mean(0)

    def attention(self, inputs: Tensor, own: Tensor | None) -> Tensor | None:
        """The members' mean attention weight on each of ``inputs``, if they have such weights."""
        if not callable(getattr(type(self.networks[0]), "attention", None)):
            return None
        weights = torch.stack(
            [network.attention(rows)[:, 0] for network, rows in self._inputs(inputs, EVERY_MEMBER, own)]
        )
        return weights.mean(0)[:, self.order.argsort()[: inputs.shape[1]]]

    def weighted(self, shares: Tensor) -> Members:
        """There is one candidate, so every member has the same share."""
        return self

    def readers(self, first: int) -> Tensor:
        return torch.eye(len(self.order) - first, dtype=self.dtype).expand(self.members, -1, -1)

    def reorder(self, outputs: Sequence[int]) -> None:
        self.outputs = self.outputs[list(outputs)]

    def in_double(self) -> Members:
        """In double precision, unless the network insists on single."""
        with suppress(RuntimeError), torch.no_grad():
            self.double().eval()(
                torch.zeros(PROBE_ROWS, len(self.order), dtype=torch.float64, device=self.order.device)
            )
            return self
        return self.float()
