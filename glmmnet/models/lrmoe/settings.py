"""The Mixed LRMoE's settings, and their checks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from glmmnet.distributions.family import Family, Volume
from glmmnet.distributions.registry import make_family
from glmmnet.errors import InputError, require_choice, require_number
from glmmnet.models.base import Estimator
from glmmnet.models.experts import Experts, experts_by_response
from glmmnet.models.lrmoe.module import GateRecipe
from glmmnet.models.lrmoe.responses import default_family
from glmmnet.models.lrmoe.stages import Plan
from glmmnet.models.records import Record


def default_experts(family: str) -> list[str]:
    """A count has few distinct values by which to tell classes apart, so it gets fewer of them than an amount."""
    return [family] * (2 if family == "bernoulli" else 3 if make_family(family).discrete else 4)


@dataclass(kw_only=True, repr=False, eq=False)
class LRMoESettings(Estimator):
    """experts: one family a class, or such lists by response. None chooses a family from the target's support.

    n_classes: repeat ``experts`` to this many classes. Given a list, choose among them on held-out policyholders.
    gate: "neural" adds a network to the "linear" logit, and keeps it if it fits unseen rows better.
    loadings: "free", or "paper" to fix the first class's at 1.
    reference_class: the class, counted in order of mean, whose logit is 0. None is the last.
    solver: "fast", or "ecm" for the paper's stochastic variational ECM.
    n_starts: how many clustered-moments starts are tried.
    gate_sd: the prior sd of the loadings, and of the coefficients of standardised features.
    max_steps, tolerance: stop after this many steps, or once a step gains fewer nats a row than this.
    hidden, learning_rate, sparsity: the network's layer sizes, peak rate, and lasso on its features.
    batch_size, max_epochs: for minibatches; None suits them to the table. Either one asks for minibatches.
    """

    experts: Experts | None = None
    n_classes: int | Sequence[int] | None = None
    gate: str = "neural"
    loadings: str = "free"
    reference_class: int | None = None
    solver: str = "fast"
    n_starts: int = 6
    gate_sd: float = 2.0
    max_steps: int = 500
    tolerance: float = 1e-7
    hidden: Sequence[int] = (32, 16)
    learning_rate: float = 0.02
    sparsity: float = 8.0
    batch_size: int | None = None
    max_epochs: int | None = None

    refused_roles: ClassVar[Mapping[str, str]] = {
        "offset": "its experts are the same for every row. List the existing tariff's logarithm under features."
    }

    @classmethod
    def arguments_for_family(cls, family: str) -> dict[str, Any]:
        # A Tweedie target is a loss with zeros, for which the default is the paper's zero-inflated lognormal.
        return {} if family == "tweedie" else {"experts": default_experts(family)}

    def _plan(self, seed: int) -> Plan:
        require_choice("gate", self.gate, ("neural", "linear"))
        require_choice("loadings", self.loadings, ("free", "paper"))
        require_choice("solver", self.solver, ("fast", "ecm"))
        for name in ("n_starts", "max_steps", "batch_size", "max_epochs", "reference_class"):
            if getattr(self, name) is not None or name in ("n_starts", "max_steps"):
                require_number(name, getattr(self, name), at_least=1, whole=True)
        for name in ("gate_sd", "tolerance", "learning_rate"):
            require_number(name, getattr(self, name), above=0)
        require_number("sparsity", self.sparsity, at_least=0)
        if self.solver == "ecm" and (self.gate != "linear" or self.batch_size or self.max_epochs):
            raise InputError(
                "solver='ecm' fits the linear gate on all rows at once. Set gate='linear', and no batches."
            )
        recipe = GateRecipe(
            hidden=tuple(_whole_numbers("hidden", self.hidden)),
            learning_rate=self.learning_rate,
            sparsity=self.sparsity,
            batch_size=self.batch_size,
            max_epochs=self.max_epochs,
        )
        return Plan(
            n_levels=[len(group) for group in self.schema_.groups],
            solver=self.solver,
            pin_loadings=self.loadings == "paper",
            reference=(self.reference_class or 0) - 1,
            n_starts=self.n_starts,
            gate_sd=float(self.gate_sd),
            max_steps=self.max_steps,
            tolerance=self.tolerance,
            recipe=recipe,
            seed=seed,
        )

    def _candidates(self, records: Mapping[str, Record], volume: Volume) -> list[dict[str, list[Family]]]:
        """Each response's families, for each class count that is to be tried, fewest first."""
        experts = self.experts
        if experts is None:
            suited = {name: default_experts(default_family(record, volume)) for name, record in records.items()}
            experts = {name: each[:1] * max(map(len, suited.values())) for name, each in suited.items()}
        families = experts_by_response(experts, list(records))
        listed = len(next(iter(families.values())))
        counts = sorted(set(_whole_numbers("n_classes", listed if self.n_classes is None else self.n_classes)))
        if self.reference_class is not None and self.reference_class > counts[0]:
            raise InputError(f"reference_class is {self.reference_class}, but there may be only {counts[0]} classes.")
        return [{name: (each * count)[:count] for name, each in families.items()} for count in counts]


def _whole_numbers(setting: str, values: Any) -> list[int]:
    """A setting that lists positive whole numbers. One alone stands for a list of one."""
    listed = list(values) if hasattr(values, "__len__") and not isinstance(values, str) and len(values) else [values]
    for value in listed:
        require_number(f"{setting}, or each item of it,", value, at_least=1, whole=True)
    return [int(value) for value in listed]
