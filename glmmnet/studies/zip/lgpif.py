"""Tables 2 to 4 of the zero-inflated credibility paper, on the Wisconsin fund's inland marine claims.

The paper tests on 2011, which is not in the public file, so the premiums are fitted to 2009 and tested on 2010.
"""

from __future__ import annotations

from functools import partial

import pandas as pd

from glmmnet.datasets.public import LGPIF_TYPES, lgpif_inland_marine, public_table
from glmmnet.errors import require_number
from glmmnet.models.zip.estimator import ZIPCredibility
from glmmnet.studies.study import Findings, Outcome, Results, Run, Study
from glmmnet.studies.zip import premiums as premiums
from glmmnet.training.runtime import Runtime

PAPER_COEFFICIENTS = {
    "poisson": (-4.0315, 0.9437, 1.7300, -2.7326, -0.9172, -0.3960, 0.0664, 0.1353, -0.3690),
    "zip_zero": (3.6900, 1.8268, -0.2296, 0.9887, 2.9200, 1.4311, -0.2242, -0.4826, -0.3249),
    "zip_count": (-0.7553, 1.7887, 1.3579, -1.9120, 1.5831, 0.7086, 0.0553, -0.2183, -0.5103),
}
"""Table 3: the intercept, and then the data set's features in order."""
PAPER_ERRORS = {
    premiums.NAIVE_POISSON: (0.3797, 0.1267),
    premiums.POISSON_GAMMA: (0.2334, 0.1167),
    premiums.NAIVE_ZIP: (0.2291, 0.1174),
    premiums.VARIATIONAL: (0.1794, 0.1098),
    premiums.MCMC: (0.1873, 0.1133),
}


def zip_lgpif(n_draws: int = 30_000, seed: int = 0) -> Study:
    """``n_draws`` is the length of each MCMC chain."""
    require_number("experiment.n_draws", n_draws, at_least=1, whole=True)
    # Absent data is then reported once, and not as a failure of each run.
    public_table("LGPIF")
    runs = [
        Run({"part": "regressions"}, partial(_regressions)),
        Run({"part": "premiums"}, partial(_test, n_draws, seed)),
    ]
    return Study(runs, _summarise)


def _regressions(runtime: Runtime) -> Outcome:
    """Table 3, from all five years."""
    dataset = lgpif_inland_marine()
    table, features = dataset.table, dataset.roles["features"]
    poisson, inflated = (
        ZIPCredibility(features=features, inflation=inflation).fit(table, table[dataset.target], runtime)
        for inflation in (False, True)
    )
    fitted = {
        "poisson": poisson.coefficients(),
        "zip_zero": inflated.coefficients("zero"),
        "zip_count": inflated.coefficients(),
    }
    parts = {name: part.assign(paper=PAPER_COEFFICIENTS[name]) for name, part in fitted.items()}
    coefficients = pd.concat(parts, names=["predictor"]).reset_index()
    scores = {
        "Poisson log-likelihood": poisson.log_likelihood_,
        "ZIP log-likelihood": inflated.log_likelihood_,
        "score statistic": inflated.score_test_.statistic,
        "one-sided p-value": inflated.score_test_.p_value,
        "largest gap from the paper's coefficients": (coefficients["estimate"] - coefficients["paper"]).abs().max(),
    }
    fit = pd.DataFrame(scores.items(), columns=["figure", "value"])
    return Outcome(scores, {"coefficients": coefficients, "fit": fit})


def _test(n_draws: int, seed: int, runtime: Runtime) -> Outcome:
    return premiums.as_outcome(premiums.compare_premiums(lgpif_inland_marine(), n_draws, seed, runtime))


def _summarise(results: Results) -> Findings:
    # Table 2 describes every entity, where the fits use only those seen in all five years.
    covariates = public_table("LGPIF")[[*LGPIF_TYPES, "TypeVillage", "NoClaimCreditIM", "CoverageIM", "lnDeductIM"]]
    errors = results.table("premiums").drop(columns="part").set_index("premium")
    return {
        "table_2": covariates.agg(["min", "mean", "max"]).T.rename_axis("covariate"),
        "table_3": results.table("coefficients").drop(columns="part"),
        "fit": results.table("fit").drop(columns="part"),
        "table_4": premiums.beside_paper(errors, PAPER_ERRORS),
    }
