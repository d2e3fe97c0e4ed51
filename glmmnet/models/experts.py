"""Reading the ``experts`` argument of a mixture: one family for each class."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from glmmnet.distributions.family import Family
from glmmnet.distributions.registry import make_family
from glmmnet.errors import InputError, listing, suggest

ExpertList = Sequence[str | Mapping[str, Any]]
Experts = ExpertList | Mapping[str, ExpertList]


def make_experts(experts: Any, setting: str = "experts") -> list[Family]:
    """One response's families, from a list of names or of mappings such as ``{"family": "pareto", "threshold": 9}``."""
    if isinstance(experts, str | Mapping) or not hasattr(experts, "__len__") or not len(experts):
        raise InputError(
            f"{setting} must list one family for each class, such as ['gamma', 'lognormal'], not {experts!r:.60}."
        )
    families = []
    for number, expert in enumerate(experts, start=1):
        try:
            families.append(make_family(expert))
        except InputError as error:
            raise InputError(f"Class {number} of {setting}: {error}") from None
    _refuse_mixed_scales(families, setting)
    return families


def experts_by_response(experts: Any, responses: Sequence[str]) -> dict[str, list[Family]]:
    """Each response's families. A lone response takes a plain list; several take a mapping of lists by name."""
    if not isinstance(experts, Mapping) or ("family" in experts and "family" not in responses):
        if len(responses) > 1:
            raise InputError(
                f"y has several responses ({listing(responses)}), so experts must map each name to its list of "
                "families, such as {'count': ['poisson', 'poisson'], 'cost': ['gamma', 'lognormal']}."
            )
        return {responses[0]: make_experts(experts)}
    given = by_response("experts", experts, responses)
    if missing := [name for name in responses if name not in given]:
        raise InputError(f"experts has no families for the response {missing[0]!r}. Give a list for every response.")
    families = {name: make_experts(given[name], f"experts[{name!r}]") for name in responses}
    if len({len(each) for each in families.values()}) > 1:
        counts = listing(f"{name} has {len(each)}" for name, each in families.items())
        raise InputError(f"The responses share their classes, so each needs the same number of experts: {counts}.")
    return families


def by_response(setting: str, values: Mapping[Any, Any], responses: Sequence[str]) -> dict[str, Any]:
    """A setting that is given response by response, once its keys are known to be responses."""
    for name in map(str, values):
        if name not in responses:
            raise InputError(f"{setting} names {name!r}, which is not a response. {suggest(name, responses)}")
    return {str(name): value for name, value in values.items()}


def _refuse_mixed_scales(families: Sequence[Family], setting: str) -> None:
    """A probability cannot be weighed against a density, so the likelihood would change with the currency."""
    counts = [family.name for family in families if family.discrete]
    amounts = [family.name for family in families if not family.discrete and family.name != "zero"]
    if counts and amounts:
        raise InputError(
            f"{setting} mixes a count ({counts[0]}) with an amount ({amounts[0]}). Choose all counts or all amounts; "
            "the zero family mixes with either."
        )
    if not counts and not amounts:
        raise InputError(f"{setting} holds only the zero family, which has nothing to fit. Add a count or an amount.")
