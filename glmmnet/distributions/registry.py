"""Families by name."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import Any

from glmmnet.distributions.bernoulli import Bernoulli
from glmmnet.distributions.binomial import Binomial
from glmmnet.distributions.burr import Burr
from glmmnet.distributions.family import Family
from glmmnet.distributions.gamma import Gamma
from glmmnet.distributions.gamma_count import GammaCount
from glmmnet.distributions.gaussian import Gaussian
from glmmnet.distributions.inverse_gaussian import InverseGaussian
from glmmnet.distributions.loggamma import Loggamma
from glmmnet.distributions.lognormal import Lognormal
from glmmnet.distributions.negative_binomial import NegativeBinomial
from glmmnet.distributions.pareto import Pareto
from glmmnet.distributions.poisson import Poisson
from glmmnet.distributions.tweedie import Tweedie
from glmmnet.distributions.weibull import Weibull
from glmmnet.distributions.zero import Zero
from glmmnet.distributions.zero_inflated import ZeroInflated
from glmmnet.errors import InputError, suggest
from glmmnet.extensions import registered

_TYPES: tuple[type[Family], ...] = (
    Gaussian,
    Gamma,
    InverseGaussian,
    Lognormal,
    Loggamma,
    Tweedie,
    Poisson,
    NegativeBinomial,
    Bernoulli,
    Binomial,
    Weibull,
    Burr,
    Pareto,
    GammaCount,
    Zero,
)
FAMILIES = {family.name: family for family in _TYPES}


def make_family(spec: str | Mapping[str, Any] | Family, **options: Any) -> Family:
    """Build a family from a name, or from a mapping such as ``{"family": "pareto", "threshold": 1000}``.

    Options that are None are left at the family's default.
    """
    if isinstance(spec, type) and issubclass(spec, Family):
        return spec(**{key: value for key, value in options.items() if value is not None})
    if isinstance(spec, Family):
        for key in (key for key, value in options.items() if value is not None):
            raise InputError(f"family is already a {type(spec).__name__}, so give {key} to it and not to the model.")
        return spec
    given = dict(spec) if isinstance(spec, Mapping) else {"family": spec}
    given = {key: value for key, value in (*given.items(), *options.items()) if value is not None}
    name, unit = given.pop("family", None), given.pop("unit", 1.0)
    period = given.pop("period", 1.0) if str(name).startswith("zi_") else 1.0
    families = {kind.name: kind for kind in registered(Family).values()} | FAMILIES
    if not isinstance(name, str) or name.removeprefix("zi_") not in families:
        raise InputError(f"There is no family {name!r}. {suggest(name, families)} The prefix zi_ adds zero inflation.")
    family_type = families[name.removeprefix("zi_")]
    known = inspect.signature(family_type).parameters
    for key in given.keys() - known.keys():
        raise InputError(f"The {name} family has no setting {key!r}. {suggest(key, known)}")
    family = family_type(**given).with_unit(float(unit))
    return ZeroInflated(family, float(period)) if name.startswith("zi_") else family
