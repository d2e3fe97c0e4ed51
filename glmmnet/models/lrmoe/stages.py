"""A whole fit of the Mixed LRMoE: starts, the linear gate, the network, and the choice of a class count."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from glmmnet.distributions.family import Family
from glmmnet.models.lrmoe.batch import BatchSolver
from glmmnet.models.lrmoe.ecm import EcmSolver
from glmmnet.models.lrmoe.gate_recipe import GateRecipe, GateRows
from glmmnet.models.lrmoe.levels import LevelSolver, with_experience
from glmmnet.models.lrmoe.mixture_of_experts import MixtureOfExperts, Portfolio
from glmmnet.models.lrmoe.starts import best_start, marginal_start, start_effects
from glmmnet.nn.neural_gate import NeuralGate
from glmmnet.nn.ranks import Rank
from glmmnet.training.distributed import across_ranks
from glmmnet.training.monitor import Monitor

LARGE_TABLE = 500_000
"""Above this many rows, a network trains straight from the start, with no climb under the linear gate before it."""
ROUGH = 10
"""A fit that only leads to another stops at this multiple of the tolerance."""
LEAST_LEVELS_A_FOLD = 10
HELD_OUT_FOLDS = 5
CURVED_GAIN = 0.01
"""A network that gains this many nats a row shows that the linear gate was a poor judge of the starts."""
SAME_OPTIMUM = 2e-4


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The estimator's settings, checked. ``reference`` counts from the class of lowest mean; -1 is the highest."""

    n_levels: Sequence[int]
    solver: str
    pin_loadings: bool
    effect_sd: float
    reference: int
    n_starts: int
    gate_sd: float
    max_steps: int
    tolerance: float
    recipe: GateRecipe
    seed: int


class Fit(NamedTuple):
    """``gate`` is None where the linear gate stands alone. ``data`` has the network's logits as its offset."""

    model: MixtureOfExperts
    gate: NeuralGate | None
    data: Portfolio
    converged: bool


class Trained(NamedTuple):
    """Losses are minus the ELBO per row: the linear gate's before minibatches, and the kept model's after them."""

    model: MixtureOfExperts
    gate: NeuralGate | None
    linear_loss: float
    loss: float


def folds_of(codes: Tensor, n_levels: Sequence[int], count: int) -> Tensor:
    """Each row's fold. A level of the finest group stays whole, so that a held-out policyholder is truly new."""
    if max(n_levels, default=0) < LEAST_LEVELS_A_FOLD * count:
        return torch.randperm(codes.shape[1], device=codes.device) % count
    return (torch.randperm(max(n_levels), device=codes.device) % count)[codes[list(n_levels).index(max(n_levels))]]


def _started(
    families: Sequence[Sequence[Family]], data: Portfolio, plan: Plan, marginal: bool = False
) -> MixtureOfExperts:
    model = (marginal_start if marginal else best_start)(families, data, plan.gate_sd, plan.n_starts)
    reference = plan.reference % model.n_classes
    pinned = (int(reference == 0), reference) if plan.pin_loadings and model.n_classes > 1 else None
    start_effects(model, data, plan.n_levels, pinned, plan.effect_sd)
    return model


def held_out_score(families: Sequence[Sequence[Family]], data: Portfolio, held_out: Tensor, plan: Plan) -> float:
    """The log-likelihood of the ``held_out`` rows, under a linear gate fitted to the others."""
    seen, unseen = (data.take(rows.nonzero()[:, 0]) for rows in (~held_out, held_out))
    model = _started(families, seen, plan)
    BatchSolver(model, seen).solve(ROUGH * plan.tolerance, plan.max_steps)
    return with_experience(model, unseen, plan.n_levels)[0].log_likelihood()


