"""glum's GLM as a pricing team would set it up: splines for the numbers, and a ridge on every level."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.preprocessing import SplineTransformer

from glmmnet.studies.rivals.base import Estimate, Rival, Task
from glmmnet.tables.columns import UNSEEN
from glmmnet.tables.schema import Rows

KNOTS = 8
RIDGES = (1000.0, 300.0, 100.0, 30.0, 10.0, 3.0, 1.0, 0.3, 0.1)
"""Prior precisions of a coefficient, for a dispersion of 1."""
MOST_DENSE_TERMS = 3000


@dataclass(kw_only=True, repr=False, eq=False)
class GlumRival(Rival):
    """The held-out rows choose the ridge on the groups' levels, and then that on the features."""

    library: ClassVar[str] = "glum"

    def _learn(self, task: Task, held_out: Task | None, seed: int) -> None:
        self._splines = [_spline(values) for values in task.rows.numeric.T]
        table, self._model = self._frame(task.rows), self._regressor()
        if held_out is not None:
            self._ridges = {"groups": 0.0, "features": 3.0}
            for part in ["groups"] * bool(self.schema_.groups) + ["features"]:
                self._tune(part, table, task, held_out)
        self._solve(table, task)

    def _tune(self, part: str, table: pd.DataFrame, task: Task, held_out: Task) -> None:
        """Weaken one ridge, from warm starts, until the held-out loss has risen twice."""
        losses: list[float] = []
        for self._ridges[part] in RIDGES:
            self._solve(table, task)
            losses.append(self._loss(held_out, self._estimate(held_out.rows)))
            if len(losses) - np.argmin(losses) > 2:
                break
        self._ridges[part] = RIDGES[np.argmin(losses)]

    def _regressor(self) -> Any:
        import glum

        family, levels = self._fitted_family, sum(map(len, [*self.schema_.categories, *self.schema_.groups]))
        logit = family.link.name == "logit"
        return glum.GeneralizedLinearRegressor(
            family="binomial" if logit else glum.TweedieDistribution(family.variance_power),
            link=family.link.name,
            l1_ratio=0,
            # Its Newton solver holds a dense Hessian.
            **({"solver": "lbfgs", "max_iter": 1000, "gradient_tol": 1e-7} if levels > MOST_DENSE_TERMS else {}),
            warm_start=True,
            cat_missing_method="zero",
        )

    def _solve(self, table: pd.DataFrame, task: Task) -> None:
        n_groups, power = len(self.schema_.groups), self._fitted_family.variance_power
        ridges = [self._ridges["features"]] * (table.shape[1] - n_groups) + [self._ridges["groups"]] * n_groups
        # Under a log link the deviance has the target's units, and the ridge must have them too.
        unit = np.exp(self._constant(task) * (2 - power)) if power > 1 else 1.0
        self._model.set_params(alpha=unit / task.weights.sum(), P2=np.array(ridges))
        self._model.fit(table, task.y, sample_weight=task.weights, offset=task.offset)

    def _frame(self, rows: Rows) -> pd.DataFrame:
        blocks = [np.zeros((len(rows), 1))]
        for values, (spline, fill, blanks) in zip(rows.numeric.T, self._splines, strict=True):
            blocks += [spline.transform(np.nan_to_num(values, nan=fill)[:, None])] if spline else []
            blocks += [np.isnan(values)] * blanks
        table = pd.DataFrame(np.column_stack(blocks)).add_prefix("number")
        named = zip([*self.schema_.categories, *self.schema_.groups], [*rows.categories.T, *rows.groups.T], strict=True)
        for position, (known, codes) in enumerate(named):
            codes = np.where(codes == UNSEEN, -1, codes)
            table[f"level{position}"] = pd.Categorical.from_codes(codes, range(len(known)))
        return table

    def _estimate(self, rows: Rows) -> Estimate:
        return Estimate(self._model.linear_predictor(self._frame(rows)))


def _spline(values: np.ndarray) -> tuple[SplineTransformer | None, float, bool]:
    """A number's basis with knots at its quantiles, what fills its blanks, and whether it has any."""
    known = values[~np.isnan(values)]
    if len(distinct := np.unique(known)) < 2:
        return None, 0.0, len(known) < len(values)
    knots = np.unique(np.r_[np.quantile(known, np.linspace(0, 1, KNOTS)), np.quantile(distinct, [0.25, 0.5])])
    spline = SplineTransformer(degree=min(len(distinct) - 1, 2), knots=knots[:, None]).fit(knots[:, None])
    return spline, float(np.median(known)), len(known) < len(values)
