"""The public insurance data sets, each with its roles and its conventional test rows."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd

from glmmnet.datasets.dataset import Dataset
from glmmnet.datasets.download import Source, load_table
from glmmnet.tables.files.r_data import read_r

_GITHUB = "https://raw.githubusercontent.com"
_CAS = f"{_GITHUB}/dutangc/CASdatasets/dbac69aca3dc8dc872a744e20b94c60c06cbd440/data"
_CAS_EARLIER = f"{_GITHUB}/dutangc/CASdatasets/c49cbbb37235fc49616cac8ccac32e1491cdc619/data"
_CAS_PACKAGE = f"{_GITHUB}/dutangc/CASdatasets/9aa07b9d7f07c6d877674decc95503bf1f0fd8c5/pkg/data"
_ASSESSOR = f"{_GITHUB}/jhlee1408/assessor/f25a700a6091379ba1bcb72df1cda2553bb4b75e/data"
_LRMOE = f"{_GITHUB}/UofTActuarial/LRMoE/63af6ebfb7623b1902a3dc9bb11209cb09e72954/data"

SOURCES = {
    source.name.removesuffix(".rda"): source
    for source in (
        Source("beMTPL97.rda", _CAS, "955a821a7a693bf18076c425e4d5a5a99889f3c89e1fbd99eca6239c11e963a6"),
        Source("fremotor2freq9907b.rda", _CAS, "096ba2486120bf22fb6347efb7d451c8c720fd33cdaf4439f4a35ff8ee6afd3e"),
        Source("freMTPLsev.rda", _CAS, "f92ac473c76cb4e864751f8d17935a7caecb21fb16fb547174fab27f64f7c68c"),
        Source("freMTPL2sev.rda", _CAS, "78e6e5016ae046603b37e88ff8ad8ca327f5d59f827c1f75d140388de09b14b3"),
        Source("freMTPLfreq.rda", _CAS_EARLIER, "ae6dad75015c24335c3fc951b1d3fb78a1a4009db9a8fcc1ac15cb4a7cfb3896"),
        Source("freMTPL2freq.rda", _CAS_PACKAGE, "c25f669e9ba6b639899fccace84a9e81e923bce0ddcc3d5ef79728bf889a6802"),
        Source("pg15training.rda", _CAS, "a762362adb188e593de8ce2b811460659cc67de43751b22ac84d749db53f2550"),
        Source("fremotor1prem0304a.rda", _CAS, "01fc33a08b250e8dfcbb8e4caf146142b9cb869ed038ec94b83535e7610e245e"),
        Source("ausautoBI8999.rda", _CAS, "6df43173003188e9c8ab6e53c8b4baa6691c351daa2f82e82f89b9f0e4747cf4"),
        Source("LGPIF.rda", _ASSESSOR, "6264458e488c90b037942654354a8cae69ef193973264264a4b86bf9063f9ebb"),
        Source("LRMoEDemoData.rda", _LRMOE, "d1433b29d0fb80ef6788af629767380e4d80e4514e48d07cdb21bafc0c218a7c"),
    )
}
BELGIAN_FEATURES = ["coverage", "ageph", "sex", "bm", "power", "agec", "fuel", "use", "fleet"]
LGPIF_TYPES = ["TypeCity", "TypeCounty", "TypeMisc", "TypeSchool", "TypeTown"]
FRENCH_FEATURES = ["Power", "CarAge", "DriverAge", "Brand", "Gas", "Region", "Density"]
FREQ2_FEATURES = ["Area", "VehPower", "VehAge", "DrivAge", "BonusMalus", "VehBrand", "VehGas", "Density", "Region"]
MOST_CLAIMS = 5
"""French policies with more claims than this are commonly taken to be errors."""


def public_table(name: str) -> pd.DataFrame:
    """One of ``SOURCES``, as published."""
    return load_table(SOURCES[name], read_r)


def fremtpl2_claims() -> pd.DataFrame:
    """The single claims of freMTPL2sev. R wrote some policies' labels as 1e+05, so they are read as numbers."""
    claims = public_table("freMTPL2sev")
    return claims.assign(IDpol=claims["IDpol"].astype(str).astype(float))


def bemtpl97() -> Dataset:
    """Claim counts of 163,212 Belgian motor policies in 583 postcodes."""
    table = public_table("beMTPL97")
    roles = {"features": BELGIAN_FEATURES, "groups": ["postcode"], "exposure": "expo"}
    return Dataset(table, "nclaims", roles, "poisson", (table["id"] % 5 == 0).to_numpy(bool))


def bemtpl97_costs() -> Dataset:
    """The total cost of each of the Belgian policies, most of which is 0."""
    return replace(bemtpl97(), target="amount", family="tweedie", offered={"counts": "nclaims"})


def bemtpl97_severity() -> Dataset:
    """The average claim of the Belgian policies that claimed."""
    table = public_table("beMTPL97")
    table = table[table["nclaims"] > 0]
    roles = {"features": BELGIAN_FEATURES, "groups": ["postcode"]}
    return Dataset(table, "average", roles, "gamma", (table["id"] % 5 == 0).to_numpy(bool))


def fremotor_panel() -> Dataset:
    """Claim counts of 72,749 French policies from 1999 to 2007. The last year is the test."""
    table = public_table("fremotor2freq9907b")
    table["Year"] = table["Year"].astype(str).astype(int)
    roles = {"features": ["Usage", "VehType", "VehPower", "Year"], "groups": ["IDpol"], "exposure": "Expo"}
    return Dataset(table, "NbClaim", roles, "poisson", (table["Year"] == 2007).to_numpy(bool), policyholder="IDpol")


def fremtpl() -> Dataset:
    """Claim counts of 413,169 French motor policies."""
    table = public_table("freMTPLfreq")
    roles = {"features": FRENCH_FEATURES, "exposure": "Exposure"}
    return Dataset(table, "ClaimNb", roles, "poisson", (table["PolicyID"] % 5 == 0).to_numpy(bool))


def fremtpl_severity() -> Dataset:
    """The summed claims of the 15,390 of those policies that claimed."""
    losses = public_table("freMTPLsev").groupby("PolicyID", as_index=False)[["ClaimAmount"]].sum()
    table = public_table("freMTPLfreq").merge(losses, on="PolicyID")
    return Dataset(
        table, "ClaimAmount", {"features": FRENCH_FEATURES}, "lognormal", (table["PolicyID"] % 5 == 0).to_numpy(bool)
    )


def lgpif_inland_marine() -> Dataset:
    """Inland marine claim counts of the Wisconsin entities seen in all five years. 2010 is the test."""
    table = public_table("LGPIF")
    table = table[table.groupby("PolicyNum")["Year"].transform("size") == 5]
    roles = {"features": [*LGPIF_TYPES, "CoverageIM", "lnDeductIM", "NoClaimCreditIM"], "groups": ["PolicyNum"]}
    return Dataset(table, "FreqIM", roles, "poisson", (table["Year"] == 2010).to_numpy(bool))


def lgpif_loss() -> Dataset:
    """Annual building and contents losses of the Wisconsin entities. 2010 is the test."""
    table = public_table("LGPIF")
    roles = {"features": [*LGPIF_TYPES, "CoverageBC", "lnDeductBC"], "groups": ["PolicyNum"]}
    return Dataset(table, "ClaimBC", roles, "tweedie", (table["Year"] == 2010).to_numpy(bool))
