"""Checking LightGBM's text for trees before LightGBM sees it.

Its parser trusts what it reads: a wrong count or child crashes the process, and a cycle hangs it. So the text is
read here, checked, and written afresh from the numbers alone.
"""

from __future__ import annotations

import itertools
import math

Tree = dict[str, list]

END = "end of trees"
WHOLE_FIELDS = ("num_leaves", "num_cat", "split_feature", "decision_type", "left_child", "right_child")
REAL_FIELDS = ("split_gain", "threshold", "leaf_value")
CATEGORY_FIELDS = ("cat_boundaries", "cat_threshold")
SPLIT_FIELDS = ("split_feature", "split_gain", "threshold", "decision_type", "left_child", "right_child")
MOST_FEATURES = 10**6
CATEGORICAL = 1
"""The bit of a split's decision type that marks a split on categories. The next three say where blanks go."""


def checked_text(text: str, n_features: int, n_outputs: int) -> str:
    """A model that is safe to load, holding what prediction and importance need. Damage raises a ValueError."""
    body, end, _ = text.partition(END)
    trees = [_read(block) for block in body.split("\nTree=")[1:]]
    _require(bool(end) and len(trees) > 0 and len(trees) % n_outputs == 0, "are cut short")
    _require(n_features <= MOST_FEATURES, "claim more features than any table has")
    for tree in trees:
        _check(tree, n_features)
    header: Tree = {
        "version": ["v4"],
        "num_class": [n_outputs],
        "num_tree_per_iteration": [n_outputs],
        "label_index": [0],
        "max_feature_idx": [n_features - 1],
        "feature_names": [f"Column_{j}" for j in range(n_features)],
        "feature_infos": ["none"] * n_features,
    }
    blocks = [_write({"Tree": [number], **tree}) for number, tree in enumerate(trees)]
    return "\n\n".join(["tree\n" + _write(header), *blocks, END]) + "\n"


def _require(condition: bool, fault: str) -> None:
    if not condition:
        raise ValueError(f"its trees {fault}")


def _read(block: str) -> Tree:
    lines = dict(line.partition("=")[::2] for line in block.splitlines())
    names = WHOLE_FIELDS + REAL_FIELDS + (CATEGORY_FIELDS if lines.get("num_cat") != "0" else ())
    _require(lines.keys() >= set(names), "lack a field")
    return {name: list(map(float if name in REAL_FIELDS else int, lines[name].split())) for name in names}


def _write(fields: Tree) -> str:
    return "\n".join(f"{name}={' '.join(map(str, values))}" for name, values in fields.items())


def _check(tree: Tree, n_features: int) -> None:
    leaves = len(tree["leaf_value"])
    counted = tree["num_leaves"] == [leaves] and all(len(tree[name]) == leaves - 1 for name in SPLIT_FIELDS)
    _require(counted, "have the wrong number of nodes")
    finite = all(map(math.isfinite, tree["leaf_value"] + tree["split_gain"]))
    _require(finite and not any(map(math.isnan, tree["threshold"])), "hold numbers that are not finite")
    _require(all(0 <= feature < n_features for feature in tree["split_feature"]), "split on an unknown feature")
    _require(all(0 <= kind < 12 for kind in tree["decision_type"]), "have an unknown kind of split")
    # A leaf is written as -1 - its number. A split comes after its parent, so no path can loop.
    for node, children in enumerate(zip(tree["left_child"], tree["right_child"], strict=True)):
        _require(all(-leaves <= child < 0 or node < child < leaves - 1 for child in children), "have a stray branch")

    bounds, bits = tree.get("cat_boundaries", [0]), tree.get("cat_threshold", [])
    sets = [at for at, kind in zip(tree["threshold"], tree["decision_type"], strict=True) if kind & CATEGORICAL]
    _require(
        tree["num_cat"] == [len(sets)] == [len(bounds) - 1]
        and (bounds[0], bounds[-1]) == (0, len(bits))
        and all(low < high for low, high in itertools.pairwise(bounds))
        and set(sets) <= set(range(len(sets)))
        and all(0 <= word < 2**32 for word in bits),
        "have a damaged set of categories",
    )
