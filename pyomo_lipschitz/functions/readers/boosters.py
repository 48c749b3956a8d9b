"""Read the regressors of LightGBM and XGBoost, from the dumps that they write of themselves."""

from __future__ import annotations

import json
from typing import Any

import numpy as np

from ...rows import Array
from ..graph.graph import GraphBuilder
from ..operations.forests import Tree
from .base import refusal
from .thresholds import add_forest, note_scaling

_CATEGORIES = "the model has categorical features", "Encode them as columns of 0 and 1."
_LIGHTGBM_LINKS = {
    **dict.fromkeys(("regression", "regression_l1", "huber", "fair", "quantile", "mape"), ""),
    **dict.fromkeys(("poisson", "gamma", "tweedie"), "exp"),
}
_XGBOOST_LINKS = {
    **dict.fromkeys(("reg:squarederror", "reg:squaredlogerror", "reg:pseudohubererror"), ""),
    **dict.fromkeys(("reg:absoluteerror", "reg:quantileerror"), ""),
    **dict.fromkeys(("count:poisson", "reg:gamma", "reg:tweedie"), "exp"),
    "reg:logistic": "logistic",
}


def add_lightgbm(builder: GraphBuilder, signals: Array, model: Any) -> Array:
    dump = model.booster_.dump_model()
    link = _link(
        _LIGHTGBM_LINKS,
        "sqrt"
        if "sqrt" in dump.get("objective", "")
        else dump.get("objective", "custom").split()[0],
    )
    share = 1 / len(dump["tree_info"]) if dump["average_output"] else 1.0
    trees = [_lightgbm_tree(own["tree_structure"], share) for own in dump["tree_info"]]
    # It takes numbers up to this size for 0.
    note_scaling(builder, signals, copies := builder.combine((1, signals)), _without_tiny)
    total = add_forest(builder, copies, trees, is_single=False)
    return builder.curve(link, total) if link else total


def _without_tiny(x: Array) -> Array:
    return np.where(np.abs(x) <= float(np.float32(1e-35)), 0.0, x)


def _lightgbm_tree(root: dict[str, Any], share: float) -> Tree:
    nodes, lines = [root], []
    for node in nodes:
        if "split_feature" not in node:
            if node.get("leaf_coeff") is not None:
                raise refusal("the model has linear trees", "Fit it without linear_tree=.")
            lines.append((-1, 0.0, 0, 0, share * node["leaf_value"]))
            continue
        if node["decision_type"] != "<=":
            raise refusal(*_CATEGORIES)
        if node["missing_type"] == "Zero":
            raise refusal(
                "the model takes 0 for a missing value", "Fit it without zero_as_missing=."
            )
        lines.append((node["split_feature"], node["threshold"], len(nodes), len(nodes) + 1, 0.0))
        nodes += [node["left_child"], node["right_child"]]
    return Tree(*map(np.array, zip(*lines)))


def add_xgboost(builder: GraphBuilder, signals: Array, model: Any) -> Array:
    learner = json.loads(model.get_booster().save_raw("json"))["learner"]
    booster, link = learner["gradient_booster"], _link(_XGBOOST_LINKS, learner["objective"]["name"])
    if booster["name"] != "gbtree" or "weight_drop" in booster:
        raise refusal(f"the model's booster is {booster['name']!r}", "Use 'gbtree'.")
    if not np.isnan(model.missing):
        raise refusal(f"the model takes {model.missing} for a missing value", "Leave missing= out.")
    trees, targets = booster["model"]["trees"], booster["model"]["tree_info"]
    if "best_iteration" in learner["attributes"]:
        trees = trees[: booster["model"]["iteration_indptr"][model.best_iteration + 1]]
    base = np.array(json.loads(learner["learner_model_param"]["base_score"]), np.float32).astype(
        float
    )
    totals = [
        add_forest(
            builder, signals, [_xgboost_tree(t) for t, own in zip(trees, targets) if own == k], True
        )
        for k in range(max(targets) + 1)
    ]
    margin = np.log(base) if link == "exp" else np.log(base / (1 - base)) if link else base
    total = builder.combine((1, np.array(totals)), shift=margin)
    return builder.curve(link, total) if link else total


def _xgboost_tree(tree: dict[str, Any]) -> Tree:
    """It goes left below the threshold, in single precision. A leaf holds its value there."""
    if any(tree.get("split_type", ())):
        raise refusal(*_CATEGORIES)
    if int(tree["tree_param"].get("size_leaf_vector", 1)) > 1:
        raise refusal("the model's leaves hold vectors", "Fit one tree for each output.")
    left, right = np.array(tree["left_children"]), np.array(tree["right_children"])
    numbers = np.array(tree["split_conditions"], np.float32)
    below = np.nextafter(numbers, np.float32(-np.inf)).astype(float)
    feature = np.where(left < 0, -1, tree["split_indices"])
    return Tree(feature, below, left, right, np.where(left < 0, numbers, 0.0).astype(float))


def _link(links: dict[str, str], objective: str) -> str:
    if objective not in links:
        raise refusal(f"the model's objective {objective!r} is not one of a known regressor")
    return links[objective]
