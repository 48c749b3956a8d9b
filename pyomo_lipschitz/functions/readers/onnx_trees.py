"""Read ONNX's `TreeEnsembleRegressor`, which scikit-learn, LightGBM and XGBoost export."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...rows import Array
from ..graph.graph import GraphBuilder
from ..operations.forests import Tree
from .base import finite, refusal
from .thresholds import add_forest, source_of

_MODES = b"LEAF", b"BRANCH_LEQ", b"BRANCH_LT", b"BRANCH_GTE", b"BRANCH_GT"


def add_ensemble(
    builder: GraphBuilder, signals: Array, given: dict[str, Any], is_single: bool
) -> Array:
    def numbers(name: str, default: Any = None) -> Array:
        return np.array(given.get(f"{name}_as_tensor", given.get(name, default)), dtype=float)

    if (aggregate := given.get("aggregate_function", "SUM")) not in ("SUM", "AVERAGE"):
        raise refusal(f"the ONNX trees are combined by {aggregate}, and not added up")
    if unknown := set(given["nodes_modes"]) - set(_MODES):
        raise refusal(
            f"the ONNX trees have splits of the kind {unknown.pop().decode()}",
            "Encode categories as columns of 0 and 1.",
        )
    order = np.argsort(given["nodes_treeids"], kind="stable")
    tree, node, feature, yes, no, mode = (
        np.array(given[f"nodes_{name}"])[order]
        for name in ("treeids", "nodeids", "featureids", "truenodeids", "falsenodeids", "modes")
    )
    places = {pair: k for k, pair in enumerate(zip(tree.tolist(), node.tolist()))}
    inner, roots = np.flatnonzero(mode != b"LEAF"), np.unique(tree, return_index=True)[1]
    children = np.zeros((2, len(tree)), int)
    for line, ids in zip(children, (yes, no)):
        line[inner] = [places[pair] for pair in zip(tree[inner].tolist(), ids[inner].tolist())]
    parents = np.bincount(np.r_[children[:, inner].ravel(), roots], minlength=len(tree))
    if (parents != 1).any() or not np.isin(feature[inner], np.arange(len(signals))).all():
        raise ValueError("the nodes of its ensemble do not form trees on its inputs")
    left, right = np.where(np.isin(mode, _MODES[3:]), children[::-1], children)
    threshold = np.nan_to_num(numbers("nodes_values")[order], posinf=1e38, neginf=-1e38)
    threshold = np.where(np.isin(mode, _MODES[2:4]), np.nextafter(threshold, -np.inf), threshold)
    used = signals[np.unique(feature[inner])].tolist()
    if is_single and any(source_of(builder, own)[0] >= len(builder.inputs) for own in used):
        raise refusal(
            "the ONNX trees compare numbers that more than a scaler has computed in single "
            "precision, so rounding decides their branches",
            "Export the trees alone, or read the model with from_sklearn.",
        )
    values = np.zeros((min(given.get("n_targets", 1), len(given["target_ids"])), len(tree)))
    leaves = [places[pair] for pair in zip(given["target_treeids"], given["target_nodeids"])]
    np.add.at(
        values, (given["target_ids"], leaves), finite("the ensemble", numbers("target_weights"))
    )
    values /= len(roots) if aggregate == "AVERAGE" else 1
    feature, first = (
        np.where(mode == b"LEAF", -1, feature),
        roots[np.searchsorted(tree[roots], tree)],
    )
    sums = []
    for value in values:
        parts = (
            np.split(own, roots[1:])
            for own in (feature, threshold, left - first, right - first, value)
        )
        sums.append(add_forest(builder, signals, [Tree(*own) for own in zip(*parts)], is_single))
    return builder.combine(
        (1, np.array(sums)), shift=finite("the ensemble", numbers("base_values", 0.0))
    )
