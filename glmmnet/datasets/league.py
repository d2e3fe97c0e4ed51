"""The league's seven real portfolios, each with its fixed test rows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from glmmnet.datasets.dataset import Dataset
from glmmnet.datasets.public import FREQ2_FEATURES, MOST_CLAIMS, bemtpl97_severity, fremtpl2_claims, public_table

TASKS = ("fremtpl2", "belgian", "belgian_severity", "panel", "pg15", "premium", "injury")
"""Their ``data=`` names. ``belgian`` and ``panel`` are ``bemtpl97`` and ``fremotor_panel``."""

_PG15_FEATURES = "CalYear Gender Type Category Occupation Age Group1 Bonus Poldur Value Adind Group2 Density"
_PREMIUM_FEATURES = (
    "Year DrivAge DrivGender MaritalStatus BonusMalus LicenceNb PayFreq JobCode VehAge VehClass VehPower VehGas "
    "VehUsage Garage Area Region Channel Marketing"
)
_INJURY_FEATURES = "AccMth ReportMth FinMth OpTime InjType1 InjType2 InjType3 InjType4 InjType5 InjNb Legal"


def fremtpl2() -> Dataset:
    """Claim counts of 678,007 French motor policies, cleaned and split as in Wüthrich and Merz's textbook."""
    table = public_table("freMTPL2freq").sort_values("IDpol")
    table["ClaimNb"] = table["IDpol"].map(fremtpl2_claims()["IDpol"].value_counts()).fillna(0).astype(int)
    table = table[table["ClaimNb"] <= MOST_CLAIMS].reset_index(drop=True)
    table = table.assign(IDpol=table["IDpol"].astype(int), Exposure=table["Exposure"].clip(upper=1))
    test = np.ones(len(table), dtype=bool)
    test[old_r_sample(len(table), round(0.9 * len(table)), seed=500)] = False
    return Dataset(table, "ClaimNb", {"features": FREQ2_FEATURES, "exposure": "Exposure"}, "poisson", test)


def belgian_severity() -> Dataset:
    """The average claim of the Belgian policies that claimed, weighted by their number of claims."""
    unweighted = bemtpl97_severity()
    return replace(unweighted, roles=unweighted.roles | {"weights": "nclaims"})


def pg15() -> Dataset:
    """Third-party damage claims of 100,021 motor policies, from the French actuaries' pricing game of 2015."""
    table = public_table("pg15training")
    table["Exposure"] = table["Exppdays"].astype(float) / 365
    roles = {"features": _PG15_FEATURES.split(), "groups": ["SubGroup2"], "exposure": "Exposure"}
    return Dataset(table, "Numtppd", roles, "poisson", np.arange(len(table)) % 5 == 0, policyholder="PolNum")


def premium() -> Dataset:
    """51,949 French motor premiums: a tariff with little noise and deep interactions. Whole policies are held out."""
    table = public_table("fremotor1prem0304a")
    test = pd.factorize(table["IDpol"])[0] % 5 == 0
    return Dataset(table, "PremTot", {"features": _PREMIUM_FEATURES.split()}, "gamma", test, policyholder="IDpol")


def injury() -> Dataset:
    """22,036 settled Australian injury claims."""
    table = public_table("ausautoBI8999")
    return Dataset(table, "AggClaim", {"features": _INJURY_FEATURES.split()}, "gamma", np.arange(len(table)) % 5 == 0)


def old_r_sample(n: int, size: int, seed: int) -> list[int]:
    """The positions, from 0, that ``set.seed(seed); sample(n, size)`` gave in R before version 3.6."""
    scrambled = []
    for _ in range(675):
        scrambled.append(seed := (69069 * seed + 1) % 2**32)
    twister = np.random.MT19937()
    twister.state = {"bit_generator": "MT19937", "state": {"key": np.array(scrambled[-624:], np.uint32), "pos": 624}}
    places = (twister.random_raw(size) * 2.3283064365386963e-10 * np.arange(n, n - size, -1)).astype(int)
    left, drawn = list(range(n)), []
    for place in places.tolist():
        drawn.append(left[place])
        left[place] = left[-1]
        left.pop()
    return drawn
