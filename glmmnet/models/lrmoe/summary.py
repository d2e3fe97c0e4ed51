"""What a fitted Mixed LRMoE says about itself: its figures of fit, its classes and its warnings."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from typing import Any

import pandas as pd
import torch

from glmmnet.distributions.family import Volume
from glmmnet.errors import FitWarning
from glmmnet.models.lrmoe.levels import LevelSolver
from glmmnet.models.lrmoe.mixture_of_experts import MixtureOfExperts
from glmmnet.models.lrmoe.spare import needless_class
from glmmnet.models.lrmoe.stages import Fit

EMPTY_ROWS = 2.0
"""A class that expects fewer of the training rows than this is empty."""


def class_index(count: int) -> pd.Index:
    return pd.Index([f"class {number}" for number in range(1, count + 1)], name="class")


def figures_of(fit: Fit) -> dict[str, Any]:
    """The fit's likelihoods and size, and each class's expected share of the rows."""
    model, levels = fit.model, LevelSolver(fit.model, fit.data)
    free_loadings = model.n_classes - max(int(model.pinned.sum()), 1)
    size = (model.n_classes - 1) * len(fit.data.design) + free_loadings * len(model.loadings)
    size += sum(sum(part.n_parameters()) for part in model.experts) + (fit.gate.n_parameters() if fit.gate else 0)
    log_likelihood = levels.log_likelihood()
    return {
        "log_likelihood": log_likelihood,
        "elbo": levels.elbo(),
        "n_parameters": size,
        "aic": 2 * size - 2 * log_likelihood,
        "bic": size * math.log(fit.data.n_rows) - 2 * log_likelihood,
        "converged": fit.converged,
        "shares": levels.found.responsibilities.mean(1).tolist(),
    }


def warn_of_spare_classes(fit: Fit, shares: Sequence[float], look_for_twins: bool) -> None:
    n_rows, mend = fit.data.n_rows, "The fit is valid, but fewer classes would do as well."
    empty = [(number, share * n_rows) for number, share in enumerate(shares, start=1) if share * n_rows < EMPTY_ROWS]
    said = [f"class {number} is empty: it holds {rows:.1f} of the {n_rows:,} rows" for number, rows in empty]
    if not empty and look_for_twins and (merger := needless_class(fit.model, fit.data)):
        said = [
            f"class {merger.spare + 1} is as good as empty: class {merger.into + 1} could take its rows for a loss of "
            f"{merger.nats:.1f} in log-likelihood"
        ]
    if said and len(shares) > 1:
        warnings.warn(f"There are too many classes for the data; {'; '.join(said)}. {mend}", FitWarning, stacklevel=4)


@torch.no_grad()
def expert_table(model: MixtureOfExperts, position: int, shares: Sequence[float]) -> pd.DataFrame:
    """For one response: each class's family, share of the rows, mean and sd, then the family's own parameters."""
    experts, rows = model.experts[position], []
    for j, (family, mean, variance) in enumerate(zip(experts.families, *experts.moments(), strict=True)):
        # A family's own "mean" is that of log y, or of the part that is not inflated.
        own = {"location" if name == "mean" else name: float(at) for name, at in experts.members([j], Volume()).items()}
        own = {name: value for name, value in own.items() if name not in ("zero", "trials")}
        fixed = {"threshold": family.spec()["threshold"]} if "threshold" in family.spec() else {}
        moments = {"mean": float(mean), "sd": float(variance.sqrt())}
        rows.append({"family": family.name, "share": shares[j], **moments, **own, **fixed})
    return pd.DataFrame(rows, index=class_index(model.n_classes))
