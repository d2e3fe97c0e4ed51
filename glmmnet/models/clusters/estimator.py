"""The generalised cluster-weighted model of Počuča, Miljkovic, Jevtić and McNicholas (2018)."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted
from torch import Tensor

from glmmnet.distributions.family import Family
from glmmnet.distributions.observations import volume_of
from glmmnet.distributions.predictive import PredictiveDistribution
from glmmnet.distributions.registry import make_family
from glmmnet.errors import FitWarning, InputError, listing, require_choice, require_flag, require_number
from glmmnet.models.base import Estimator, Training
from glmmnet.models.clusters import summaries
from glmmnet.models.clusters.columns import ClusterColumns, logged
from glmmnet.models.clusters.parameters import Clusters, fit_at
from glmmnet.models.clusters.partitions import PARTITIONS, Partitions
from glmmnet.models.clusters.prices import ClusterMembers
from glmmnet.models.clusters.search import Search
from glmmnet.models.clusters.selection import Selection, cluster_counts, collapses
from glmmnet.models.clusters.standard_errors import coefficient_covariances
from glmmnet.models.manual import manual_page
from glmmnet.models.single_family import SingleFamilyEstimator
from glmmnet.models.targets import as_targets, single_target, supported_target
from glmmnet.state import Stored
from glmmnet.tables.checks import as_table
from glmmnet.tables.roles import name_list
from glmmnet.tables.schema import Rows
from glmmnet.training.runtime import on_cpu

FAMILIES = ("gaussian", "lognormal", "gamma", "poisson", "bernoulli", "zi_poisson")


@manual_page
@dataclass(kw_only=True, repr=False, eq=False)
class ClusterWeightedModel(Estimator):
    """Risk segments found from covariates and claims together: each has its own covariates' distribution and GLM.

    family: gaussian, lognormal, gamma, poisson, bernoulli or zi_poisson.
    link: the family's link; None is its default.
    n_clusters: a number, or several from which BIC chooses. For zi_poisson, "cells" makes a cluster of each sizeable
        cell of the partitions' intersection.
    modelled: the features whose distribution differs by cluster; by default all. Numbers are multivariate Gaussian;
        categories, and numbers with two values, are multinomial.
    lognormal: the modelled features that are log-normal instead. They enter the regressions as their logarithms.
    regressors: the features in each cluster's GLM; by default all.
    zero_features: the features of zi_poisson's zero part; by default the regressors.
    partition: zi_poisson starts from the "bernoulli" or the "poisson" partition, or the intersection of "both".
    bernoulli_clusters: the Bernoulli partition's number of clusters, or several from which BIC chooses. None follows
        ``n_clusters``.
    poisson_clusters: the same for the Poisson partition.
    significance: a cluster stays zero-inflated if its likelihood-ratio test has a p-value of at most this.
    prune_zero_features: drop from each cluster's zero part the features that do not earn their place by BIC.
    prune_regressors: for zi_poisson, do the same with each cluster's regressors of the claim rate.
    n_starts: starts of EM for each number of clusters.
    max_steps: EM stops after this many steps.
    tolerance: it also stops once less log-likelihood than this is left to gain.
    variance_floor: no cluster's variance or dispersion falls below this share of the whole table's.
    random_state: the seed of the starts.

    After fitting, clusters are numbered from 1, in order of their mean response:

    n_clusters_: the chosen number of clusters.
    selection_: the likelihood, AIC and BIC of each number that was tried.
    log_likelihood_, n_parameters_, aic_, bic_: of the response and the modelled covariates together.
    converged_: whether EM stopped before ``max_steps``.
    collapsed_: by number, how each cluster that has too few rows or no spread has collapsed.
    zero_tests_: for zi_poisson, each cluster's test of inflation.
    partitions_: for zi_poisson, the sizes of partition that were tried, and those chosen.
    history_: the loss at each step of the last run of EM.
    warnings_: what the fit warned of.

    >>> from glmmnet import ClusterWeightedModel
    >>> from glmmnet.datasets.clustered import simulate_cluster_severity
    >>> claims = simulate_cluster_severity(cluster_rows=200).table
    >>> model = ClusterWeightedModel(n_clusters=[2, 3], lognormal=["Density"], random_state=0)
    >>> model.fit(claims, claims["Loss"]).n_clusters_
    3
    >>> model.profile().loc[("size", "rows")].tolist()
    [200.0, 200.0, 200.0]
    """

    family: str = "gaussian"
    link: str | None = None
    n_clusters: int | Sequence[int] | Literal["cells"] = (1, 2, 3, 4)
    modelled: Sequence[str] | None = None
    lognormal: Sequence[str] | None = None
    regressors: Sequence[str] | None = None
    zero_features: Sequence[str] | None = None
    partition: str = "both"
    bernoulli_clusters: int | Sequence[int] | None = None
    poisson_clusters: int | Sequence[int] | None = None
    significance: float = 0.1
    prune_zero_features: bool = True
    prune_regressors: bool = False
    n_starts: int = 12
    max_steps: int = 1000
    tolerance: float = 0.01
    variance_floor: float = 1e-6

    family_, _columns, _clusters = Stored[Family](), Stored[ClusterColumns](), Stored[Clusters]()
    _covariances, _summary = Stored[list[Tensor]](), Stored[dict[str, Any]]()

    refused_roles: ClassVar[Mapping[str, str]] = {
        **SingleFamilyEstimator.refused_roles,
        "groups": "it has no random effects. List a column of few levels under features, or use GLMMNet or MixedLRMoE.",
    }

    def _further_features(self) -> list[str]:
        return name_list("zero_features", self.zero_features)

    def _check_settings(self) -> None:
        require_choice("The family of a ClusterWeightedModel", self.family, FAMILIES)
        require_choice("partition", self.partition, PARTITIONS)
        require_number("n_starts", self.n_starts, at_least=1, whole=True)
        require_number("max_steps", self.max_steps, at_least=1, whole=True)
        require_number("tolerance", self.tolerance, above=0)
        require_number("variance_floor", self.variance_floor, at_least=1e-12, below=1)
        if self.significance != 1:
            require_number("significance", self.significance, above=0, below=1)
        require_flag("prune_zero_features", self.prune_zero_features)
        require_flag("prune_regressors", self.prune_regressors)
        if self.family == "zi_poisson":
            require_choice("The link of a zi_poisson cluster", self.link or "log", ["log"])
        elif self.zero_features is not None:
            raise InputError(f"The {self.family} family has no zero part. Use zi_poisson, or drop zero_features.")
        elif self.prune_regressors or self._keeps_cells():
            asked = "prune_regressors" if self.prune_regressors else "n_clusters='cells'"
            raise InputError(f"{asked} is for the zi_poisson family, not {self.family}. Leave it out.")

    def _keeps_cells(self) -> bool:
        return isinstance(self.n_clusters, str) and self.n_clusters == "cells"

    def _partition_counts(self, n_rows: int) -> dict[str, list[int]]:
        """The numbers of clusters to try for each partition that is in use. With none, it follows the model's."""
        used = PARTITIONS[self.partition] if self.family == "zi_poisson" else ()
        counts: dict[str, list[int]] = {}
        for name, given in (("bernoulli", self.bernoulli_clusters), ("poisson", self.poisson_clusters)):
            if name not in used and given is not None:
                why = f"partition={self.partition!r}" if used else f"the {self.family} family"
                raise InputError(f"{name}_clusters has no use with {why}, which fits no such partition. Leave it out.")
            if name in used and given is None and self._keeps_cells():
                raise InputError(f"n_clusters='cells' needs {name}_clusters: a number, or several for BIC to try.")
            if name in used:
                counts[name] = [] if given is None else cluster_counts(given, n_rows, f"{name}_clusters")
        return counts

    def _fit(self, training: Training) -> None:
        self._check_settings()
        counts = [None] if self._keeps_cells() else cluster_counts(self.n_clusters, len(training.rows))
        partition_counts, index = self._partition_counts(len(training.rows)), training.table.index
        family, volume = make_family(self.family, link=self.link), volume_of(training.rows)
        y = supported_target(single_target(training.targets), [family], volume)
        self.family_ = family.calibrated(y, volume)
        columns = ClusterColumns.learn(self.schema_, training.rows, index, self._named(), self.variance_floor)
        rows = logged(self.schema_, columns.lognormal, training.rows, index)
        data, log_jacobian = columns.data(rows, y).to(training.monitor.device), columns.log_jacobian(rows)
        effort = {name: getattr(self, name) for name in ("n_starts", "max_steps", "tolerance", "variance_floor")}
        search = Search(seed=training.seed // 2, **effort)
        partitions = Partitions(search, data, partition_counts) if partition_counts else None
        pruned = ["count"] * self.prune_regressors + ["zero"] * self.prune_zero_features
        selection = Selection(
            family=self.family_,
            data=data,
            search=search,
            log_jacobian=log_jacobian,
            partitions=partitions,
            significance=self.significance,
            droppable=[terms for part in pruned for terms in columns.terms_by_feature(part)],
        )
        (fit, tests, chosen), candidates = selection.choose(counts)
        for step, value in enumerate(fit.trace, start=1):
            training.monitor.record(step, {"train/loss": -(value + log_jacobian) / len(rows)})
        self._summary = {
            "chosen": chosen,
            "candidates": candidates,
            "collapses": collapses(fit, data, columns),
            "zero_tests": [test._asdict() for test in tests],
            "partitions": partitions.records(chosen["n_clusters"]) if partitions else [],
            "profile": summaries.profile_records(fit, columns, rows, y.numpy()),
        }
        designs: dict[str, Any] = {
            "design": columns.design.pooled(self.family_.pooling),
            "zero_design": columns.zero_design.pooled("logit"),
        }
        self._columns = replace(columns, **designs)
        self._clusters, self._covariances = on_cpu((fit.parameters, coefficient_covariances(fit, data)))
        self._derive()
        self._warn()

    def _named(self) -> dict[str, Any]:
        """The features that play each part. None stands for all."""
        regressors = self.features if self.regressors is None else self.regressors
        zero_features = regressors if self.zero_features is None else self.zero_features
        return {
            "lognormal": [] if self.lognormal is None else self.lognormal,
            "modelled": self.features if self.modelled is None else self.modelled,
            "regressors": regressors,
            "zero_features": zero_features if self.family == "zi_poisson" else [],
        }

    def _derive(self) -> None:
        summary, chosen = self._summary, self._summary["chosen"]
        self.n_clusters_, self.n_parameters_ = chosen["n_clusters"], chosen["n_parameters"]
        self.log_likelihood_, self.aic_, self.bic_ = chosen["log_likelihood"], chosen["aic"], chosen["bic"]
        self.converged_ = chosen["converged"]
        self.selection_ = pd.DataFrame(summary["candidates"]).set_index("n_clusters")
        self.collapsed_ = {number: how for number, how in enumerate(summary["collapses"], start=1) if how}
        numbers = pd.RangeIndex(1, len(summary["zero_tests"]) + 1, name="cluster")
        self.zero_tests_ = pd.DataFrame(summary["zero_tests"], index=numbers)
        # Files of the first format do not hold the partitions.
        self.partitions_ = pd.DataFrame(summary.get("partitions", []))

    def _warn(self) -> None:
        concerns = [] if self.converged_ else [f"EM had not converged after {self.max_steps} steps. Raise max_steps."]
        concerns += [
            f"Cluster {number} has collapsed: it {how}. Prices are finite, but its estimates and the AIC and BIC "
            "need care. Ask for fewer clusters, or leave a column of tied values out of modelled."
            for number, how in self.collapsed_.items()
        ]
        parts = summaries.linear_parts(self._clusters, self._covariances, self._columns)
        loose = [
            f"{term} in cluster {number}" + "'s zero part" * (part == "zero")
            for part, fits in parts.items()
            for number, fit in fits.items()
            for term in fit.design.separated(fit.covariance)
        ]
        if loose and self.family_.link.relative:
            concerns.append(
                f"The data cannot pin down {listing(loose, 5)}: the cluster has no rows or no claims there. Prices "
                "are finite, but those estimates are not to be trusted. Merge such levels, or use fewer regressors."
            )
        for concern in concerns:
            warnings.warn(concern, FitWarning, stacklevel=2)

    def _encode(self, X: Any) -> Rows:
        table = as_table(X)
        rows = super()._encode(table)
        return logged(self.schema_, self._columns.lognormal, rows, table.index)

    def _check(self, table: pd.DataFrame, rows: Rows, targets: pd.DataFrame) -> None:
        super()._check(table, logged(self.schema_, self._columns.lognormal, rows, table.index), targets)

    def _predict_distribution(self, rows: Rows, response: str) -> PredictiveDistribution:
        return PredictiveDistribution([ClusterMembers(self.family_, self._clusters, self._columns, rows)])

    def class_probabilities(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Each cluster's chance given the covariates, which is what prices use. With ``y``, given the outcome too."""
        table = as_table(X)
        rows = self._encode(table)
        if y is None:
            chances = self._clusters.covariate_log_prob(self._columns.data(rows)).softmax(0)
        else:
            outcome = supported_target(single_target(as_targets(y, table)), [self.family_], volume_of(rows))
            chances = fit_at(self._clusters, self._columns.data(rows, outcome)).shares
        return pd.DataFrame(chances.T.numpy(), table.index, summaries.cluster_names(self.n_clusters_))

    def predict_cluster(self, X: Any, y: Any = None) -> np.ndarray:
        """The number of each row's likeliest cluster, from 1, given its covariates and ``y`` if there is one."""
        return self.class_probabilities(X, y).to_numpy().argmax(1) + 1

    def coefficients(self, part: str = "count") -> pd.DataFrame:
        """estimate, std_error and p_value by cluster and term; the errors allow for doubt about the clusters.

        ``part="zero"`` gives the log odds of a structural zero, in the clusters that are inflated.
        """
        check_is_fitted(self)
        require_choice("part", part, ("count", "zero"))
        parts = summaries.linear_parts(self._clusters, self._covariances, self._columns)
        if part not in parts:
            raise InputError("This model has no zero part: its family is not zi_poisson, or no cluster is inflated.")
        tables = {number: fit.table().rename(index=self._columns.label) for number, fit in parts[part].items()}
        return pd.concat(tables, names=["cluster"])

    def profile(self) -> pd.DataFrame:
        """A column for each cluster: its size, its training rows' response and numbers, and its levels' chances."""
        check_is_fitted(self)
        return summaries.profile_table(self._summary["profile"])

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {"Cluster profiles": self.profile(), "Number of clusters": self.selection_}
        tables["Coefficients"] = self.coefficients()
        if self.bernoulli_clusters is not None or self.poisson_clusters is not None:
            tables["Partitions"] = self.partitions_.set_index(["partition", "n_clusters"])
        if len(self.zero_tests_):
            tables["Tests of zero inflation"] = self.zero_tests_
            if self.zero_tests_["inflated"].any():
                tables["Structural zero coefficients"] = self.coefficients("zero")
        return tables
