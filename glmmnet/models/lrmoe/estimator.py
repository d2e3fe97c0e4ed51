"""The mixed logit-weighted reduced mixture of experts."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from sklearn.utils.validation import check_is_fitted
from torch import Tensor

from glmmnet.distributions.components import Members
from glmmnet.distributions.family import Family
from glmmnet.distributions.observations import volume_of
from glmmnet.distributions.predictive import PredictiveDistribution
from glmmnet.errors import FitWarning, InputError, require_choice, require_number
from glmmnet.models.lrmoe import gate_quadrature as quadrature
from glmmnet.models.lrmoe.fitting import LRMoEFitting
from glmmnet.models.lrmoe.levels import LevelSolver, with_experience
from glmmnet.models.lrmoe.mixture_of_experts import Portfolio, Response
from glmmnet.models.lrmoe.responses import volumes_by_response
from glmmnet.models.lrmoe.summary import class_index, expert_table
from glmmnet.models.manual import manual_page
from glmmnet.models.targets import as_targets
from glmmnet.nn.random_effects import RandomEffects
from glmmnet.tables.checks import as_table
from glmmnet.tables.columns import UNSEEN
from glmmnet.tables.schema import Rows

ROWS_AT_A_TIME = 2**16


def _figure(name: str) -> property:
    return property(lambda self: self._figures[name])


@manual_page
@dataclass(kw_only=True, repr=False, eq=False)
class MixedLRMoE(LRMoEFitting):
    """Latent risk classes, each with a fixed distribution; features and random effects set their probabilities.

    It takes every column role but ``offset``. With no groups it is the plain LRMoE. Classes are numbered in order of
    mean.

    experts: one family a class, or such lists by response. None chooses a family from the target's support.
    n_classes: repeat ``experts`` to this many classes. Given a list, choose among them on held-out policyholders.
    gate: "neural" adds a network to the "linear" logit, and keeps it if it fits unseen rows better.
    loadings: "free", or "paper" to fix the first class's at 1.
    reference_class: the class, counted in order of mean, whose logit is 0. None is the last.
    solver: "fast", or "ecm" for the paper's stochastic variational ECM, which needs the linear gate.
    n_starts: how many starts are tried. The best after a short climb is kept.
    gate_sd: the prior sd of the loadings, and of the coefficients of standardised features.
    max_steps: the most steps of the solver.
    tolerance: it has converged once a step gains less than this in log-likelihood a row.
    hidden: the sizes of the built-in network's layers. None is (32, 16).
    learning_rate: the peak rate of minibatch training. None is 0.02 for the built-in network.
    sparsity: the lasso on the built-in network's features. None is 8.
    batch_size: the rows in a minibatch. None suits it to the table. A number puts a linear gate on minibatches too.
    max_epochs: the passes of minibatch training. None suits it to the table. A number asks for minibatches likewise.
    network: the gate's network: "mlp", "localglmnet", "transformer", or a module's class or partial. None is "mlp".
    optimizer: "adam", "adamw", "sgd", or a torch optimiser's class or partial. None is "adam".
    scheduler: "one_cycle", "cosine", "none", or a torch scheduler's class or partial. None is "one_cycle".
    prior_sd: the effects' sd under loadings="paper". None is 1. Free loadings would absorb it, so they refuse it.

    After fitting, beside ``classes()``, ``coefficients()`` and ``random_effects()``:

    n_classes_: the number of classes, given or chosen.
    gate_: "neural" if a network was kept, or else "linear".
    loadings_: what one unit of each group's effect adds to each class's logit.
    group_sd_: each group's prior sd.
    log_likelihood_: that of the training rows. With several groups it is ``elbo_``.
    elbo_: the lower bound on that log-likelihood which the fit raises.
    n_parameters_: the count of the gate's and the experts' parameters.
    aic_: Akaike's criterion, from that count and the log-likelihood.
    bic_: the Bayesian criterion, likewise.
    converged_: whether the solver met ``tolerance``.

    >>> from glmmnet import MixedLRMoE
    >>> from glmmnet.datasets.lrmoe import simulate_lrmoe
    >>> losses = simulate_lrmoe(n_rows=3000).table  # two classes, with means of 2 and 20
    >>> model = MixedLRMoE(experts=["gamma", "gamma"], features=["x"], groups=["group1"], random_state=0)
    >>> model.fit(losses, losses["y"]).classes()["mean"].round().tolist()
    [2.0, 20.0]
    """

    log_likelihood_, elbo_, converged_ = _figure("log_likelihood"), _figure("elbo"), _figure("converged")
    n_parameters_, aic_, bic_ = _figure("n_parameters"), _figure("aic"), _figure("bic")

    @property
    def n_classes_(self) -> int:
        return self._model.n_classes

    @property
    def gate_(self) -> str:
        """The gate in use: "linear" also where a network was tried and fitted unseen rows no better."""
        return "linear" if self._gate is None else "neural"

    @property
    def loadings_(self) -> pd.DataFrame:
        """What one unit of each group's effect adds to each class's logit, against the reference class."""
        loadings = (
            self._model.loadings - self._model.loadings[:, [self._reference]]
        ).detach().numpy() / self._effect_sd
        return pd.DataFrame(loadings.T, index=class_index(self.n_classes_), columns=self.effect_groups)

    @property
    def effect_groups(self) -> list[str]:
        return [group.name for group in self.schema_.groups]

    @property
    def group_sd_(self) -> dict[str, float]:
        """``prior_sd``, or else 1, since the loadings then carry the effects' size."""
        check_is_fitted(self)
        return dict.fromkeys(self.effect_groups, self._effect_sd)

    def classes(self, response: str | None = None) -> pd.DataFrame:
        """Each class's family, share of the training rows, and mean, sd and parameters for one unit of exposure."""
        check_is_fitted(self)
        names = self.schema_.targets
        if response is not None or len(names) > 1:
            require_choice("response", response, names)
        return expert_table(self._model, names.index(response or names[0]), self._figures["shares"])

    def coefficients(self) -> pd.DataFrame:
        """The linear gate's estimate, std_error and p_value by class and term, against the reference class."""
        check_is_fitted(self)
        if self._covariance is None or self.n_classes_ == 1:
            raise InputError("Only a linear gate over several classes has coefficients. Fit with gate='linear'.")
        estimates = (self._model.coefficients - self._model.coefficients[self._reference]).detach().numpy()
        tables = {
            name: self._design.table(estimates[j], self._covariance[j].numpy())
            for j, name in enumerate(class_index(self.n_classes_))
            if j != self._reference
        }
        return pd.concat(tables, names=["class"])

    def tables(self) -> dict[str, pd.DataFrame]:
        names, figures = self.schema_.targets, {key: at for key, at in self._figures.items() if key != "shares"}
        tables = {"Classes" if len(names) == 1 else f"Classes: {name}": self.classes(name) for name in names}
        tables["Fit"] = pd.DataFrame([figures], index=pd.Index([self.gate_], name="gate"))
        if self.effect_groups:
            tables["Loadings"] = self.loadings_
        if self._gate is None and self.n_classes_ > 1:
            tables["Gate coefficients"] = self.coefficients()
        if self._scores:
            scores = pd.DataFrame(self._scores, columns=["n_classes", "held_out_log_likelihood"])
            tables["Class counts"] = scores.set_index("n_classes")
        return tables

    def a_priori(self) -> Self:
        """A copy that knows no level's experience, and so prices every policyholder as a new one."""
        check_is_fitted(self)
        model = copy.copy(self)
        model._model = self._model.select(range(self.n_classes_))
        model._model.effects = RandomEffects.at_prior([len(group) for group in self.schema_.groups])
        return model

    def class_probabilities(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Each class's chance, given the level's experience. With ``y``, given each row's own outcome as well."""
        table = as_table(X)
        rows = self._encode(table)
        if y is None:
            chances = self._probabilities(rows)
        else:
            data, model = self._observed(table, rows, as_targets(y, table)), self._model
            with torch.no_grad():
                chances = quadrature.posterior_probabilities(
                    model.basis(data), model.pricing_rule(), *model.log_chances(data)
                )
        return pd.DataFrame(chances.T.numpy(), index=table.index, columns=class_index(self.n_classes_).rename(None))

    def premiums(
        self, X: Any, loading: float = 0.1, level: float = 0.99, limit: Any = None, response: str | None = None
    ) -> pd.DataFrame:
        """Each row's pure premium, that plus ``loading`` sds, the VaR and CTE at ``level``, and any limited premium."""
        require_number("loading", loading, at_least=0)
        require_number("level", level, above=0, below=1)
        distribution = self.predict_distribution(X, response)
        pure = distribution.mean()
        columns = {"pure": pure, "sd_loaded": pure + loading * np.sqrt(distribution.variance()) if loading else pure}
        if limit is not None:
            columns["limited"] = distribution.limited_mean(limit)
        tail = {"var": distribution.quantile(level), "cte": distribution.cte(level)}
        return pd.DataFrame(columns | tail, index=as_table(X).index)

    def log_likelihood(self, X: Any, y: Any) -> float:
        """Of new rows together, given the experience so far, with their censoring and truncation.

        One group is integrated out by quadrature. With several this is the ELBO, a lower bound.
        """
        return self._experience(X, y).log_likelihood()

    def elbo(self, X: Any, y: Any) -> float:
        """The evidence lower bound on ``log_likelihood``."""
        return self._experience(X, y).elbo()

    def _experience(self, X: Any, y: Any) -> LevelSolver:
        check_is_fitted(self)
        table = as_table(X)
        schema = self.schema_.with_new_levels(table)
        data = self._observed(table, schema.encode(table, fitting=True), as_targets(y, table))
        return with_experience(self._model, data, [len(group) for group in schema.groups])[0]

    def _families(self) -> dict[str, list[Family]]:
        return {name: part.families for name, part in zip(self.schema_.targets, self._model.experts, strict=True)}

    def _gated(self, rows: Rows, responses: Sequence[Response] = ()) -> Portfolio:
        offset = None if self._gate is None else self._gate.logits(self._gate.encoder.compact(rows))
        return self._linear_rows(rows, responses)._replace(offset=offset)

    def _observed(self, table: pd.DataFrame, rows: Rows, targets: pd.DataFrame) -> Portfolio:
        return self._gated(rows, self._responses(self._records(table, targets, self.roles()), self._families(), rows))

    def _probabilities(self, rows: Rows) -> Tensor:
        chances, new = self._gate_probabilities(rows), np.flatnonzero((rows.categories == UNSEEN).any(1))
        if len(new) and self._level_mix is not None:
            some, (mixes, counts) = rows.take(new), np.unique(self._level_mix, axis=0, return_counts=True)
            filled = (
                replace(some, categories=np.where(some.categories == UNSEEN, mix, some.categories)) for mix in mixes
            )
            chances[:, new] = torch.stack(list(map(self._gate_probabilities, filled)), 2) @ torch.tensor(
                counts / counts.sum()
            )
        return chances

    def _gate_probabilities(self, rows: Rows) -> Tensor:
        chunks = (rows.take(slice(start, start + ROWS_AT_A_TIME)) for start in range(0, len(rows), ROWS_AT_A_TIME))
        return torch.cat([self._model.probabilities(self._gated(some)) for some in chunks], dim=1)

    def _predict_distribution(self, rows: Rows, response: str) -> PredictiveDistribution:
        experts, log_chances = (
            self._model.experts[self.schema_.targets.index(response)],
            self._probabilities(rows).log(),
        )
        volume = volumes_by_response(self._families(), volume_of(rows))[response]
        parts = [Members(experts.families[c[0]], log_chances[c], experts.members(c, volume)) for c in experts.alike]
        return PredictiveDistribution(parts)

    def _random_effects(self, position: int) -> Mapping[str, Any]:
        found = self._model.effects.summary(position).items()
        return {name: values.numpy() * (1 if name == "n_rows" else self._effect_sd) for name, values in found}

    def _update(self, table: pd.DataFrame, rows: Rows, targets: pd.DataFrame) -> None:
        data = self._observed(table, rows, targets)
        solver, settled = with_experience(self._model, data, [len(group) for group in self.schema_.groups])
        if not settled:
            warnings.warn("The update stopped before the effects had settled.", FitWarning, stacklevel=4)
        self._model = solver.model
