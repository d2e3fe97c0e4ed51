"""The public panels that stand in for the paper's private one. Each holds out its last year."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glmmnet.datasets.public import fremotor_panel, lgpif_loss
from glmmnet.studies.sampling import some_policyholders

HISTORIES = ["no claim", "small", "medium", "large"]
"""What a policyholder claimed in the training years. One who joined after them is "new"."""
PERIODS = ("training", "test")
FRENCH_YEARS = range(2002, 2008)


class Panel(NamedTuple):
    """The table has each row's ``loss``, ``period`` and ``history``. A ``counted`` loss is a number of claims."""

    table: pd.DataFrame
    roles: dict[str, Any]
    counted: bool

    @property
    def group(self) -> str:
        return self.roles["groups"][0]

    def period(self, name: str) -> pd.DataFrame:
        return self.table[self.table["period"] == name]

    def model_roles(self, mixed: bool) -> dict[str, Any]:
        return self.roles | {"groups": [self.group] * mixed}


def wisconsin(log_coverage: bool, n_policyholders: int | None) -> Panel:
    """Annual building losses. As in the paper, the sizes of history are thirds of those who claimed."""
    data = lgpif_loss()
    table = data.table.assign(loss=data.table[data.target], period=np.where(np.asarray(data.test), "test", "training"))
    if log_coverage:
        table["CoverageBC"] = np.log(table["CoverageBC"].clip(lower=table["CoverageBC"][table["CoverageBC"] > 0].min()))
    table = table[table["PolicyNum"].isin(table["PolicyNum"].unique()[:n_policyholders])]
    return _with_history(Panel(table, data.roles, counted=False))


def french(n_policyholders: int | None, seed: int) -> Panel:
    """Claim counts of motor policies with six whole years, as in the paper. A history is 1, 2, or more claims."""
    data = fremotor_panel()
    table = data.table[data.table["Year"].isin(FRENCH_YEARS)].astype({"IDpol": str})
    table = table[table.groupby("IDpol")["Year"].transform("size") == len(FRENCH_YEARS)]
    table = some_policyholders(table, "IDpol", n_policyholders, seed)
    period = np.where(table["Year"] == FRENCH_YEARS[-1], "test", "training")
    return _with_history(Panel(table.assign(loss=table[data.target], period=period), data.roles, counted=True))


def _with_history(panel: Panel) -> Panel:
    past = panel.period("training").groupby(panel.group)["loss"].sum()
    claimed = past[past > 0]
    sizes = (
        pd.cut(claimed, [0, 1, 2, np.inf], labels=HISTORIES[1:])
        if panel.counted
        else pd.qcut(claimed, 3, HISTORIES[1:])
    )
    histories = sizes.astype(str).reindex(past.index, fill_value=HISTORIES[0])
    return panel._replace(table=panel.table.assign(history=panel.table[panel.group].map(histories).fillna("new")))
