"""Read scikit-learn's fitted models. This module is only imported when one is given."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn import linear_model, preprocessing, svm
from sklearn.base import is_regressor
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import Pipeline

from ..errors import ModelError
from ..rows import Array
from .base import Derived, finite, no_constant
from .gaussians import Bells, BellSum
from .networks import ACTIVATIONS, Layer, Network

_SCALERS = (
    preprocessing.StandardScaler,
    preprocessing.MinMaxScaler,
    preprocessing.MaxAbsScaler,
    preprocessing.RobustScaler,
)


class Scaled(Derived):
    """A function of (x - origin) * factor, with factors above 0."""

    def __init__(self, inner: Derived, origin: Array, factor: Array) -> None:
        self._inner, self._origin, self._factor = inner, origin[:, None], factor[:, None]
        self.domain, self.error = inner.domain, inner.error

    def inside(self, points: Array) -> Array:
        return (points - self._origin) * self._factor

    def values(self, points: Array) -> Array:
        return self._inner.values(self.inside(points))

    def slopes(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        least, most = self._inner.slopes(self.inside(lower), self.inside(upper))
        return least * self._factor, most * self._factor

    def curvature(self, lower: Array, upper: Array) -> Array:
        return self._inner.curvature(self.inside(lower), self.inside(upper)) * self._factor**2


def from_sklearn(given: Any, output: int | None) -> Derived:
    *scalers, model = _steps(given)
    function = _regressor(model, output)
    points = np.random.default_rng(0).normal(size=(function.domain.shape[1], 8))
    for scaler in reversed(scalers):
        origin, factor = _affine_map(scaler)
        function = Scaled(function, origin, factor)
        points = points / factor[:, None] + origin[:, None]
    _compare(given, function, points, output)
    return function


def _steps(given: Any) -> Iterator[Any]:
    if not isinstance(given, Pipeline):
        yield given
        return
    for _, step in given.steps:
        if step is not None and step != "passthrough":
            yield from _steps(step)


def _check_fitted(step: Any) -> None:
    if not hasattr(step, "n_features_in_"):
        raise no_constant(f"the {type(step).__name__} is not fitted (call its fit first)")


def _affine_map(scaler: Any) -> tuple[Array, Array]:
    if type(scaler) not in _SCALERS or getattr(scaler, "clip", False):
        raise no_constant(f"the pipeline's step {scaler!r} is not an affine scaler")
    _check_fitted(scaler)
    ones = np.ones(scaler.n_features_in_)
    scale = ones if scaler.scale_ is None else finite("a scaler", scaler.scale_)
    if isinstance(scaler, preprocessing.MinMaxScaler):
        return -finite("a scaler", scaler.min_) / scale, scale
    if getattr(scaler, "with_mean", False):
        return finite("a scaler", scaler.mean_), 1 / scale
    is_centred = getattr(scaler, "with_centering", False)
    return finite("a scaler", scaler.center_) if is_centred else 0 * ones, 1 / scale


def _regressor(model: Any, output: int | None) -> Derived:
    is_machine = isinstance(model, svm.SVR | svm.NuSVR)
    is_linear = type(model).__module__.startswith("sklearn.linear_model") and is_regressor(model)
    if isinstance(model, MLPRegressor):
        read = _network
    elif isinstance(model, GaussianProcessRegressor):
        read = _process
    elif is_machine and model.kernel != "linear":
        read = _machine
    elif is_linear or is_machine or isinstance(model, svm.LinearSVR):
        read = _linear
    else:
        raise no_constant(
            f"{type(model).__name__} is not an MLPRegressor, a GaussianProcessRegressor, an SVR "
            "or a linear model (trees and nearest neighbours jump, so they have none)"
        )
    _check_fitted(model)
    return read(model, output)


def _output(model: Any, count: int, output: int | None) -> int:
    if output is None and count == 1:
        return 0
    if output not in range(count):
        raise ModelError(
            f"The {type(model).__name__} has {count} outputs. Choose one with output=, from 0 to "
            f"{count - 1}."
        )
    return int(output or 0)


def _network(model: Any, output: int | None) -> Derived:
    names = [model.activation] * (len(model.coefs_) - 1) + [model.out_activation_]
    if unknown := set(names) - set(ACTIVATIONS):
        raise no_constant(f"the activation {unknown.pop()!r} is unknown")
    *hidden, last = (
        Layer(finite("the network", weights), finite("the network", bias), name)
        for weights, bias, name in zip(model.coefs_, model.intercepts_, names)
    )
    k = [_output(model, len(last.bias), output)]
    return Network([*hidden, Layer(last.weights[:, k], last.bias[k], last.activation)])


def _linear(model: Any, output: int | None) -> Derived:
    if not hasattr(model, "coef_"):
        raise no_constant(f"the {type(model).__name__} has no coefficients of its own")
    weights = np.atleast_2d(finite("the model", model.coef_)).T
    bias = np.broadcast_to(finite("the model", model.intercept_), weights.shape[1])
    has_log_link = isinstance(model, linear_model.PoissonRegressor | linear_model.GammaRegressor)
    if isinstance(model, linear_model.TweedieRegressor):
        has_log_link = model.link == "log" or (model.link == "auto" and model.power > 0)
    k = [_output(model, len(bias), output)]
    return Network([Layer(weights[:, k], bias[k], "exp" if has_log_link else "identity")])


def _machine(model: Any, output: int | None) -> Derived:
    if model.kernel != "rbf":
        raise no_constant(f"the kernel {model.kernel!r} is not 'rbf' or 'linear'")
    k, inputs = _output(model, 1, output), model.n_features_in_
    centres, weights = (
        finite("the SVR", part) for part in (model.support_vectors_, model.dual_coef_)
    )
    bells = Bells(centres, weights[k], np.full(inputs, (2 * model._gamma) ** 0.5))
    return BellSum(inputs, [bells], float(model.intercept_[k]))


def _process(model: Any, output: int | None) -> Derived:
    centres = finite("the training data", model.X_train_)
    weights = finite("the Gaussian process", model.alpha_).reshape(len(centres), -1)
    k, inputs = _output(model, weights.shape[1], output), centres.shape[1]
    mean, spread = (
        float(np.broadcast_to(part, weights.shape[1])[k])
        for part in (model._y_train_mean, model._y_train_std)
    )
    parts = [
        Bells(centres, spread * factor * weights[:, k], np.sqrt(precision) * np.ones(inputs))
        for factor, precision in _bells_of(model.kernel_)
    ]
    return BellSum(inputs, parts, mean)


def _bells_of(kernel: Any) -> list[tuple[float, Any]]:
    """The kernel as a sum of bells, each with its factor and its inverse squared length scales."""
    # By exact type, since Matern is a subclass of RBF.
    match type(kernel):
        case kernels.RBF:
            return [(1.0, np.asarray(kernel.length_scale, dtype=float) ** -2)]
        case kernels.ConstantKernel:
            return [(float(kernel.constant_value), 0.0)]
        case kernels.WhiteKernel:
            return []
        case kernels.Sum:
            return _bells_of(kernel.k1) + _bells_of(kernel.k2)
        case kernels.Product:
            left, right = _bells_of(kernel.k1), _bells_of(kernel.k2)
            return [(a * b, p + q) for a, p in left for b, q in right]
    raise no_constant(f"the kernel {kernel!r} is not made of RBF, ConstantKernel and WhiteKernel")


def _compare(given: Any, function: Derived, points: Array, output: int | None) -> None:
    """A subclass, or another version of scikit-learn, may predict otherwise than was read."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "X does not have valid feature names")
        expected = np.reshape(given.predict(points.T), (points.shape[1], -1))[:, output or 0]
    allowed = 1e-6 * np.abs(expected).max() + 100 * function.error
    if not np.all(np.abs(function.values(points) - expected) <= allowed):
        raise no_constant(f"the {type(given).__name__} does not predict what its coefficients say")
