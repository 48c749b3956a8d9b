"""Read scikit-learn's fitted regressors. This module is only imported when one is given."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
from sklearn import (
    compose,
    cross_decomposition,
    dummy,
    ensemble,
    linear_model,
    multioutput,
    svm,
    tree,
)
from sklearn.base import is_regressor
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.kernel_ridge import KernelRidge
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import Pipeline

from ...rows import Array
from ..graph.encoding import has_trees
from ..graph.graph import Graph, GraphBuilder
from ..operations.forests import Tree
from .base import Derived, check_not_overridden, compare, finite, refusal
from .boosters import add_lightgbm, add_xgboost
from .kernel_models import add_kernel_model, add_process
from .probes import probe_points
from .thresholds import add_forest
from .transformers import add_inverse, add_transformer, check_fitted


def from_sklearn(given: Any) -> Derived:
    if not hasattr(given, "predict"):
        raise refusal(f"{type(given).__name__} is not a regressor")
    check_fitted(_first_step(given))
    builder = GraphBuilder(_first_step(given).n_features_in_)
    graph: Graph = builder.finish(add_regressor(builder, builder.inputs, given))
    # XGBoost adds up its trees in single precision.
    share = 2e-5 if "xgboost" in sys.modules and has_trees(graph) else 1e-6
    compare(type(given).__name__, graph, probe_points(graph), partial(_predict, given), share)
    return Derived(graph, fills_gaps=_fills_gaps(given, graph))


def _fills_gaps(model: Any, graph: Graph) -> bool:
    """Trees and imputers take a NaN from a logarithm or a root for a missing value."""
    if not graph.may_have_holes:
        return False
    points = probe_points(graph)
    gaps = points[:, np.isnan(graph.values(points)).any(axis=0)]
    try:
        with np.errstate(all="ignore"):
            return bool(np.isfinite(_predict(model, gaps.T)).any())
    except ValueError:
        return has_trees(graph)


def _first_step(model: Any) -> Any:
    if not isinstance(model, Pipeline):
        return model
    return _first_step(next(s for _, s in model.steps if s is not None and not isinstance(s, str)))


def _predict(model: Any, rows: Any) -> Any:
    names = getattr(_first_step(model), "feature_names_in_", None)
    if names is not None and find_spec("pandas"):
        import pandas

        rows = pandas.DataFrame(rows, columns=names)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "X does not have valid feature names")
        return model.predict(rows)


def add_regressor(builder: GraphBuilder, signals: Array, model: Any) -> Array:
    """One signal for each target."""
    check_not_overridden(model, "predict", "sklearn", "lightgbm", "xgboost")
    if isinstance(model, Pipeline):
        for _, step in model.steps[:-1]:
            signals = add_transformer(builder, signals, step)
        return add_regressor(builder, signals, model.steps[-1][1])
    if hasattr(model, "best_estimator_"):
        return add_regressor(builder, signals, model.best_estimator_)
    read = next((read for kind, read in _READERS.items() if isinstance(model, kind)), None)
    if type(model).__module__.startswith("sklearn.linear_model") and is_regressor(model):
        read = read or _linear
    for kind in type(model).__mro__ if is_regressor(model) else ():
        read = read or _BOOSTERS.get(kind.__module__.split(".")[0])
    if read is None:
        raise refusal(
            f"{type(model).__name__} is not a network, a kernel model, a linear model or a sum of "
            "trees, or it is no regressor"
        )
    check_fitted(model)
    return np.ravel(read(builder, signals, model))


def _network(builder: GraphBuilder, signals: Array, model: Any) -> Array:
    names = [model.activation] * (len(model.coefs_) - 1) + [model.out_activation_]
    if unknown := set(names) - {"identity", "relu", "tanh", "logistic", "exp"}:
        raise refusal(f"the activation {unknown.pop()!r} is unknown")
    for weights, bias, name in zip(model.coefs_, model.intercepts_, names):
        signals = builder.affine(
            signals, finite("the network", weights).T, finite("the network", bias)
        )
        signals = signals if name == "identity" else builder.curve(name, signals)
    return signals


def _linear(builder: GraphBuilder, signals: Array, model: Any) -> Array:
    if not hasattr(model, "coef_"):
        raise refusal(f"the {type(model).__name__} has no coefficients of its own")
    weights = np.atleast_2d(finite("the model", model.coef_))
    signals = builder.affine(signals, weights, finite("the model", model.intercept_))
    has_log_link = isinstance(model, linear_model.PoissonRegressor | linear_model.GammaRegressor)
    if isinstance(model, linear_model.TweedieRegressor):
        has_log_link = model.link == "log" or (model.link == "auto" and model.power > 0)
    return builder.curve("exp", signals) if has_log_link else signals


def _projection(builder: GraphBuilder, signals: Array, model: Any) -> Array:
    """It is affine, but what `coef_` means has changed between releases of scikit-learn."""
    mean, step = model._x_mean, model._x_std
    values = np.reshape(
        _predict(model, np.vstack([mean, mean + np.diag(step)])), (len(mean) + 1, -1)
    )
    matrix = finite("the model", (values[1:] - values[0]).T / step)
    return builder.affine(signals, matrix, values[0] - matrix @ mean)


def _machine(builder: GraphBuilder, signals: Array, model: Any) -> Array:
    if model.kernel == "linear":
        return _linear(builder, signals, model)
    centres, weights = (
        finite("the SVR", model.support_vectors_),
        finite("the SVR", model.dual_coef_),
    )
    sums = add_kernel_model(builder, signals, model, model._gamma, centres, weights.T)
    return builder.combine((1, sums), shift=model.intercept_)


def _ridge(builder: GraphBuilder, signals: Array, model: Any) -> Array:
    centres = finite("the KernelRidge", model.X_fit_)
    weights = finite("the KernelRidge", model.dual_coef_).reshape(len(centres), -1)
    if hasattr(model.kernel, "theta"):
        return add_process(builder, signals, model.kernel, centres, weights)
    gamma = 1 / len(signals) if model.gamma is None else model.gamma
    return add_kernel_model(builder, signals, model, gamma, centres, weights)


def _process(builder: GraphBuilder, signals: Array, model: Any) -> Array:
    centres = finite("the training data", model.X_train_)
    weights = finite("the Gaussian process", model.alpha_).reshape(len(centres), -1)
    sums = add_process(builder, signals, model.kernel_, centres, weights)
    return builder.combine((model._y_train_std, sums), shift=model._y_train_mean)


def _trees(builder: GraphBuilder, signals: Array, members: Sequence[Any], factor: float) -> Array:
    """They compare their features in single precision."""
    trees, results = [member.tree_ for member in members], []
    splits = [
        (np.maximum(t.feature, -1), t.threshold, t.children_left, t.children_right) for t in trees
    ]
    for k in range(trees[0].n_outputs):
        own = [Tree(*split, factor * t.value[:, k, 0]) for split, t in zip(splits, trees)]
        results.append(add_forest(builder, signals, own, is_single=True))
    return np.array(results)


def _boosting(builder: GraphBuilder, signals: Array, model: Any) -> Array:
    total = _trees(builder, signals, model.estimators_.ravel(), model.learning_rate)
    if isinstance(model.init_, str):
        return total
    return builder.combine((1, total), (1, add_regressor(builder, signals, model.init_)))


def _histogram_boosting(builder: GraphBuilder, signals: Array, model: Any) -> Array:
    if model.is_categorical_ is not None:
        raise refusal("the model has categorical features", "Encode them as columns of 0 and 1.")
    trees = [
        Tree(
            np.where(nodes["is_leaf"], -1, nodes["feature_idx"].astype(int)),
            nodes["num_threshold"],
            nodes["left"].astype(int),
            nodes["right"].astype(int),
            nodes["value"],
        )
        for nodes in (predictors[0].nodes for predictors in model._predictors)
    ]
    total = add_forest(builder, signals, trees, is_single=False)
    total = builder.combine((1, total), shift=np.ravel(model._baseline_prediction))
    return builder.curve("exp", total) if model.loss in ("poisson", "gamma") else total


def _mean(builder: GraphBuilder, parts: Sequence[Array], weights: Any = None) -> Array:
    shares = np.ones(len(parts)) if weights is None else np.array(weights, dtype=float)
    return builder.combine(*zip(shares / shares.sum(), parts))


_BOOSTERS = {"lightgbm": add_lightgbm, "xgboost": add_xgboost}
_READERS: dict[Any, Callable[[GraphBuilder, Array, Any], Array]] = {
    MLPRegressor: _network,
    GaussianProcessRegressor: _process,
    KernelRidge: _ridge,
    (svm.SVR, svm.NuSVR): _machine,
    svm.LinearSVR: _linear,
    (cross_decomposition.PLSRegression, cross_decomposition.PLSCanonical): _projection,
    tree.DecisionTreeRegressor: lambda b, x, model: _trees(b, x, [model], 1.0),
    (ensemble.RandomForestRegressor, ensemble.ExtraTreesRegressor): lambda b, x, model: _trees(
        b, x, model.estimators_, 1 / len(model.estimators_)
    ),
    ensemble.GradientBoostingRegressor: _boosting,
    ensemble.HistGradientBoostingRegressor: _histogram_boosting,
    ensemble.VotingRegressor: lambda b, x, model: _mean(
        b, [add_regressor(b, x, inner) for inner in model.estimators_], model._weights_not_none
    ),
    ensemble.BaggingRegressor: lambda b, x, model: _mean(
        b,
        [add_regressor(b, x[k], e) for e, k in zip(model.estimators_, model.estimators_features_)],
    ),
    compose.TransformedTargetRegressor: lambda b, x, model: add_inverse(
        b, add_regressor(b, x, model.regressor_), model.transformer_
    ),
    multioutput.MultiOutputRegressor: lambda b, x, model: np.concatenate(
        [add_regressor(b, x, inner) for inner in model.estimators_]
    ),
    dummy.DummyRegressor: lambda b, _, model: b.constant(model.constant_),
}
