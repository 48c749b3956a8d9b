"""ONNX's operators, on tensors that are either constant arrays or `Signals`."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy.sparse import identity, kron

from ...rows import Array
from ..graph.graph import GraphBuilder
from .base import finite, refusal
from .onnx_trees import add_ensemble
from .thresholds import note_scaling

MOST_ENTRIES = 4_000_000
# The numbers of the floating types.
_FLOATS = 1, 10, 11
_SCALINGS: dict[str, Callable[..., Array]] = {
    "Add": np.add,
    "Sub": np.subtract,
    "Mul": np.multiply,
    "Div": np.divide,
    "Scaler": lambda x, offset, scale: (x - offset) * scale,
}


@dataclass(frozen=True)
class Signals:
    numbers: Array


def checked_size(shape: Iterable[int]) -> None:
    if math.prod(map(int, shape)) > MOST_ENTRIES:
        raise refusal(f"the ONNX model has a tensor of more than {MOST_ENTRIES:,} entries")


def _plain(tensor: Any) -> Array:
    return tensor.numbers if isinstance(tensor, Signals) else tensor


def _constant(tensor: Any) -> Array:
    if isinstance(tensor, Signals):
        raise refusal("a weight, an exponent or a shape of the ONNX model depends on its input")
    return finite("the ONNX model", tensor)


class Operators:
    def __init__(self, builder: GraphBuilder, is_single: bool) -> None:
        self.builder, self.is_single = builder, is_single

    def apply(self, node: Any, operands: list[Any], attributes: dict[str, Any]) -> list[Any]:
        name = node.op_type
        if name in _MOVES:
            rest = (None if own is None else _constant(own) for own in operands[1:])
            extra = {"num_outputs": len(node.output)} if name == "Split" else {}
            found = _MOVES[name](_plain(operands[0]), *rest, **attributes | extra)
            wrap = Signals if isinstance(operands[0], Signals) else np.asarray
            return [wrap(np.asarray(own)) for own in (found if name == "Split" else [found])]
        if name in _CURVES:
            return [Signals(_CURVES[name](self.builder, self.signals(operands[0]), **attributes))]
        found = _OTHERS[name](self, *operands, **attributes)
        self._note_scaling(name, operands, attributes, found)
        return [found]

    def _note_scaling(
        self, name: str, operands: list[Any], attributes: dict[str, Any], result: Any
    ) -> None:
        """For trees that may follow, how a runtime scales each number."""
        varying = [k for k, own in enumerate(operands) if isinstance(own, Signals)]
        if name not in _SCALINGS or len(varying) != 1 or (name, varying) == ("Div", [1]):
            return
        kind, (place,) = np.float32 if self.is_single else np.float64, varying
        data = [attributes.get("offset", 0.0), attributes.get("scale", 1.0)]
        data = data if name == "Scaler" else [operands[1 - place]]

        def formula(x: Array, *own: Any) -> Array:
            parts = [x.astype(kind), *map(kind, own)]
            return _SCALINGS[name](*parts[:: -1 if place else 1])

        before = operands[place].numbers
        note_scaling(self.builder, before, result.numbers, formula, *map(np.array, data))

    def signals(self, tensor: Any) -> Array:
        return (
            tensor.numbers
            if isinstance(tensor, Signals)
            else self.builder.constant(_constant(tensor))
        )

    def sum(self, *terms: tuple[Any, Any]) -> Any:
        """Of pairs of a constant factor and a tensor."""
        checked_size(
            np.broadcast_shapes(*(np.shape(_plain(part)) for term in terms for part in term))
        )
        shift = sum(factor * own for factor, own in terms if not isinstance(own, Signals))
        varying = [(_constant(f), own.numbers) for f, own in terms if isinstance(own, Signals)]
        return Signals(self.builder.combine(*varying, shift=_constant(shift))) if varying else shift

    def times(self, left: Any, right: Any) -> Any:
        if isinstance(left, Signals) and isinstance(right, Signals):
            checked_size(np.broadcast_shapes(left.numbers.shape, right.numbers.shape))
            return Signals(self.builder.product(left.numbers, right.numbers))
        return self.sum((right, left) if isinstance(left, Signals) else (left, right))

    def divided(self, left: Any, right: Any) -> Any:
        if all(not isinstance(own, Signals) and own.dtype.kind == "i" for own in (left, right)):
            return np.trunc(left / right).astype(int)
        return self.times(left, self.power(right, -1.0))

    def power(self, base: Any, exponent: Any) -> Any:
        (number,) = np.unique(_constant(exponent))
        if isinstance(base, Signals):
            return Signals(self.builder.power(base.numbers, number))
        return base**number

    def extreme(self, sign: int, left: Any, right: Any) -> Any:
        """The maximum, or for the sign -1 the minimum."""
        if isinstance(left, Signals) != isinstance(right, Signals):
            x, limit = (left, right) if isinstance(left, Signals) else (right, left)
            if np.all(sign * limit < -1e38):
                return x
            limited = self.builder.at_least if sign > 0 else self.builder.at_most
            return Signals(limited(x.numbers, _constant(limit)))
        excess = self.signals(self.sum((sign, left), (-sign, right)))
        return self.sum((1, right), (sign, Signals(self.builder.curve("relu", excess))))

    def matmul(self, left: Any, right: Any) -> Any:
        if not isinstance(left, Signals):
            if not isinstance(right, Signals):
                checked_size([*left.shape[:-1], *right.shape[1:]])
                return left @ right
            return Signals(self.matmul(Signals(right.numbers.T), left.T).numbers.T)
        weights, (*rows, inner) = _constant(right), left.numbers.shape
        if weights.ndim > 2 or len(weights) != inner:
            raise ValueError(f"a MatMul has the shapes {left.numbers.shape} and {weights.shape}")
        checked_size([*rows, weights.size])
        matrix = kron(identity(math.prod(rows)), weights.reshape(inner, -1).T, "csr")
        return Signals(
            self.builder.affine(left.numbers, matrix).reshape((*rows, *weights.shape[1:]))
        )

    def gemm(self, left: Any, right: Any, bias: Any = None, **options: Any) -> Any:
        left, right = (
            (Signals(own.numbers.T) if isinstance(own, Signals) else own.T)
            if options.get(key)
            else own
            for own, key in ((left, "transA"), (right, "transB"))
        )
        alpha, beta = options.get("alpha", 1.0), options.get("beta", 1.0)
        if isinstance(left, Signals) and len(left.numbers) == 1 and not isinstance(bias, Signals):
            shift = 0.0 if bias is None else beta * _constant(bias).ravel()
            return Signals(
                self.builder.affine(left.numbers, alpha * _constant(right).T, shift)[None]
            )
        return self.sum((alpha, self.matmul(left, right)), (beta, 0.0 if bias is None else bias))

    def reduced(
        self, x: Any, axes: Any = None, keepdims: int = 1, mean: bool = False, **options: Any
    ) -> Any:
        numbers = self.signals(x)
        if axes is None or not len(axes):
            axes = [] if options.get("noop_with_empty_axes") else range(numbers.ndim)
        axes = [int(axis) % numbers.ndim for axis in axes]
        moved = np.moveaxis(numbers, axes, range(-len(axes), 0))
        shape = moved.shape[: numbers.ndim - len(axes)]
        count = numbers.size // math.prod(shape)
        found = self.matmul(
            Signals(moved.reshape(-1, count)), np.full(count, 1 / count if mean else 1.0)
        )
        total = found.numbers.reshape(shape)
        return Signals(np.expand_dims(total, tuple(axes)) if keepdims else total)

    def batch_norm(self, x: Any, *parts: Any, epsilon: float = 1e-5, **options: Any) -> Any:
        if options.get("training_mode"):
            raise refusal("the ONNX model is in training mode", "Export it in evaluation mode.")
        shape = -1, *(1,) * (_plain(x).ndim - 2)
        scale, bias, mean, variance = (_constant(part).reshape(shape) for part in parts)
        factor = scale / np.sqrt(variance + epsilon)
        return self.sum((factor, x), (1, bias - factor * mean))

    def layer_norm(self, x: Any, scale: Any, bias: Any = 0.0, **options: Any) -> Any:
        axes = range(options.get("axis", -1) % _plain(x).ndim, _plain(x).ndim)
        centred = self.sum((1, x), (-1, self.reduced(x, axes, mean=True)))
        variance = self.reduced(self.power(centred, 2), axes, mean=True)
        factor = self.power(self.sum((1, variance), (1, options.get("epsilon", 1e-5))), -0.5)
        return self.sum((scale, self.times(centred, factor)), (1, bias))

    def softmax(self, x: Any, axis: int = -1) -> Any:
        """exp(x - log(sum(exp(x)))), where log(e^a + e^b) = a + softplus(b - a) cannot overflow."""
        builder, numbers = self.builder, np.moveaxis(self.signals(x), axis, 0)
        total = numbers
        while half := len(total) // 2:
            a, b = total[:half], total[half : 2 * half]
            rest = builder.curve("softplus", builder.combine((1, b), (-1, a)))
            total = np.concatenate([builder.combine((1, a), (1, rest)), total[2 * half :]])
        shares = builder.curve("exp", builder.combine((1, numbers), (-1, total)))
        return Signals(np.moveaxis(shares, 0, axis))

    def clip(self, x: Any, least: Any = None, most: Any = None, **options: Any) -> Any:
        for sign, end in ((1, options.get("min", least)), (-1, options.get("max", most))):
            if end is not None:
                x = self.extreme(sign, x, end)
        return x

    def cast(self, x: Any, to: int, **_: Any) -> Any:
        if to in _FLOATS:
            return x if isinstance(x, Signals) else x.astype(float)
        if isinstance(x, Signals):
            raise refusal("the ONNX operator Cast rounds to whole numbers")
        return x.astype(int)

    def concat(self, *parts: Any, axis: int) -> Any:
        checked_size([sum(_plain(part).size for part in parts)])
        if any(isinstance(part, Signals) for part in parts):
            return Signals(np.concatenate([self.signals(part) for part in parts], axis))
        return np.concatenate(parts, axis)

    def regressor(self, x: Any, coefficients: Any, intercepts: Any = 0.0, **options: Any) -> Any:
        _check_untransformed(options)
        return self.gemm(
            x, np.reshape(coefficients, (options.get("targets", 1), -1)).T, np.array(intercepts)
        )

    def ensemble(self, x: Any, **options: Any) -> Any:
        _check_untransformed(options)
        return Signals(
            add_ensemble(self.builder, self.signals(x).ravel(), options, self.is_single)[None]
        )


def _check_untransformed(options: dict[str, Any]) -> None:
    if options.get("post_transform", "NONE") != "NONE":
        raise refusal(f"the ONNX post_transform {options['post_transform']} is not supported")


def _reshape(x: Array, shape: Array, allowzero: int = 0) -> Array:
    return x.reshape(
        [x.shape[k] if n == 0 and not allowzero else int(n) for k, n in enumerate(shape)]
    )


def _slice(x: Array, starts: Any, ends: Any, axes: Any = None, steps: Any = None) -> Array:
    index = [slice(None)] * x.ndim
    for k, (start, end) in enumerate(zip(starts, ends)):
        index[k if axes is None else int(axes[k])] = slice(
            int(start), int(end), 1 if steps is None else int(steps[k])
        )
    return x[tuple(index)]


def _split(x: Array, split: Any = None, axis: int = 0, num_outputs: int = 1) -> list[Array]:
    sizes = [-(-x.shape[axis] // num_outputs)] * num_outputs if split is None else split
    return np.split(x, np.cumsum(sizes, dtype=int)[:-1], axis)


def _gather(x: Array, indices: Array, axis: int = 0) -> Array:
    checked_size([x.size // x.shape[axis], indices.size])
    return np.take(x, indices.astype(int), axis)


def _axes(axes: Any) -> Any:
    return None if axes is None else tuple(map(int, np.ravel(axes)))


# These only rearrange their first operand.
_MOVES: dict[str, Callable[..., Any]] = {
    "Identity": lambda x: x,
    "Dropout": lambda x, *_, **__: x,
    "Reshape": _reshape,
    "Flatten": lambda x, axis=1: x.reshape(math.prod(x.shape[:axis]), -1),
    "Squeeze": lambda x, axes=None: np.squeeze(x, _axes(axes)),
    "Unsqueeze": lambda x, axes: np.expand_dims(x, _axes(axes)),
    "Transpose": lambda x, perm=None: np.transpose(x, perm),
    "Slice": _slice,
    "Split": _split,
    "Gather": _gather,
    "ArrayFeatureExtractor": lambda x, indices: _gather(x, indices.ravel(), -1),
}


def _named(kind: str) -> Callable[..., Array]:
    return lambda builder, x: builder.curve(kind, x)


def _leaky(b: GraphBuilder, x: Array, alpha: Any = 0.01) -> Array:
    return b.combine((alpha, x), (1 - alpha, b.curve("relu", x)))


def _elu(
    b: GraphBuilder, x: Array, alpha: float = 1.0, gamma: float = 1.0, rate: float = 1.0
) -> Array:
    tail = b.curve("exp", b.combine((-rate, b.curve("relu", b.combine((-1, x))))))
    return b.combine((gamma, b.curve("relu", x)), (gamma * alpha, tail), shift=-gamma * alpha)


def _hard_sigmoid(b: GraphBuilder, x: Array, alpha: float = 0.2, beta: float = 0.5) -> Array:
    return b.at_most(b.curve("relu", b.combine((alpha, x), shift=beta)), 1.0)


def _swish(b: GraphBuilder, x: Array, alpha: float = 1.0) -> Array:
    return b.product(x, b.curve("logistic", b.combine((alpha, x))))


def _gelu(b: GraphBuilder, x: Array, approximate: str = "none") -> Array:
    if approximate == "tanh":
        factor = math.sqrt(2 / math.pi)
        gate = b.curve("tanh", b.combine((factor, x), (0.044715 * factor, b.power(x, 3))))
    else:
        gate = b.curve("erf", b.combine((math.sqrt(0.5), x)))
    return b.product(x, b.combine((0.5, gate), shift=0.5))


_CURVES: dict[str, Callable[..., Array]] = {
    **{
        name: _named(name.lower())
        for name in ("Relu", "Tanh", "Softplus", "Exp", "Log", "Abs", "Erf", "Sin", "Cos", "Atan")
    },
    "Sigmoid": _named("logistic"),
    "LeakyRelu": _leaky,
    "Elu": _elu,
    "Selu": partial(_elu, alpha=1.67326319, gamma=1.05070102),
    "Celu": lambda b, x, **given: _elu(b, x, rate=1 / given.get("alpha", 1.0), **given),
    "HardSigmoid": _hard_sigmoid,
    "HardSwish": lambda b, x: b.product(x, _hard_sigmoid(b, x, 1 / 6)),
    "Softsign": lambda b, x: b.product(x, b.power(b.combine((1, b.curve("abs", x)), shift=1), -1)),
    "Gelu": _gelu,
    "Mish": lambda b, x: b.product(x, b.curve("tanh", b.curve("softplus", x))),
    "Swish": _swish,
}

_OTHERS: dict[str, Callable[..., Any]] = {
    "Constant": lambda _, **given: np.array(*given.values()),
    "Shape": lambda _, x, start=0, end=None: np.array(_plain(x).shape[start:end]),
    "Cast": Operators.cast,
    "Concat": Operators.concat,
    "Add": lambda o, a, b: o.sum((1, a), (1, b)),
    "Sub": lambda o, a, b: o.sum((1, a), (-1, b)),
    "Neg": lambda o, a: o.sum((-1, a)),
    "Sum": lambda o, *parts: o.sum(*((1, part) for part in parts)),
    "Mean": lambda o, *parts: o.sum(*((1 / len(parts), part) for part in parts)),
    "Mul": Operators.times,
    "Div": Operators.divided,
    "Pow": Operators.power,
    "Sqrt": lambda o, x: o.power(x, 0.5),
    "Reciprocal": lambda o, x: o.power(x, -1.0),
    "Max": lambda o, *parts: reduce(lambda a, b: o.extreme(1, a, b), parts),
    "Min": lambda o, *parts: reduce(lambda a, b: o.extreme(-1, a, b), parts),
    "Clip": Operators.clip,
    "PRelu": lambda o, x, slope: Signals(_leaky(o.builder, o.signals(x), _constant(slope))),
    "MatMul": Operators.matmul,
    "Gemm": Operators.gemm,
    "ReduceSum": Operators.reduced,
    "ReduceMean": lambda o, *operands, **options: o.reduced(*operands, mean=True, **options),
    "Softmax": Operators.softmax,
    "BatchNormalization": Operators.batch_norm,
    "LayerNormalization": Operators.layer_norm,
    "Scaler": lambda o, x, offset=0.0, scale=1.0: o.sum(
        (np.array(scale), x), (-np.array(scale), np.array(offset))
    ),
    "LinearRegressor": Operators.regressor,
    "TreeEnsembleRegressor": Operators.ensemble,
}

OPERATORS = {*_MOVES, *_CURVES, *_OTHERS}
