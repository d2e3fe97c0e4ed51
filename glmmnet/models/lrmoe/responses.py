"""A mixture's responses: their default families, and their records as the experts read them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import torch
from torch import Tensor

from glmmnet.distributions.censoring import Intervals, typical_values
from glmmnet.distributions.counts import is_whole, looks_counted
from glmmnet.distributions.family import Family, Volume, times
from glmmnet.errors import InputError
from glmmnet.models.lrmoe.mixture_of_experts import Response
from glmmnet.models.records import Record


def default_family(record: Record, volume: Volume) -> str:
    """A family that suits the support of the values, and the roles."""
    values = torch.cat([record.bounds.low, record.bounds.high[record.bounds.high > record.bounds.low]])
    values = values[values.isfinite()]
    zeros, exact = bool((record.bounds.high == 0).any()), ~record.bounds.censored
    if (values < 0).any():
        return "gaussian"
    if is_whole(values).all() and volume.trials is not None:
        return "binomial"
    counted = looks_counted(times(record.bounds.low, volume.weights)[exact], volume.take(exact).exposure)
    if volume.weights is not None:
        return "poisson" if counted else "tweedie" if zeros else "gamma"
    if is_whole(values).all() and (counted if exact.any() else looks_counted(values, None)):
        return "bernoulli" if volume.exposure is None and (values <= 1).all() else "negative_binomial"
    return "zi_lognormal" if zeros else "lognormal"


def calibrated(record: Record, families: Sequence[Family], volume: Volume) -> list[Family]:
    """The families, once they know the size of a typical value. Each must be able to produce some row."""
    y = typical_values(record.bounds.low, record.bounds.high, any(family.discrete for family in families))
    for number, family in enumerate(families, start=1):
        if not family.supports(y, volume).any() and family.name != "zero":
            raise InputError(
                f"Class {number} can produce no value of {record.target.name!r}: {family.name} needs "
                f"{family.support}. Choose another family for it, or drop it."
            )
    return [family.calibrated(y, volume) for family in families]


def response_of(record: Record, families: Sequence[Family], volume: Volume) -> tuple[Response, Tensor]:
    """The record's distinct intervals, and which (classes, rows) can produce it."""
    bounds, possible = record.checked(families, volume)
    window = Intervals.of(bounds.floor, bounds.ceiling, volume) if bounds.truncated.any() else None
    return Response(Intervals.of(bounds.low, bounds.high, volume), window), possible


def volumes_by_response(families: Mapping[str, Sequence[Family]], volume: Volume) -> dict[str, Volume]:
    """Exposure, weights and trials each go to the responses that can use them, such as the count but not the cost.

    A role that none can use goes to all, whose families then refuse it with their reason.
    """
    volumes = dict.fromkeys(families, volume)
    for role in Volume._fields:
        able = [name for name, each in families.items() if any(role in f.roles for f in each if f.name != "zero")]
        for name in families.keys() - able if able else ():
            volumes[name] = volumes[name]._replace(**{role: None})
    return volumes
