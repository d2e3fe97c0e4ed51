"""The report of the Belgian run, and the predictive distribution's scores on a test set's worth of rows."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import torch

from glmmnet.benchmarks.case import Case, Timed
from glmmnet.datasets.public import bemtpl97
from glmmnet.distributions.components import GaussianPredictor
from glmmnet.distributions.family import Volume
from glmmnet.distributions.predictive import PredictiveDistribution
from glmmnet.distributions.registry import make_family
from glmmnet.models.evaluation import evaluate
from glmmnet.workflows.building import named_estimator, split_tables

SCORED_ROWS = 50_000
RISKS = {
    "poisson": (-2.0, {}),
    "gamma": (7.0, {"dispersion": 1.6}),
    "tweedie": (5.0, {"dispersion": 150.0, "power": 1.55}),
}
"""A motor portfolio's typical predictor and shapes, for claim counts, claim sizes and annual losses."""


def _belgian_report() -> Timed:
    dataset = bemtpl97()
    training, test = split_tables(dataset)
    fitted_on = training, training[dataset.target]
    model = named_estimator("glmmnet", dataset, 0).fit(*fitted_on)
    scores = evaluate(model, test, test[dataset.target])

    def work() -> dict[str, float]:
        # A run imports Matplotlib only for its report, so that is part of the cost.
        from glmmnet.report.page import write_report

        with TemporaryDirectory() as folder:
            path = Path(folder) / "report.html"
            write_report(model, test, test[dataset.target], path, training=fitted_on, scores=scores)
            return {"page_megabytes": path.stat().st_size / 1e6}

    return work


def _scores(name: str) -> Timed:
    family, (typical, shapes) = make_family(name), RISKS[name]
    level, doubt, years = torch.rand(3, SCORED_ROWS, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    tensors = {shape: level.new_tensor(value) for shape, value in shapes.items()}
    volume = Volume(exposure=0.1 + 0.9 * years if "exposure" in family.roles else None)
    part = GaussianPredictor(family, typical + 2 * level - 1, (0.05 + 0.25 * doubt) ** 2, tensors, volume)
    y = PredictiveDistribution([part]).sample(random_state=0)[0]

    def work() -> dict[str, float]:
        forecast = PredictiveDistribution([part])
        return {"crps": forecast.crps(y).mean(), "nll": -forecast.log_prob(y).mean()}

    return work


CASES = [
    Case("report_belgian", {"glmmnet": _belgian_report}),
    *(Case(f"scores_{name}", {"glmmnet": partial(_scores, name)}) for name in RISKS),
]
