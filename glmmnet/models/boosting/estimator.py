"""Mixtures of experts whose mixing probabilities and means are constant, linear or boosted."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import torch
from sklearn.utils.validation import check_is_fitted
from torch import Tensor

from glmmnet.distributions.censoring import typical_values
from glmmnet.distributions.components import Members
from glmmnet.distributions.family import Family
from glmmnet.distributions.observations import Observations, volume_of
from glmmnet.distributions.predictive import PredictiveDistribution
from glmmnet.errors import InputError, listing
from glmmnet.models.base import Estimator, Training
from glmmnet.models.boosting import summaries
from glmmnet.models.boosting.expert_mixture import possible_classes
from glmmnet.models.boosting.fit import BoostedFit
from glmmnet.models.boosting.parts import BoostedParts
from glmmnet.models.boosting.plan import experts_for_family, experts_for_support, plan_classes
from glmmnet.models.boosting.settings import BoostedSettings
from glmmnet.models.boosting.tree_inputs import TreeInputs
from glmmnet.models.experts import experts_by_response
from glmmnet.models.manual import manual_page
from glmmnet.models.targets import as_targets, single_target, supported_target
from glmmnet.state import Stored
from glmmnet.tables.checks import as_table
from glmmnet.tables.schema import Rows

_NO_TRUNCATION = "it ties the classes together, which EM cannot fit one at a time. MixedLRMoE fits truncated rows."


@manual_page
@dataclass(kw_only=True, repr=False, eq=False)
class BoostedMixture(BoostedSettings, Estimator):
    """A mixture of experts fitted by Expectation-Boosting, with LightGBM growing the trees.

    It takes every column role but ``truncation``. Each of ``groups`` enters as one more feature, its level's
    credibility score. Its own arguments are:

    experts: one family for each class; None chooses them from the target's support.
    mixing: the form of the classes' logits: "constant", "linear" or "boosted"; one value, or one for each expert.
    means: the form of the experts' means, given in the same way.
    dispersion: "separate", or "shared" among the experts of one family.
    variance_floor: the least dispersion of an amount, as a share of that of its family fitted alone.
    start: "quantiles", "clusters", the "best" of those two, or the edges between the experts' intervals.
    boosting: "forward" adds to the last iteration's trees; "uncorrelated" grows each iteration's afresh.
    learning_rate: the shrinkage of every tree, where the next two do not give another.
    mixing_learning_rate: that of the mixing's trees; None is ``learning_rate``.
    means_learning_rate: that of the means' trees; one value, or one for each expert. None is ``learning_rate``.
    max_depth: the depth of a tree.
    min_leaf: the least curvature in a leaf. One Gaussian row, or one expected claim, is about 1.
    leaf_penalty: what is added to a leaf's curvature, to shrink its value.
    random_splits: try one random threshold for each feature, which gives smoother fits than trying all.
    max_trees: one boosting step ends after this many rounds of trees.
    patience: it also ends after this many rounds with no gain on held-out rows.
    max_steps: the outer loop ends after this many iterations.
    tolerance: it also ends once it gains less log-likelihood than this for each row.
    n_folds: each member of the ensemble holds out one of this many folds.
    n_members: how many members are averaged; None is one for each fold, and fewer on large tables.
    random_state: the seed of the starts, the folds and the splits.

    After fitting:

    class_names_: a name for each expert's class, as in the columns of ``class_probabilities``.
    validation_loss_: the negative log-likelihood of an average held-out row; None if nothing was boosted.
    converged_: whether the fit stopped before ``max_steps``.
    history_: the loss at each step of EM, and then of boosting.
    warnings_: what the fit warned of.

    >>> from glmmnet import BoostedMixture
    >>> from glmmnet.datasets.mixtures import simulate_boosting_zip
    >>> policies = simulate_boosting_zip(n_train=2000).table
    >>> model = BoostedMixture(experts=["zero", "poisson"], random_state=0).fit(policies, policies["y"])
    >>> list(model.class_probabilities(policies))
    ['class 1 (zero)', 'class 2 (poisson)']
    >>> round(float(model.predict(policies).mean()), 1)
    0.2
    """

    class_names_, validation_loss_, converged_ = Stored[list[str]](), Stored[float | None](), Stored[bool]()
    _parts, _shares, _means = Stored[BoostedParts](), Stored[list[float]](), Stored[list[float | None]]()

    refused_roles: ClassVar[Mapping[str, str]] = {"truncation": _NO_TRUNCATION}

    @classmethod
    def arguments_for_family(cls, family: str) -> dict[str, Any]:
        return {"experts": experts_for_family(family)}

    def _fit(self, training: Training) -> None:
        self._check_settings()
        record, rows = self._record(training.table, training.targets), training.rows
        typical = typical_values(record.bounds.low, record.bounds.high, discrete=False).numpy()
        experts = (
            experts_for_support(np.where(record.exact, typical, np.ceil(typical)), rows)
            if self.experts is None
            else self.experts
        )
        (families,) = experts_by_response(experts, self.schema_.targets).values()
        classes = plan_classes(families, self.mixing, self.means)
        data = record.observations(families, rows)
        _refuse_unusable(families, rows, y := data.y)
        counts = any(family.discrete for family in families)
        fit = BoostedFit(self, classes, training, data)
        self._parts = fit.run(*TreeInputs.learn(self.schema_, rows, y.numpy(), counts, training.seed))
        self.class_names_ = [plan.name for plan in classes]
        self.validation_loss_, self.converged_ = fit.validation_loss, fit.converged
        self._shares, means = fit.class_averages()
        # A Pareto's mean may be infinite, which a model file does not hold.
        self._means = [mean if np.isfinite(mean) else None for mean in means]

    def _predict_distribution(self, rows: Rows, response: str) -> PredictiveDistribution:
        return PredictiveDistribution(self._members(rows))

    def _members(self, rows: Rows) -> list[Members]:
        return self._parts.members(self._parts.inputs.scored(rows))

    def _by_class(self, values: Sequence[Tensor], X: Any, emptied: float) -> pd.DataFrame:
        columns = {plan.name: value.numpy() for plan, value in zip(self._parts.classes, values, strict=True)}
        return pd.DataFrame(columns, index=as_table(X).index).reindex(columns=self.class_names_, fill_value=emptied)

    def class_probabilities(self, X: Any, y: Any = None) -> pd.DataFrame:
        """The mixing probabilities, one column a class. With ``y``, each class's chance once the target is seen."""
        if y is not None:
            return self._responsibilities(X, y)
        rows = self._encode(X)
        return self._by_class(list(self._parts.predictors("mixing", self._parts.inputs.scored(rows)).softmax(0)), X, 0)

    def expert_means(self, X: Any) -> pd.DataFrame:
        """Each expert's mean, exposure included, one column a class. An emptied class's is blank."""
        members = self._members(self._encode(X))
        return self._by_class([member.family.mean(member.parameters)[0] for member in members], X, np.nan)

    def _responsibilities(self, X: Any, y: Any) -> pd.DataFrame:
        rows = self._encode(X)
        families = [plan.family for plan in self._parts.classes]
        values = supported_target(single_target(as_targets(y, as_table(X))), families, volume_of(rows))
        joint = torch.cat([m.log_weight + m.family.log_prob(values, m.parameters) for m in self._members(rows)])
        possible = possible_classes(families, Observations.of(rows, values))
        return self._by_class(list(joint.masked_fill(~possible, -np.inf).softmax(0)), X, 0)

    def classes(self) -> pd.DataFrame:
        """Each class's kinds of part, its share of the training rows, its mean among them, and its shapes."""
        check_is_fitted(self)
        summary = summaries.class_summary(
            self._parts, self._shares, [np.inf if at is None else at for at in self._means]
        )
        return summary.reindex(pd.Index(self.class_names_, name="class")).fillna({"share": 0.0})

    def feature_importance(self) -> pd.DataFrame:
        """Each feature's share of the trees' gain, one column for each boosted part. Zero where no tree helped."""
        check_is_fitted(self)
        return summaries.feature_importance(self._parts)

    def partial_dependence(self, X: Any, feature: str, values: Sequence[Any] | None = None) -> pd.DataFrame:
        """Average predictions over the rows of X, with ``feature`` set to each of ``values`` in turn.

        The columns are the overall mean, each class's probability and each expert's mean. By default ``values`` are
        a category's levels or a number's quantiles. For a group they are credibility scores.
        """
        rows = self._encode(X)
        return summaries.partial_dependence(self._parts, self._parts.inputs.scored(rows), feature, values)

    def coefficients(self) -> pd.DataFrame:
        """estimate, std_error and p_value of the linear parts, by part and term, in the features' own units."""
        check_is_fitted(self)
        if (table := summaries.coefficients(self._parts)) is None:
            raise InputError("This BoostedMixture has no linear part. See classes() and feature_importance().")
        return table

    def group_scores(self, group: str | None = None) -> pd.Series:
        """Each level's credibility score, by label; 0 is average. A lone group need not be named."""
        check_is_fitted(self)
        position = self._group_position(group, "scores", [known.name for known in self.schema_.groups])
        return pd.Series(self._parts.inputs.scores[position], self.schema_.groups[position].index(), name="score")

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {
            "Classes": self.classes(),
            "Feature importance": self.feature_importance(),
            "Coefficients": summaries.coefficients(self._parts),
        }
        return {title: table for title, table in tables.items() if table is not None and not table.empty}


def _refuse_unusable(families: Sequence[Family], rows: Rows, y: Tensor) -> None:
    if not y.any() and not any(family.has_zero_mass and family.has_location for family in families):
        raise InputError("Every target is 0, so the experts have no amounts to learn from. Check the target's column.")
    scales = {"log" if family.multiplicative else family.link.name for family in families if family.has_location}
    if rows.offset is not None and len(scales) != 1:
        reason = (
            f"their predictors are on different scales ({listing(sorted(scales))})"
            if scales
            else "none has a predictor"
        )
        raise InputError(
            f"These experts cannot use offset: {reason}. Choose experts with one link, or drop the offset."
        )
