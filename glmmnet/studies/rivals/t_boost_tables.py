"""t-boost, whose defaults are a whole pipeline of bagging, early stopping and pruning."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from glmmnet.solvers.trees import thread_count
from glmmnet.studies.rivals.base import Estimate, Rival, Task, families_without
from glmmnet.tables.schema import Rows


@dataclass(kw_only=True, repr=False, eq=False)
class TBoostRival(Rival):
    """Categories and groups go in as text, which it encodes for itself."""

    library: ClassVar[str] = "t_boost"
    families: ClassVar[tuple[str, ...]] = families_without("inverse_gaussian", "bernoulli", "binomial")

    def _tunes(self) -> bool:
        return False

    def _learn(self, task: Task, held_out: Task | None, seed: int) -> None:
        import t_boost

        power = self._fitted_family.variance_power
        objective = {0.0: "squared_error", 1.0: "poisson", 2.0: "gamma"}.get(power, "tweedie")
        options: dict = {"tweedie_rho": power} if objective == "tweedie" else {}
        self._model = t_boost.TBoostRegressor(objective=objective, seed=seed, n_jobs=thread_count(), **options)
        volumes = {} if (task.weights == 1).all() else {"sample_weight": task.weights}
        if task.offset.any():
            volumes |= {"exposure": np.exp(task.offset)} if power else {"offset": task.offset}
        self._model.fit(_frame(task.rows), task.y, **volumes)

    def _estimate(self, rows: Rows) -> Estimate:
        return Estimate(np.asarray(self._model.predict_raw(_frame(rows)), dtype=float))


def _frame(rows: Rows) -> Any:
    import polars

    numbers = {f"number{position}": values for position, values in enumerate(rows.numeric.T)}
    codes = enumerate([*rows.categories.T, *rows.groups.T])
    return polars.DataFrame(numbers | {f"level{position}": values.astype(str) for position, values in codes})
