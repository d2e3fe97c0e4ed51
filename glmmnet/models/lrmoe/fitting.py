"""From a table to a fitted Mixed LRMoE."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import torch

from glmmnet.distributions.family import Family
from glmmnet.distributions.observations import codes_of, volume_of
from glmmnet.errors import FitWarning, InputError, listing
from glmmnet.models.base import Training
from glmmnet.models.lrmoe.gate_recipe import GateRows
from glmmnet.models.lrmoe.information import coefficient_covariance
from glmmnet.models.lrmoe.mixture_of_experts import MixtureOfExperts, Portfolio, Response
from glmmnet.models.lrmoe.responses import calibrated, response_of, volumes_by_response
from glmmnet.models.lrmoe.settings import LRMoESettings
from glmmnet.models.lrmoe.stages import HELD_OUT_FOLDS, Plan, fit_mixture, folds_of, held_out_score
from glmmnet.models.lrmoe.summary import figures_of, warn_of_spare_classes
from glmmnet.models.records import Record, roles_of
from glmmnet.nn.inputs import InputEncoder
from glmmnet.nn.neural_gate import NeuralGate
from glmmnet.solvers.linear import LinearTerm
from glmmnet.state import Stored
from glmmnet.tables.checks import refuse_rows
from glmmnet.tables.schema import Rows
from glmmnet.training.runtime import seeded

LEAST_NETWORK_ROWS = 50
MIXED_ROWS = 64
"""A new level of a category is priced as the average over the levels of this many evenly spread training rows."""


@dataclass(kw_only=True, repr=False, eq=False)
class LRMoEFitting(LRMoESettings):
    """The part of ``MixedLRMoE`` that reads the responses and trains."""

    _model, _gate, _design = Stored[MixtureOfExperts](), Stored[NeuralGate | None](), Stored[LinearTerm]()
    _covariance, _reference = Stored[torch.Tensor | None](), Stored[int]()
    _figures, _scores = Stored[dict[str, Any]](), Stored[list[tuple[int, float]]]()
    _level_mix, _effect_sd = Stored[np.ndarray | None](absent=None), Stored[float](absent=1.0)

    def _records(self, table: pd.DataFrame, targets: pd.DataFrame, roles: Mapping[str, Any]) -> dict[str, Record]:
        names = self.schema_.targets
        if len(names) == targets.shape[1] == 1:
            return {names[0]: Record.read(table, targets.iloc[:, 0], roles_of(roles, names, names[0]))}
        if set(names) != set(targets.columns):
            raise InputError(f"y has the columns {listing(targets.columns)}, but the model needs {listing(names)}.")
        return {name: Record.read(table, targets[name], roles_of(roles, names, name)) for name in names}

    def _responses(
        self, records: Mapping[str, Record], families: Mapping[str, list[Family]], rows: Rows
    ) -> list[Response]:
        volumes = volumes_by_response(families, volume_of(rows))
        responses, possible = zip(*(response_of(records[n], families[n], volumes[n]) for n in records), strict=True)
        problem = "and the other responses cannot all come from one class"
        mend = "Correct those rows, or give some class experts that allow them together."
        refuse_rows(~torch.stack(possible).all(0).any(0), next(iter(records.values())).target, problem, mend)
        return list(responses)

    def _linear_rows(self, rows: Rows, responses: Sequence[Response] = ()) -> Portfolio:
        return Portfolio(torch.from_numpy(self._design.matrix(rows)).T, codes_of(rows), responses)

    def _prepared(
        self, records: Mapping[str, Record], families: Mapping[str, list[Family]], training: Training
    ) -> tuple[list[list[Family]], Portfolio]:
        data = self._linear_rows(training.rows, self._responses(records, families, training.rows))
        volumes = volumes_by_response(families, volume_of(training.rows))
        sized = [calibrated(record, families[name], volumes[name]) for name, record in records.items()]
        return sized, data.to(training.monitor.device)

    def _fit(self, training: Training) -> None:
        plan = self._plan(training.seed, training.monitor.runtime.trainer)
        self._effect_sd, records = plan.effect_sd, self._records(training.table, training.targets, vars(self))
        candidates = self._candidates(records, volume_of(training.rows))
        self._design = LinearTerm.learn(self.schema_, training.rows)
        ordered = np.lexsort(training.rows.categories.T) if self.schema_.categories else np.arange(len(training.rows))
        self._level_mix = training.rows.categories[
            ordered[(2 * np.arange(MIXED_ROWS) + 1) * len(ordered) // (2 * MIXED_ROWS)]
        ]
        self._scores = self._score_class_counts(records, candidates, training, plan) if len(candidates) > 1 else []
        chosen = candidates[int(np.argmax([score for _, score in self._scores] or [0]))]
        families, data = self._prepared(records, chosen, training)
        # The network draws on a stream of its own, so that both gates have the same starts.
        with seeded(training.seed + 1, training.monitor.device):
            neural = self._starting_network(training.rows, data, len(families[0]), plan)
        fit = fit_mixture(families, data, neural, plan, training.monitor)
        if not fit.converged:
            warnings.warn(f"The fit had not converged after {self.max_steps} steps. Raise max_steps.", FitWarning, 2)
        self._figures, self._reference = figures_of(fit), plan.reference % fit.model.n_classes
        asked_for = not self._scores and (self.experts is not None or self.n_classes is not None)
        warn_of_spare_classes(fit, self._figures["shares"], look_for_twins=asked_for)
        self._covariance = None if fit.gate else coefficient_covariance(fit.model, fit.data, self._reference).cpu()
        self._model, self._gate = fit.model.cpu(), fit.gate and fit.gate.cpu()

    def _score_class_counts(
        self,
        records: Mapping[str, Record],
        candidates: Sequence[Mapping[str, list[Family]]],
        training: Training,
        plan: Plan,
    ) -> list[tuple[int, float]]:
        """Each class count, with its log-likelihood on one fold of the policyholders."""
        if len(training.rows) < 2 * HELD_OUT_FOLDS:
            raise InputError(f"{len(training.rows)} rows are too few to choose n_classes. Give one number.")
        held_out = folds_of(codes_of(training.rows), plan.n_levels, HELD_OUT_FOLDS).to(training.monitor.device) == 0
        prepared = (self._prepared(records, candidate, training) for candidate in candidates)
        return [(len(families[0]), held_out_score(families, data, held_out, plan)) for families, data in prepared]

    def _starting_network(self, rows: Rows, data: Portfolio, n_classes: int, plan: Plan) -> GateRows | None:
        """None where a network could add nothing: the linear gate may already give each kind of row its own logits."""
        if self.gate == "linear" or n_classes == 1 or len(rows) < LEAST_NETWORK_ROWS:
            return None
        blend = torch.arange(2, len(data.design) + 2).to(data.design).sqrt().sin() @ data.design
        if len(blend.round(decimals=9).unique()) <= len(data.design):
            return None
        encoder, recipe = InputEncoder.learn(self.schema_, rows, plan.recipe.n_bins, "standard"), plan.recipe
        network = recipe.new_network(encoder, self.schema_, {}, n_classes, recipe.n_members)
        folds = folds_of(data.codes, plan.n_levels, recipe.n_members)
        return GateRows(NeuralGate(encoder, network), encoder.compact(rows), folds)
