"""French motor claims averaged by policy, as in section 4.3 of Hou, Li and Gao (2022)."""

from __future__ import annotations

import os

import pandas as pd

from glmmnet.datasets.dataset import Dataset
from glmmnet.datasets.public import FREQ2_FEATURES, MOST_CLAIMS, fremtpl2_claims, fremtpl_severity, public_table
from glmmnet.errors import InputError
from glmmnet.tables.checks import column, refuse_rows
from glmmnet.tables.reading import read_table
from glmmnet.tables.values import as_numbers


def fremtpl_average_claims() -> Dataset:
    """The average claim of the 15,390 policies of freMTPLfreq that claimed, with their rating factors."""
    summed = fremtpl_severity()
    table = summed.table.assign(average=summed.table["ClaimAmount"].astype(float) / summed.table["ClaimNb"])
    return Dataset(table, "average", summed.roles, "gamma", summed.test)


def fremtpl2_average_claims(policies_path: str | os.PathLike[str] | None = None) -> Dataset:
    """The average claim of 24,938 policies in freMTPL2sev.

    They have no rating factors unless ``policies_path`` names a copy of freMTPL2freq, in any format that is read.
    Claims of policies that it lacks are then left out.
    """
    table = fremtpl2_claims().groupby("IDpol")["ClaimAmount"].agg(average="mean", claims="size").reset_index()
    table = table[table["claims"] <= MOST_CLAIMS].reset_index(drop=True)
    if policies_path is None:
        return Dataset(table, "average", {"features": []}, "gamma")
    return _rated(table, read_table(policies_path), str(policies_path))


def fremtpl2_rated_claims() -> Dataset:
    """Those average claims, with their policies' rating factors from the published freMTPL2freq."""
    return _rated(fremtpl2_average_claims().table, public_table("freMTPL2freq"), "freMTPL2freq")


def _rated(table: pd.DataFrame, policies: pd.DataFrame, source: str) -> Dataset:
    labels = column(policies, "IDpol", "the policy")
    numbers = as_numbers(labels.astype(str), "the policy")
    refuse_rows(labels.duplicated(), labels, "must name each policy once", "Give freMTPL2freq as it is published.")
    factors = policies[[]].assign(
        IDpol=numbers, **{name: column(policies, name, "a feature") for name in FREQ2_FEATURES}
    )
    if (joined := table.merge(factors, on="IDpol")).empty:
        raise InputError(f"{source} holds none of the policies of freMTPL2sev. Give a copy of freMTPL2freq.")
    return Dataset(joined, "average", {"features": FREQ2_FEATURES}, "gamma")
