"""Should γ be fitted with the coefficients, or after them as in the paper? Each year of two panels, held out in turn.

A panel's last year is its test, and no other fold sees it. So the earlier years can choose, and the last can be quoted.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from glmmnet.datasets.dataset import Dataset
from glmmnet.datasets.public import fremotor_panel, lgpif_inland_marine
from glmmnet.errors import require_choice, require_number
from glmmnet.models.zip.estimator import ZIPCredibility
from glmmnet.scoring.paired import diebold_mariano
from glmmnet.studies.sampling import some_policyholders
from glmmnet.studies.study import Findings, Outcome, Results, Run, Study
from glmmnet.training.runtime import Runtime

PANELS = {"wisconsin": lgpif_inland_marine, "french": fremotor_panel}
FITS = {"joint": True, "two_stage": False}
LOSSES = ("squared_error", "deviance", "nll")
CAPTIONS = {
    "by_year": "Beyond the paper's Table 4: γ and the mean losses on each held-out year, with γ fitted jointly and in "
    "the paper's two stages. A validation year is priced from all the others but the last, which is the test.",
    "differences": "The joint fit's mean loss less the two-stage fit's, so that a negative difference favours the "
    "joint fit. Standard errors allow for a policyholder's years moving together. The last column leaves out the one "
    "policyholder on whom the fits differ most.",
}


def zip_held_out_years(
    panels: Sequence[str] = tuple(PANELS), n_policyholders: int | None = 15_000, seed: int = 0
) -> Study:
    """A panel with more than ``n_policyholders`` is sampled down to that many."""
    if n_policyholders is not None:
        require_number("experiment.n_policyholders", n_policyholders, at_least=1, whole=True)
    runs = []
    for name in panels:
        require_choice("Each of experiment.panels", name, PANELS)
        years = sorted(_panel(name, n_policyholders, seed).table["Year"].astype(int).unique().tolist())
        for year in years:
            labels = {"panel": name, "role": "test" if year == years[-1] else "validation", "year": year}
            runs.append(Run(labels, partial(_hold_out, name, year, n_policyholders, seed)))
    return Study(runs, _summarise, captions=CAPTIONS)


def _panel(name: str, n_policyholders: int | None, seed: int) -> Dataset:
    data = PANELS[name]()
    table = some_policyholders(data.table, data.roles["groups"][0], n_policyholders, seed)
    return replace(data, table=table, test=None)


def year_split(table: pd.DataFrame, year: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows to fit, which never include the last year's, and that year's."""
    return table[~table["Year"].isin([year, table["Year"].max()])], table[table["Year"] == year]


def _hold_out(name: str, year: int, n_policyholders: int | None, seed: int, runtime: Runtime) -> Outcome:
    data = _panel(name, n_policyholders, seed)
    training, held_out = year_split(data.table, year)
    claims, scores = held_out[data.target].to_numpy(float), dict[str, float]()
    rows = pd.DataFrame({"policyholder": held_out[data.roles["groups"][0]].astype(str), "claims": claims})
    for fit, joint in FITS.items():
        model = ZIPCredibility(**data.roles, joint=joint).fit(training, training[data.target], runtime)
        distribution = model.predict_distribution(held_out)
        premium = distribution.mean()
        losses = np.square(claims - premium), 2 * special.kl_div(claims, premium), -distribution.log_prob(claims)
        own = {f"{fit} {loss}": values for loss, values in zip(LOSSES, losses, strict=True)}
        rows = rows.assign(**{f"{fit} premium": premium}, **own)
        scores |= {f"{fit} shape": model.shape_} | {column: values.mean() for column, values in own.items()}
    return Outcome(scores, {"rows": rows})


def _summarise(results: Results) -> Findings:
    columns = [f"{fit} {figure}" for figure in ("shape", *LOSSES) for fit in FITS]
    by_year = results.scores.set_index(["panel", "role", "year"])[columns]
    return {"by_year": by_year, "differences": paired_differences(results.table("rows"))}


def paired_differences(rows: pd.DataFrame) -> pd.DataFrame:
    """For each panel, role and loss: the two fits' means, and a test of their difference."""
    found = []
    for (panel, role), own in rows.groupby(["panel", "role"], sort=False):
        for loss in LOSSES:
            losses = {fit: own[f"{fit} {loss}"] for fit in FITS}
            gap = losses["joint"] - losses["two_stage"]
            most = gap.groupby(own["policyholder"]).sum().abs().idxmax()
            found.append(
                {"panel": panel, "role": role, "loss": loss, "years": own["year"].nunique()}
                | {fit: values.mean() for fit, values in losses.items()}
                | diebold_mariano(losses["joint"], losses["two_stage"], clusters=own["policyholder"])._asdict()
                | {"without_one_policyholder": gap[own["policyholder"] != most].mean()}
            )
    return pd.DataFrame(found)
