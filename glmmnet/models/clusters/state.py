"""A cluster-weighted model's parameters as the model file stores them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from glmmnet.distributions.family import Family
from glmmnet.models.clusters.covariates import Gaussians
from glmmnet.models.clusters.parameters import Clusters
from glmmnet.models.clusters.responses import GLMResponses, Responses
from glmmnet.models.clusters.zip_responses import ZipResponses
from glmmnet.solvers.glm import GLMs


def clusters_state(clusters: Clusters) -> dict[str, Any]:
    """Every tensor is on the CPU."""
    responses = clusters.responses
    if isinstance(responses, ZipResponses):
        own: dict[str, Any] = {"coefficients": responses.values.cpu(), "used": responses.used.cpu()}
    else:
        own = {"coefficients": responses.glms.coefficients.cpu(), "least_dispersion": responses.least_dispersion}
        own["shapes"] = {name: value.cpu() for name, value in responses.glms.shapes.items()}
    return {
        "weights": clusters.weights.cpu(),
        "mean": clusters.gaussians.mean.cpu(),
        "covariance": clusters.gaussians.covariance.cpu(),
        "chances": [chances.cpu() for chances in clusters.chances],
        "responses": own,
    }


def clusters_from_state(family: Family, state: Mapping[str, Any]) -> Clusters:
    own = state["responses"]
    responses: Responses
    if "used" in own:
        responses = ZipResponses(own["coefficients"], own["used"])
    else:
        responses = GLMResponses(GLMs(family, own["coefficients"], own["shapes"]), own["least_dispersion"])
    return Clusters(state["weights"], Gaussians(state["mean"], state["covariance"]), state["chances"], responses)
