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
PAPER_P_VALUES = {
    "poisson": (0.0, 0.0, 0.0, 0.0071, 0.0010, 0.1531, 0.0, 0.0031, 0.0049),
    "zip_zero": (0.0011, 0.0903, 0.8584, 0.8437, 0.0076, 0.2196, 0.0002, 0.0018, 0.4854),
    "zip_count": (0.4308, 0.0080, 0.0485, 0.6441, 0.0396, 0.4187, 0.0, 0.0509, 0.0746),
}
PAPER_MEANS = (0.14, 0.0578, 0.1104, 0.2817, 0.1728, 0.2373, 0.421, 0.8483, 5.340)
PAPER_ERRORS = {
    premiums.NAIVE_POISSON: (0.3797, 0.1267, 0.02),
    premiums.POISSON_GAMMA: (0.2334, 0.1167, 1.32),
    premiums.NAIVE_ZIP: (0.2291, 0.1174, 0.64),
    premiums.SCORE_FUNCTION: (0.1794, 0.1098, 71.54),
    premiums.MCMC: (0.1873, 0.1133, 1310.58),
}
CAPTIONS = {
    "table_2": "The paper's Table 2: the covariates of all entities, 2006 to 2010, beside its means.",
    "table_3": "The paper's Table 3: the Poisson and zero-inflated regressions on all five years, beside its own.",
    "fit": "Those regressions' log-likelihoods, and the score test of section 3.2, which the paper gives as 1.967 with "
    "a p-value of 0.08038.",
    "table_4": "In place of the paper's Table 4: each premium's errors on 2010, fitted to the years before. The "
    "paper's are on 2011, which is not public, so only the order compares; its RMSE is an MSE.",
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
    return Study(runs, _summarise, captions=CAPTIONS)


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
    parts = {
        name: part.assign(paper=PAPER_COEFFICIENTS[name], paper_p_value=PAPER_P_VALUES[name])
        for name, part in fitted.items()
    }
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
        "table_2": covariates.agg(["min", "mean", "max"]).T.rename_axis("covariate").assign(paper_mean=PAPER_MEANS),
        "table_3": results.table("coefficients").drop(columns="part"),
        "fit": results.table("fit").drop(columns="part"),
        "table_4": premiums.beside_paper(errors, PAPER_ERRORS),
    }