def fit_mixture(
    families: Sequence[Sequence[Family]], data: Portfolio, neural: GateRows | None, plan: Plan, monitor: Monitor
) -> Fit:
    """The classes end in order of mean, and under free loadings a higher effect means a higher premium."""
    model, gate = _started(families, data, plan), None
    large = data.n_rows > LARGE_TABLE
    asked = plan.recipe.by_minibatch or monitor.runtime.needs_trainer
    if neural is not None and not large:
        BatchSolver(model, data).solve(ROUGH * plan.tolerance, plan.max_steps)
    if plan.solver == "fast" and (neural is not None or asked):
        spare = None if neural is None or large else neural._replace(gate=copy.deepcopy(neural.gate))
        trained = _by_minibatch(model, data, neural, plan, monitor)
        if spare is not None and trained.linear_loss - trained.loss > CURVED_GAIN:
            trained = _with_marginal_start(trained, families, data, spare, plan, monitor)
        model, gate = trained.model, trained.gate
    if neural is not None and gate is not None:
        data = data._replace(offset=gate.logits(neural.features.to(monitor.device)))

    def record(value: float) -> None:
        figures = {"train/loss": -(value + float(model.penalty().detach())), "train/kl": float(model.effects.kl())}
        monitor.record(max(monitor.records, default=0) + 1, {name: at / data.n_rows for name, at in figures.items()})

    solver = EcmSolver(model, data) if plan.solver == "ecm" else BatchSolver(model, data)
    converged = solver.solve(plan.tolerance, plan.max_steps, record)
    if plan.solver == "fast":
        # The climb is judged on the whole portfolio, which can leave a single level short of its own optimum.
        LevelSolver(model, data).solve(tolerance=1e-3, max_sweeps=3)
    return in_order(Fit(model, gate, data, converged))


def _with_marginal_start(
    first: Trained,
    families: Sequence[Sequence[Family]],
    data: Portfolio,
    neural: GateRows,
    plan: Plan,
    monitor: Monitor,
) -> Trained:
    """A linear gate can prefer experts that make up for its own shape, and a network cannot climb out of those."""
    model = _started(families, data, plan, marginal=True)
    BatchSolver(model, data).solve(ROUGH * plan.tolerance, plan.max_steps)
    if abs(-model.elbo(data) / data.n_rows - first.linear_loss) < SAME_OPTIMUM:
        return first
    first_curves = copy.deepcopy(monitor.records)
    second = _by_minibatch(model, data, neural, plan, monitor)
    if second.loss < first.loss:
        return second
    monitor.records = first_curves
    return first


def _by_minibatch(
    model: MixtureOfExperts, data: Portfolio, neural: GateRows | None, plan: Plan, monitor: Monitor
) -> Trained:
    """The network is kept only if, on rows that it never saw, it beats the linear gate from which it started."""
    linear_loss, cpu = -model.elbo(data) / data.n_rows, torch.device("cpu")

    def arguments(rank: Rank) -> tuple[Any, ...]:
        own, own_neural = data, neural
        if rank.size > 1:
            rows = torch.arange(data.n_rows)[rank.rows]
            own, own_neural = data.to(cpu).take(rows), neural and neural.to(cpu).take(rows)
        return model.select(range(model.n_classes)).cpu(), own, own_neural, plan, data.n_rows

    trained, loss = across_ranks(monitor, _train_rank, arguments)
    if loss < linear_loss:
        return Trained(trained, neural and neural.gate, linear_loss, loss)
    return Trained(model, None, linear_loss, linear_loss)


def _train_rank(
    monitor: Monitor, model: MixtureOfExperts, data: Portfolio, neural: GateRows | None, plan: Plan, n_rows: int
) -> tuple[MixtureOfExperts, float]:
    from glmmnet.models.lrmoe.minibatch import GateModule

    device = monitor.device
    module = GateModule(model.to(device), data.to(device), neural and neural.to(device), plan.recipe, n_rows)
    return module.model, module.train_rounds(monitor, plan.seed)


@torch.no_grad()
def in_order(fit: Fit) -> Fit:
    order = fit.model.mean_order()
    model, data = fit.model.select(order), fit.data
    if fit.gate is not None and data.offset is not None:
        fit.gate.network.reorder(order)
        data = data._replace(offset=data.offset[order])
    if not model.pinned.any():
        chances, means = model.basis(data)[0].softmax(0), model.experts[0].moments()[0].nan_to_num(posinf=1e100)
        # The slope of the portfolio's premium in each class's logit.
        slopes = (chances * (means[:, None] - means @ chances)).sum(1)
        for group, loadings in zip(model.effects.groups, model.loadings, strict=True):
            if loadings @ slopes < 0:
                loadings.neg_()
                group.mean = -group.mean
    return Fit(model, fit.gate, data, fit.converged)
