"""Write scikit-learn's kernels into a graph. This module is only imported when one is given."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import identity, kron
from sklearn.gaussian_process import kernels

from ...rows import Array
from ..graph.graph import GraphBuilder
from ..operations.kernels import KernelSum
from .base import refusal

_MATERN = {0.5: "matern 1/2", 1.5: "matern 3/2", 2.5: "matern 5/2"}


@dataclass(frozen=True)
class _Summand:
    """factor * kernel(sharpness * (x - y)); or a "constant", or the "dot" product x.y."""

    kind: str
    factor: float = 1.0
    sharpness: Any = 1.0
    shape: float = 0.0


def add_kernel_model(
    builder: GraphBuilder, signals: Array, model: Any, gamma: float, centres: Array, weights: Array
) -> Array:
    """For a kernel that is given by name. `weights` is by centre and target."""
    name = model.kernel if isinstance(model.kernel, str) else ""
    if not len(centres):
        return builder.constant(np.zeros(weights.shape[1]))
    if name in ("rbf", "linear"):
        summand = (
            _Summand("dot") if name == "linear" else _Summand("gaussian", 1.0, math.sqrt(2 * gamma))
        )
        return _add_summand(builder, signals, summand, centres, weights)
    if name == "laplacian":
        distances = builder.curve("abs", builder.combine((1, signals), shift=-centres))
        total = kron(identity(len(centres)), np.full((1, len(signals)), -gamma))
        features = builder.curve("exp", builder.affine(distances, total))
    elif name in ("poly", "polynomial"):
        features = builder.power(
            builder.affine(signals, gamma * centres, model.coef0), model.degree
        )
    elif name == "sigmoid":
        features = builder.curve("tanh", builder.affine(signals, gamma * centres, model.coef0))
    else:
        raise refusal(
            f"the kernel {model.kernel!r} is unknown", "Use 'rbf', 'laplacian', 'poly' or 'linear'."
        )
    return builder.affine(features, weights.T)


def add_process(
    builder: GraphBuilder, signals: Array, kernel: Any, centres: Array, weights: Array
) -> Array:
    """For a kernel of `sklearn.gaussian_process`."""
    sums = [_add_summand(builder, signals, s, centres, weights) for s in _summands(kernel)]
    return (
        builder.combine(*((1, part) for part in sums)) if sums else builder.constant(0 * weights[0])
    )


def _add_summand(
    builder: GraphBuilder, signals: Array, summand: _Summand, centres: Array, weights: Array
) -> Array:
    weights = summand.factor * weights
    if summand.kind == "constant":
        return builder.constant(weights.sum(axis=0))
    if summand.kind == "dot":
        return builder.affine(signals, weights.T @ centres)
    scaled, centres = builder.combine((summand.sharpness, signals)), centres * summand.sharpness
    sums = (KernelSum(summand.kind, centres, line.copy(), summand.shape) for line in weights.T)
    return np.array([builder.apply(operation, *scaled) for operation in sums])


def _summands(kernel: Any) -> list[_Summand]:
    # By exact type, since Matern is a subclass of RBF.
    kind, sharpness = type(kernel), 1 / np.asarray(getattr(kernel, "length_scale", 1), dtype=float)
    if kind is kernels.RBF or (kind is kernels.Matern and kernel.nu == math.inf):
        return [_Summand("gaussian", 1.0, sharpness)]
    if kind is kernels.Matern and kernel.nu in _MATERN:
        return [_Summand(_MATERN[kernel.nu], 1.0, math.sqrt(2 * kernel.nu) * sharpness)]
    match kind:
        case kernels.RationalQuadratic:
            sharpness = sharpness / math.sqrt(2 * kernel.alpha)
            return [_Summand("shifted power", 1.0, sharpness, -float(kernel.alpha))]
        case kernels.ConstantKernel:
            return [_Summand("constant", float(kernel.constant_value))]
        case kernels.DotProduct:
            return [_Summand("constant", float(kernel.sigma_0**2)), _Summand("dot")]
        case kernels.WhiteKernel:
            return []
        case kernels.Sum:
            return _summands(kernel.k1) + _summands(kernel.k2)
        case kernels.Product:
            return [
                _product(kernel, a, b) for a in _summands(kernel.k1) for b in _summands(kernel.k2)
            ]
    raise refusal(
        f"the kernel {kernel!r} is unknown",
        "Use RBF, Matern with nu of 0.5, 1.5 or 2.5, RationalQuadratic or DotProduct.",
    )


def _product(kernel: Any, a: _Summand, b: _Summand) -> _Summand:
    if "constant" in (a.kind, b.kind):
        return replace(b if a.kind == "constant" else a, factor=a.factor * b.factor)
    if a.kind == b.kind == "gaussian":
        return _Summand("gaussian", a.factor * b.factor, np.hypot(a.sharpness, b.sharpness))
    raise refusal(
        f"the kernel {kernel!r} multiplies two that are not both RBF", "Add them instead."
    )
