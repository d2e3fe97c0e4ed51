"""The forecast for a table in which some rows have no exposure."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from glmmnet.distributions.predictive import PredictiveDistribution

_AT_ZERO: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(("mean", "variance", "quantile", "cte", "sample"), lambda *_: 0.0),
    "log_prob": lambda y: np.where(y == 0, 0, -np.inf),
    "chance_at": lambda y: y == 0,
    "cdf": lambda y: y >= 0,
    "log_chance": lambda low, high: np.where((low <= 0) & (high >= 0), 0, -np.inf),
    "crps": np.abs,
    "deviance": lambda y, *_: np.where(y == 0, 0, np.inf),
    "limited_mean": lambda limit: np.minimum(limit, 0),
}


class PartlyUnexposed(PredictiveDistribution):
    """``whole``, but surely zero in the rows that are ``unexposed``."""

    def __init__(self, whole: PredictiveDistribution, unexposed: np.ndarray) -> None:
        vars(self).update(vars(whole))
        self._whole, self._unexposed = whole, unexposed

    @property
    def families(self) -> Any:
        return self._whole.families

    def __len__(self) -> int:
        return len(self._whole)


def _zero_where_unexposed(name: str) -> Callable[..., np.ndarray]:
    def method(self: PartlyUnexposed, *arguments: Any, **named: Any) -> np.ndarray:
        values = getattr(self._whole, name)(*arguments, **named)
        given = [*arguments, *(named[key] for key in sorted(named, key=("y", "low").__contains__, reverse=True))]
        at_zero = _AT_ZERO[name](*(np.asarray(own, float) for own in given if name != "sample" and own is not None))
        return np.where(self._unexposed, at_zero, values)

    return method


for _name in _AT_ZERO:
    setattr(PartlyUnexposed, _name, _zero_where_unexposed(_name))
