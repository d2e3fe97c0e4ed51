"""A table's rows with their prices beside them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmmnet.errors import require_number
from glmmnet.tables.checks import as_table, fold, refuse_rows

if TYPE_CHECKING:
    from glmmnet.models.base import Estimator


def price_table(
    model: Estimator,
    table: pd.DataFrame,
    *,
    sd: bool = True,
    quantiles: Sequence[float] = (),
    cte: Sequence[float] = (),
    limits: Sequence[float] = (),
) -> pd.DataFrame:
    """The table's rows in order, then ``mean``, the other measures asked for, class probabilities and ``flags``.

    With several responses each measure's name ends in the response's, as in ``mean_cost``. An input column whose
    name is taken, such as ``mean``, is kept as ``input_mean``.
    """
    table, targets = as_table(table), model.schema_.targets
    measures = {
        "quantile": _levels("quantiles", quantiles, above=0, below=1),
        "cte": _levels("cte", cte, at_least=0, below=1),
        "limited_mean": _levels("limits", limits, above=0),
    }
    added: dict[str, Any] = {}
    for response in targets:
        distribution, ending = model.predict_distribution(table, response), f"_{response}" if len(targets) > 1 else ""
        added[f"mean{ending}"] = mean = distribution.mean()
        mend = "Look in those rows for a value far outside those of training."
        refuse_rows(np.isnan(mean), pd.Series(mean, table.index, name=f"mean{ending}"), "cannot be worked out", mend)
        if sd:
            added[f"sd{ending}"] = np.sqrt(distribution.variance())
        for measure, levels in measures.items():
            added |= {f"{measure}_{level:.15g}{ending}": getattr(distribution, measure)(level) for level in levels}
    for name, chances in model.class_probabilities(table).items():
        added["_".join(["probability", *re.findall(r"\w+", str(name))])] = chances.to_numpy()
    added["flags"] = model.schema_.flags(table)
    return pd.concat([_making_way(table, added), pd.DataFrame(added, index=table.index)], axis=1)


def _levels(setting: str, values: Any, **bounds: Any) -> list[float]:
    """A setting that lists numbers. One number alone stands for a list of one."""
    several = isinstance(values, Iterable) and not isinstance(values, str)
    levels = [] if values is None else list(values) if several else [values]
    for level in levels:
        require_number(f"Each of {setting}", level, **bounds)
    return levels


def _making_way(table: pd.DataFrame, added: Iterable[str]) -> pd.DataFrame:
    new = set(map(fold, added))
    taken, names = new | set(map(fold, table.columns)), []
    for name in table.columns:
        if fold(name) in new:
            while fold(name) in taken:
                name = f"input_{name}"
            taken.add(fold(name))
        names.append(name)
    return table.set_axis(names, axis=1)
