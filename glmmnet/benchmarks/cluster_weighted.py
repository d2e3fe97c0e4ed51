"""The cluster-weighted paper's two fits of French motor policies, and its severity fit at ten times the size."""

from __future__ import annotations

from functools import partial

import numpy as np

from glmmnet.benchmarks.case import Case, Timed
from glmmnet.datasets.clustered import banded_frequency, banded_severity
from glmmnet.studies.clusters.frequency import frequency_model
from glmmnet.studies.clusters.severity import paper_scale_aic, severity_model


def _severity(copies: int = 1, **settings: int) -> Timed:
    """With ``copies``, rows are drawn with replacement, and losses are moved by about 1% so that none are tied."""
    dataset, rng = banded_severity(), np.random.default_rng(0)
    table = dataset.table
    if copies > 1:
        table = table.sample(frac=copies, replace=True, random_state=rng, ignore_index=True)
        table["ClaimAmount"] = table["ClaimAmount"].to_numpy(float) * rng.lognormal(0, 0.01, len(table))
    model = severity_model("GCWM", dataset, n_clusters=4, seed=0).set_params(**settings)
    return lambda: {"paper_scale_aic": round(paper_scale_aic(model.fit(table, table[dataset.target]), table))}


def _frequency() -> Timed:
    dataset = banded_frequency()
    model = frequency_model(dataset, n_clusters=3, seed=0)
    return lambda: {"bic": round(model.fit(dataset.table, dataset.table[dataset.target]).bic_)}


CASES = [
    Case("cluster_severity", {"one start": partial(_severity, n_starts=1), "default starts": _severity}),
    Case("cluster_frequency", {"ClusterWeightedModel": _frequency}, large=True),
    Case("cluster_tenfold", {"ClusterWeightedModel": partial(_severity, copies=10)}, large=True),
]
