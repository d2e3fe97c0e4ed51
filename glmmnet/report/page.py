"""One self-contained HTML page about a fitted model."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from typing import Any

import jinja2
import matplotlib.style
from matplotlib.figure import Figure
from sklearn.utils.validation import check_is_fitted

from glmmnet import __version__
from glmmnet.errors import FitWarning, InputError
from glmmnet.models.base import Estimator
from glmmnet.report import plots, sections
from glmmnet.report.elements import picture, table
from glmmnet.report.review import Review
from glmmnet.tables.atomic import write_text

# Text is left for the browser to draw, as it has fonts for every script. A fixed salt makes the page repeatable.
_DRAWING = {"svg.fonttype": "none", "svg.hashsalt": "glmmnet"}


def write_report(
    model: Estimator,
    X: Any,
    y: Any,
    path: str | os.PathLike[str],
    *,
    training: tuple[Any, Any] | None = None,
    scores: Mapping[str, float] | None = None,
    against: Any = None,
) -> None:
    """Write a page that reviews a fitted model on the rows ``X``, whose outcomes are ``y``.

    model, X, y: any fitted estimator, a table with its columns, and the target's values.
    path: the HTML file to write.
    training: the pair (rows, outcomes) that the model was fitted on, when ``X`` was held out from it. The plain GLM
        that the model is compared with is fitted on these; without them it is fitted on ``X``, and the page says so.
    scores: the model's scores on ``X``, if they are already worked out.
    against: today's prices, to compare with: a column of ``X``, another model or a tariff. With several responses
        they are the first one's.

    >>> import glmmnet
    >>> from glmmnet.datasets.portfolio import simulate_portfolio
    >>> policies = simulate_portfolio(2000, [30]).table
    >>> model = glmmnet.GLMM(family="poisson", groups=["group1"], exposure="exposure", features=[])
    >>> model = model.fit(policies, policies["claims"])
    >>> glmmnet.write_report(model, policies, policies["claims"], "report.html")
    """
    write_text(path, report_page(model, X, y, training, scores, against)[0])


def report_page(
    model: Estimator, X: Any, y: Any, training: tuple[Any, Any] | None, scores: Mapping[str, float] | None, against: Any
) -> tuple[str, dict[str, Figure]]:
    """The page's text, and its main figures by title."""
    if not isinstance(model, Estimator):
        raise InputError(f"write_report needs one of glmmnet's estimators, not a {type(model).__name__}.")
    check_is_fitted(model)
    if training is not None and not (isinstance(training, tuple | list) and len(training) == 2):
        raise InputError("training must be a pair of the training rows and their outcomes, such as (X_train, y_train).")
    with warnings.catch_warnings(), matplotlib.style.context(["default", _DRAWING]):
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        with warnings.catch_warnings(record=True, action="always", category=FitWarning) as caught:
            reviews = [Review(model, X, y, response) for response in model.schema_.targets]
        # The same rows are priced many times over, and what they had to say is now on the page.
        warnings.simplefilter("ignore", FitWarning)
        said = [str(warning.message) for warning in caught or () if issubclass(warning.category, FitWarning)]
        compared = None if against is None else sections.comparison(reviews[0], against)
        content: dict[str, Any] = _content(reviews, training, scores) | {"comparison": compared}
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("glmmnet.report", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = templates.get_template("page.html").render(content, warnings=list(dict.fromkeys(model.warnings_ + said)))
    pictures = [*content["responses"][0].diagnostics, *(compared.pictures if compared else ())]
    return page, {own.title: own.figure for own in pictures if own.figure is not None}


def _content(
    reviews: list[Review], training: tuple[Any, Any] | None, scores: Mapping[str, float] | None
) -> dict[str, Any]:
    first, model = reviews[0], reviews[0].model
    return {
        "estimator": type(model).__name__,
        "version": __version__,
        "held_out": training is not None,
        "facts": sections.facts(first),
        "columns": sections.columns(first),
        "settings": sections.settings(model),
        "responses": [sections.response(review, training, scores) for review in reviews],
        "terms": sections.terms(first),
        "groups": [sections.group(first, name) for name in model.effect_groups],
        "classes": sections.classes(first),
        "tables": [table(title, frame) for title, frame in model.tables().items()],
        "training": picture(plots.plot_training(model)),
    }
