"""Estimators inside another's model file.

One that is a constructor's argument is kept as its class's name and its own arguments. One that is a fitted attribute,
as in ``Stored[Estimator]()`` or ``Stored[list[Estimator]]()``, is kept whole, as its own file would hold it.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from glmmnet.models.registry import estimator_class, estimator_name

if TYPE_CHECKING:
    from glmmnet.models.base import Estimator


@dataclass(frozen=True)
class Fitted:
    """The state of a fitted estimator. It is spelled out only on saving, so a part need not be registered to fit."""

    model: Estimator


def is_nested(value: Any) -> bool:
    from glmmnet.models.base import Estimator

    return isinstance(value, Fitted | Estimator)


def content_of(value: Fitted | Estimator) -> dict[str, Any]:
    if isinstance(value, Fitted):
        return value.model.to_content()
    return {"estimator": estimator_name(type(value)), "arguments": storable(value.get_params(deep=False))}


def estimator_of(content: Mapping[str, Any]) -> Estimator:
    from glmmnet.models.base import Estimator

    if not issubclass(kind := estimator_class(content["estimator"]), Estimator):
        raise ValueError(f"its part {content['estimator']!r:.60} is no estimator")
    return kind.from_content(content) if "state" in content else kind(**content["arguments"])


def storable(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """An estimator's arguments without a generator, which a file does not keep."""
    drawn = isinstance(arguments["random_state"], np.random.RandomState)
    return {**arguments, "random_state": None} if drawn else dict(arguments)
