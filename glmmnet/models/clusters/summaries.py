"""The tables that describe a fitted cluster-weighted model."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from torch import Tensor

from glmmnet.models.clusters.columns import ClusterColumns
from glmmnet.models.clusters.parameters import Clusters, Fit
from glmmnet.models.clusters.responses import GLMResponses
from glmmnet.models.clusters.zip_responses import ZipResponses
from glmmnet.tables.design import LinearDesign
from glmmnet.tables.schema import Rows

STATISTICS = ("min", "mean", "max", "std")


def cluster_names(count: int) -> list[str]:
    return [f"cluster {number}" for number in range(1, count + 1)]


def profile_records(fit: Fit, columns: ClusterColumns, rows: Rows, y: np.ndarray) -> list[list[Any]]:
    """The profile's rows as plain values: variable, statistic, then a number or None for each cluster."""
    clusters, numbers = fit.clusters, range(len(fit.log_shares))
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
) -> Iterator[tuple[int, str, LinearDesign, np.ndarray, np.ndarray]]:
    """Each cluster's number with, for each of its parts, its name, the design, estimates and covariance."""
    count, responses = len(columns.design), clusters.responses
    for k, (coefficients, spread) in enumerate(zip(responses.coefficients, covariances, strict=True)):
        estimate, covariance = coefficients.numpy(), spread.numpy()
        yield k + 1, "count", columns.design, estimate[:count], covariance[:count, :count]
        if isinstance(responses, ZipResponses) and len(estimate) > count:
            design = _with_terms(columns.zero_design, responses.used[k, count + 1 :].nonzero()[:, 0].tolist())
            yield k + 1, "zero", design, estimate[count:], covariance[count:, count:]


def coefficient_tables(
    clusters: Clusters, covariances: Sequence[Tensor], columns: ClusterColumns
) -> dict[str, pd.DataFrame]:
    """By part, the coefficients of every cluster that has that part."""
    parts: dict[str, dict[int, pd.DataFrame]] = {}
    for number, part, design, estimate, covariance in linear_parts(clusters, covariances, columns):
        parts.setdefault(part, {})[number] = design.coefficients(estimate, covariance).rename(index=columns.label)
    return {part: pd.concat(tables, names=["cluster"]) for part, tables in parts.items()}


def _with_terms(design: LinearDesign, kept: list[int]) -> LinearDesign:
    """The design with its intercept and only the terms at these positions."""
    terms = [design.terms[position] for position in kept]
    return replace(design, terms=terms, fill=design.fill[kept], centre=design.centre[kept], scale=design.scale[kept])
