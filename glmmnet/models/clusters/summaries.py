"""The tables that describe a fitted cluster-weighted model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from torch import Tensor

from glmmnet.models.clusters.columns import ClusterColumns
from glmmnet.models.clusters.parameters import ClusterFit, Clusters
from glmmnet.models.clusters.responses import GLMResponses
from glmmnet.models.clusters.zip_responses import ZipResponses
from glmmnet.solvers.linear import LinearFit
from glmmnet.tables.schema import Rows

STATISTICS = ("min", "mean", "max", "std")


def cluster_names(count: int) -> list[str]:
    return [f"cluster {number}" for number in range(1, count + 1)]


def profile_records(fit: ClusterFit, columns: ClusterColumns, rows: Rows, y: np.ndarray) -> list[list[Any]]:
    """The profile's rows as plain values: variable, statistic, then a number or None for each cluster."""
    clusters, numbers = fit.parameters, range(len(fit.log_shares))
    labels = fit.log_shares.argmax(0).cpu().numpy()
    records = [["size", "rows", *np.bincount(labels, minlength=len(numbers)).tolist()]]
    records.append(["size", "weight", *clusters.weights.tolist()])
    variables = [(columns.schema.targets[0], y)]
    variables += [(columns.label(own.name), columns.schema.values(rows, own.name)) for own in columns.continuous]
    for name, values in variables:
        summary = pd.Series(values).groupby(labels).agg(list(STATISTICS)).reindex(numbers)
        for statistic, found in summary.rename(columns={"std": "sd"}).items():
            records.append([name, statistic, *(float(value) if np.isfinite(value) else None for value in found)])
    if isinstance(clusters.responses, GLMResponses):
        records += [["regression", name, *own[:, 0].tolist()] for name, own in clusters.responses.glms.shapes.items()]
    for category, chances in zip(columns.discrete, clusters.chances, strict=True):
        records += [
            [category.name, label, *own] for label, own in zip(category.labels, chances.T.tolist(), strict=True)
        ]
    return records


def profile_table(records: list[list[Any]]) -> pd.DataFrame:
    table = pd.DataFrame(records, columns=["variable", "statistic", *cluster_names(len(records[0]) - 2)])
    return table.set_index(["variable", "statistic"]).astype(float)


def linear_parts(
    clusters: Clusters, covariances: Sequence[Tensor], columns: ClusterColumns
) -> dict[str, dict[int, LinearFit]]:
    """By part, the regression of every cluster that has that part, under the cluster's number."""
    count, responses, parts = len(columns.design), clusters.responses, dict[str, dict[int, LinearFit]](count={})
    for k, (coefficients, spread) in enumerate(zip(responses.coefficients, covariances, strict=True)):
        estimate, covariance = coefficients.numpy(), spread.numpy()
        design, own = columns.design, count
        if isinstance(responses, ZipResponses):
            used = responses.used[k]
            design, own = design.only(used[1:count].nonzero()[:, 0].tolist()), int(used[:count].sum())
            if used[count]:
                zero = columns.zero_design.only(used[count + 1 :].nonzero()[:, 0].tolist())
                parts.setdefault("zero", {})[k + 1] = LinearFit(zero, estimate[own:], covariance[own:, own:])
        parts["count"][k + 1] = LinearFit(design, estimate[:own], covariance[:own, :own])
    return parts
