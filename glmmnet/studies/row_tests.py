"""Diebold-Mariano tests between models that were scored on the same test rows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from glmmnet.report import style
from glmmnet.scoring.paired import PairedTest, diebold_mariano

ROW_SCORES = ("nll", "crps")


def row_tests(losses: pd.DataFrame, by: str, pairs: Sequence[tuple[str, str]]) -> pd.DataFrame:
    """Test each (model, against) pair for each value of ``by``. ``losses`` has one row a model and test row."""
    found = []
    for key, own in losses.groupby(by, sort=False):
        by_model = dict(list(own.groupby("model")))
        for model, against in pairs:
            if model != against and model in by_model and against in by_model:
                tests = {name: diebold_mariano(by_model[model][name], by_model[against][name]) for name in ROW_SCORES}
                found += [(key, model, against, name, *test) for name, test in tests.items()]
    return pd.DataFrame(found, columns=[by, "model", "against", "score", *PairedTest._fields])


def draw_differences(axes: Axes, tests: pd.DataFrame) -> None:
    """Each model's excess loss, with a 95% interval. Several tests of one model lie side by side."""
    for place, (_, own) in enumerate(tests.groupby("model", sort=False)):
        own = own[np.isfinite(own["std_error"])]
        at = place + np.linspace(-0.4, 0.4, len(own) + 2)[1:-1]
        axes.errorbar(own["difference"], at, xerr=1.96 * own["std_error"], fmt="o", color=style.BLUE, markersize=4)
    models = list(dict.fromkeys(tests["model"]))
    axes.axvline(0, color=style.INK, linewidth=0.8)
    axes.set(yticks=range(len(models)), yticklabels=models, ylim=(max(len(models), 1) - 0.5, -0.5))
    axes.xaxis.set_major_locator(MaxNLocator(5))
