"""Version 1 of the model file, brought up to date. It laid out each estimator's state in a way of its own."""

from __future__ import annotations

from typing import Any

import numpy as np

State = dict[str, Any]


def upgraded(content: State) -> State:
    upgrade = _UPGRADES.get(content["estimator"], lambda state, schema: state)
    return content | {"state": upgrade(content["state"], content["schema"])}


def _taken(state: State, *names: str) -> State:
    return {name: state[name] for name in names}


def _effects(flat: State) -> State:
    names = ("mean", "variance", "prior_variance", "n_rows")
    return {"groups": [{name: flat[f"{at}.{name}"] for name in names} for at in range(len(flat) // len(names))]}


def _network(flat: State, activation: str) -> State:
    layers = {kind: [flat[f"{kind}.{at}"] for at in range(len(flat) // 2)] for kind in ("weights", "biases")}
    return {**layers, "activation": activation}


def _mean(state: State, schema: State, linear: State) -> State:
    names = [group["name"] for group in schema["groups"]] if "effects" in state else []
    return {"linear": linear, "effects": {"names": names, "plain": _effects(state.get("effects", {}))}}


def _glmm(state: State, schema: State) -> State:
    return state | {"mean": _mean(state, schema, _taken(state, "design", "coefficients", "covariance"))}


def _neural(state: State, schema: State) -> State:
    old = state["predictor"]
    parts = {"embeddings": {"tables": old["embeddings"]}, "network": _network(old["network"], old["activation"])}
    no_terms = {"terms": [], **dict.fromkeys(("fill", "centre", "scale"), np.zeros(0))}
    linear = {"design": no_terms, "coefficients": np.array([state["intercept"]]), "covariance": np.zeros((1, 1))}
    return state | {"network": _taken(old, "encoder", "scale") | parts, "mean": _mean(state, schema, linear)}


def _lrmoe(state: State, schema: State) -> State:
    mixture, gate, old = state["mixture"], state["mixture"]["gate"], state["network"]
    model = {"experts": mixture["experts"], "gate_sd": gate["sd"], "effects": _effects(mixture["effects"])}
    neural = old and {"encoder": old["encoder"], "network": _network(old["weights"], old["activation"])}
    model |= _taken(gate, "coefficients", "loadings", "pinned")
    return state | {"model": model, "gate": neural, "scores": state["class_counts"]}


def _zip(state: State, schema: State) -> State:
    return state | {"score_test": dict(zip(("statistic", "p_value"), state["score_test"], strict=True))}


def _boosted(state: State, schema: State) -> State:
    width = {"n_features": len(schema["features"]) + len(schema["groups"])}
    forests = {target: [forest | width for forest in many] for target, many in state["forests"].items()}
    parts = _taken(state, "classes", "shapes", "inputs", "design", "linear") | {"forests": forests}
    return state | {"parts": parts, "class_names": state["names"], "validation_loss": state["loss"]}


def _clusters(state: State, schema: State) -> State:
    old, own = state["clusters"], state["clusters"]["responses"]
    if "used" in own:
        responses = {"values": own["coefficients"], "used": own["used"]}
    else:
        glms = {"family": state["family"], **_taken(own, "coefficients", "shapes")}
        responses = {"glms": glms, "least_dispersion": own["least_dispersion"]}
    parts = {"gaussians": _taken(old, "mean", "covariance"), "responses": responses}
    return state | {"clusters": _taken(old, "weights", "chances") | parts}


_UPGRADES = {
    "GLMM": _glmm,
    "GLMMNet": _neural,
    "EntityEmbeddingNet": _neural,
    "MixedLRMoE": _lrmoe,
    "ZIPCredibility": _zip,
    "BoostedMixture": _boosted,
    "ClusterWeightedModel": _clusters,
}
