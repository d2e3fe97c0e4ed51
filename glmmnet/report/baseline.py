"""The plain GLM that a model is measured against, and the two sets of scores."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glmmnet.distributions.family import Family
from glmmnet.errors import FitError, FitWarning, InputError
from glmmnet.models.base import Estimator
from glmmnet.models.evaluation import CENSORED_NLL, censored_losses, record_of
from glmmnet.models.mixed.glmm import GLMM
from glmmnet.report.review import Review, outcome_of
from glmmnet.scoring.metrics import METRICS, score
from glmmnet.tables.checks import as_table
from glmmnet.tables.values import as_labels


class Baseline(NamedTuple):
    """``premium`` has one value for each row of the review, and is None where no GLM could be fitted."""

    description: str
    scores: dict[str, float]
    premium: np.ndarray | None = None


def plain_family(families: Sequence[Family]) -> dict[str, Any]:
    """The GLM's family: the forecast's own if it has just one, and otherwise the usual one for its support."""
    drawn = [family for family in families if family.name != "zero"] or families
    names = {family.name.removeprefix("zi_") for family in drawn}
    if all(family.discrete for family in drawn):
        usual = "binomial" if "binomial" in names else "poisson"
    elif any(family.lower < 0 for family in drawn):
        usual = "gaussian"
    elif any(family.has_zero_mass for family in families):
        usual, names = "tweedie", names & {"tweedie"}
    else:
        usual = "gamma"
    if len(names) != 1 or not drawn[0].has_location:
        return {"family": usual}
    return {"family": names.pop(), "link": drawn[0].link.name, "power": drawn[0].spec().get("power")}


def model_scores(review: Review, given: Mapping[str, float] | None) -> dict[str, float]:
    """The review's own scores out of ``evaluate``'s, which are keyed "response/score" where there are several."""
    prefix = f"{review.response}/" if len(review.model.schema_.targets) > 1 else ""
    if given is None:
        record = record_of(review.model, review.table, review.outcome, review.response)
        bounded = not review.exact.all() or review.window.bounded.any()
        whole = {CENSORED_NLL: float(censored_losses(review.forecast, record).mean())} if bounded else {}
        return _scores(review, review.model, METRICS) | whole
    return {name: given[prefix + name] for name in (*METRICS, CENSORED_NLL) if prefix + name in given}


def fit_baseline(review: Review, training: tuple[Any, Any] | None, names: Iterable[str]) -> Baseline:
    """Fit the GLM to ``training``, or failing that to the review's own rows, and score it on the review's."""
    table = review.table if training is None else as_table(training[0])
    y = review.y if training is None else outcome_of(review.model, table, training[1], review.response).to_numpy()
    known = record_of(review.model, table, pd.Series(y, table.index), review.response).exact & ~np.isnan(y)
    # The reviewed rows may lack the weights that the training rows have.
    usable, amounts = review.forecast.roles | {"offset"}, review.model.schema_.amounts
    roles = review.roles if training is None else {role: name for role, name in amounts.items() if role in usable}
    glm = GLMM(features=review.model.roles()["features"], **roles, **plain_family(review.forecast.families))
    try:
        with warnings.catch_warnings(action="ignore", category=FitWarning):
            glm.fit(table if known.all() else table[known], pd.Series(y, table.index, name=review.response)[known])
            premium = review.price(glm.predict_distribution(review.table))
    except (InputError, FitError) as error:
        return Baseline(f"No plain GLM could be fitted for comparison. {error}", {})
    rows = f"{known.sum():,} {'' if known.all() else 'uncensored '}"
    fitted_on = (
        (f"the {rows}training rows." if len(table) >= review.model.n_rows_ else f"{rows}rows out of those of training.")
        if training is not None
        else f"the same {rows}rows that score it, because no training rows were given, and this flatters it."
    )
    text = (
        f"The plain GLM has the {glm.family_.name} family, the {glm.family_.link.name} link, a linear term for each "
        f"rating factor and no groups. It was fitted on {fitted_on}"
    )
    return Baseline(
        text + ("" if glm.converged_ else " Its fit had not converged."), _scores(review, glm, names), premium
    )


def _scores(review: Review, rival: Estimator, names: Iterable[str]) -> dict[str, float]:
    """A model's scores on the rows whose outcome is known exactly."""
    if not (exact := review.exact).any():
        return {}
    table, y, groups = review.table[exact], review.y[exact], review.model.schema_.groups
    levels = as_labels(review.column(groups[0].name)[exact])[0] if groups else None
    weights, forecast = review.weights[exact], rival.predict_distribution(table, review.response)
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        scores = score(forecast, y, weights=weights, exposure=review.exposure[exact], levels=levels, names=names)
        if "deviance" in scores and rival is not review.model:
            # Deviances can be compared only under one variance function, so the model's own measures both.
            measure = review.model.predict_distribution(table, review.response)
            scores["deviance"] = float(np.average(measure.deviance(y, forecast.mean()), weights=weights))
    return scores
