"""A table's rows with their prices beside them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmmnet.errors import InputError, require_number
from glmmnet.tables.checks import as_table, find_column, fold, refuse_rows
from glmmnet.tariff.tariff import Tariff

if TYPE_CHECKING:
    from glmmnet.models.base import Estimator


def price_table(
    model: Estimator | Tariff,
    table: pd.DataFrame,
    *,
    sd: bool | None = None,
    quantiles: Sequence[float] = (),
    cte: Sequence[float] = (),
    limits: Sequence[float] = (),
    loadings: Sequence[float] = (),
    a_priori: bool = False,
) -> pd.DataFrame:
    """The table's rows in order, then ``mean``, the other measures asked for, class probabilities and ``flags``.

    ``loadings`` are multiples of the sd to add to the mean. ``a_priori`` prices every group's level as a new one.
    With several responses each measure's name ends in the response's, as in ``mean_cost``. An input column whose
    name is taken, such as ``mean``, is kept as ``input_mean``. ``sd`` is there by default, but a tariff gives
    only ``mean`` and ``flags``.
    """
    if isinstance(model, Tariff):
        asked = {
            "sd": sd,
            "quantiles": quantiles,
            "cte": cte,
            "limits": limits,
            "loadings": loadings,
            "a_priori": a_priori,
        }
        return _tariff_prices(model, as_table(table), asked)
    sd = sd is None or sd
    table, targets = as_table(table), model.schema_.targets
    measures = {
        "quantile": _levels("quantiles", quantiles, above=0, below=1),
        "cte": _levels("cte", cte, at_least=0, below=1),
        "limited_mean": _levels("limits", limits, above=0),
    }
    loadings, priced = _levels("loadings", loadings, at_least=0), _as_newcomers(model, table) if a_priori else table
    added: dict[str, Any] = {}
    for response in targets:
        distribution, ending = model.predict_distribution(priced, response), f"_{response}" if len(targets) > 1 else ""
        added[f"mean{ending}"] = mean = distribution.mean()
        mend = "Look in those rows for a value far outside those of training."
        refuse_rows(np.isnan(mean), pd.Series(mean, table.index, name=f"mean{ending}"), "cannot be worked out", mend)
        if sd or loadings:
            spread = np.sqrt(distribution.variance())
            added |= {f"sd{ending}": spread} if sd else {}
            added |= {f"sd_loaded_{k:.15g}{ending}": mean + k * spread if k else mean for k in loadings}
        for measure, levels in measures.items():
            added |= {f"{measure}_{level:.15g}{ending}": getattr(distribution, measure)(level) for level in levels}
    for name, chances in model.class_probabilities(priced).items():
        added["_".join(["probability", *re.findall(r"\w+", str(name))])] = chances.to_numpy()
    added["flags"] = model.schema_.flags(table)
    return pd.concat([_making_way(table, added), pd.DataFrame(added, index=table.index)], axis=1)


def _tariff_prices(tariff: Tariff, table: pd.DataFrame, asked: Mapping[str, Any]) -> pd.DataFrame:
    for name in (name for name, value in asked.items() if value is not None and value is not False and np.size(value)):
        needs = "to know which tables are groups" if name == "a_priori" else "a distribution"
        raise InputError(f"{name} needs {needs}, but a tariff has only its factors. Leave it out, or use the model.")
    added = {"mean": tariff.predict(table), "flags": tariff.schema.flags(table)}
    return pd.concat([_making_way(table, added), pd.DataFrame(added, index=table.index)], axis=1)


def _as_newcomers(model: Estimator, table: pd.DataFrame) -> pd.DataFrame:
    if not model.schema_.groups:
        raise InputError("a_priori leaves out the groups' experience, but this model has no groups. Leave it false.")
    # No file can hold this label, since the reader refuses zero bytes.
    return table.assign(
        **{find_column(table.columns, group.name, "a group"): "\0new" for group in model.schema_.groups}
    )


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
