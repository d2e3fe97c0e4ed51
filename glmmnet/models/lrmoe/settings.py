"""The Mixed LRMoE's settings, and their checks."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from glmmnet.distributions.family import Family, Volume
from glmmnet.distributions.registry import make_family
from glmmnet.errors import InputError, require_choice, require_number
from glmmnet.models.base import Estimator
from glmmnet.models.experts import Experts, experts_by_response
from glmmnet.models.lrmoe.gate_recipe import GateRecipe
from glmmnet.models.lrmoe.responses import default_family
from glmmnet.models.lrmoe.stages import Plan
from glmmnet.models.records import Record
from glmmnet.nn.members import hint
from glmmnet.training.choices import MLP_ONLY, chosen

_OF_THE_GATE = ("hidden", "learning_rate", "sparsity", "batch_size", "max_epochs", "network", "optimizer", "scheduler")


def default_experts(family: str) -> list[str]:
    """A count has few distinct values by which to tell classes apart, so it gets fewer of them than an amount."""
    return [family] * (2 if family == "bernoulli" else 3 if make_family(family).discrete else 4)


@dataclass(kw_only=True, repr=False, eq=False)
class LRMoESettings(Estimator):
    """The part of ``MixedLRMoE`` that holds and checks its arguments, which its own docstring describes."""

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
    hidden: Sequence[int] | None = None
    learning_rate: float | None = None
    sparsity: float | None = None
    batch_size: int | None = None
    max_epochs: int | None = None
    network: str | Callable[..., Any] | None = None
    optimizer: str | Callable[..., Any] | None = None
    scheduler: str | Callable[..., Any] | None = None
    prior_sd: float | None = None

    refused_roles: ClassVar[Mapping[str, str]] = {
        "offset": "its experts are the same for every row. List the existing tariff's logarithm under features."
    }

    @classmethod
    def arguments_for_family(cls, family: str) -> dict[str, Any]:
        # A Tweedie target is a loss with zeros, for which the default is the paper's zero-inflated lognormal.
        return {} if family == "tweedie" else {"experts": default_experts(family)}

    def _without_trainer(self) -> str | None:
        return "solver='ecm' works on all the rows at once" if self.solver == "ecm" else None

    def settings(self) -> dict[str, Any]:
        recipe, given = self._recipe({}), super().settings()
        idle = ("network", "optimizer", "scheduler") if self.gate == "linear" else () if recipe.batched else MLP_ONLY
        return given | {
            name: getattr(recipe, name) for name in _OF_THE_GATE if given[name] is None and name not in idle
        }

    def _recipe(self, trainer: Mapping[str, Any]) -> GateRecipe:
        given = chosen({name: at for name in _OF_THE_GATE if (at := getattr(self, name)) is not None}, trainer)
        if self.gate == "linear" and self.network is not None:
            raise InputError("network has no use under gate='linear'. Leave out one or the other.")
        given |= {"hidden": tuple(_whole_numbers("hidden", given["hidden"]))} if "hidden" in given else {}
        recipe = GateRecipe(**given, n_bins=hint(given["network"], "n_bins", GateRecipe.n_bins))
        require_number("learning_rate", recipe.learning_rate, above=0)
        require_number("sparsity", recipe.sparsity, at_least=0)
        return recipe

    def _plan(self, seed: int, trainer: Mapping[str, Any]) -> Plan:
        require_choice("gate", self.gate, ("neural", "linear"))
        require_choice("loadings", self.loadings, ("free", "paper"))
        require_choice("solver", self.solver, ("fast", "ecm"))
        for name in ("n_starts", "max_steps", "batch_size", "max_epochs", "reference_class"):
            if getattr(self, name) is not None or name in ("n_starts", "max_steps"):
                require_number(name, getattr(self, name), at_least=1, whole=True)
        for name in ("gate_sd", "tolerance"):
            require_number(name, getattr(self, name), above=0)
        if self.prior_sd is not None:
            require_number("prior_sd", self.prior_sd, above=0)
            if self.loadings != "paper":
                raise InputError(
                    "Free loadings would absorb a fixed prior sd, so it would change nothing. Set loadings='paper'."
                )
        recipe = self._recipe(trainer)
        if self.solver == "ecm" and (self.gate != "linear" or recipe.by_minibatch):
            raise InputError(
                "solver='ecm' fits the linear gate on all rows at once. Set gate='linear', and no batches."
            )
        return Plan(
            n_levels=[len(group) for group in self.schema_.groups],
            solver=self.solver,
            pin_loadings=self.loadings == "paper",
            effect_sd=float(self.prior_sd or 1),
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
