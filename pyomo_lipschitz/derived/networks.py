"""Feed-forward networks. A linear model is one with a single layer."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ..rows import Array
from ..tolerances import COEFFICIENT_ROUNDING, FUNCTION_ROUNDING
from .base import Derived, everywhere

Map = Callable[[Array], Array]


@dataclass(frozen=True)
class Activation:
    """It rises. Its first two derivatives are monotone between its `turns`."""

    value: Map
    slope: Map
    bend: Map
    turns: tuple[float, ...] = ()
    has_kink: bool = False

    def span(self, derivative: Map, ends: Array) -> Array:
        values = derivative(np.array([*ends, *(np.clip(turn, *ends) for turn in self.turns)]))
        return np.array([values.min(axis=0), values.max(axis=0)])


def _tanh_slope(z: Array) -> Array:
    return 4 * expit(2 * z) * expit(-2 * z)


def _tanh_bend(z: Array) -> Array:
    return -2 * np.tanh(z) * _tanh_slope(z)


# Where the third derivative of tanh is 0.
_TURN = float(np.arctanh(3**-0.5))
ACTIVATIONS = {
    "identity": Activation(np.positive, np.ones_like, np.zeros_like),
    "exp": Activation(np.exp, np.exp, np.exp),
    "relu": Activation(lambda z: z.clip(min=0), lambda z: 1.0 * (z > 0), np.zeros_like, (), True),
    "tanh": Activation(np.tanh, _tanh_slope, _tanh_bend, (-_TURN, 0.0, _TURN)),
    "logistic": Activation(
        expit,
        lambda z: _tanh_slope(z / 2) / 4,
        lambda z: _tanh_bend(z / 2) / 8,
        (-2 * _TURN, 0.0, 2 * _TURN),
    ),
}


@dataclass(frozen=True)
class Layer:
    weights: Array
    bias: Array
    activation: str


class Network(Derived):
    """Interval arithmetic on the chain rule. For a layer a = s(z), with z = W x + b, along an axis:

        a' = s'(z) z',    a'' = s''(z) z'^2 + s'(z) z''.

    The range of z is also within sum_j |z'_j| r_j of its value at the centre of a box of radii r.
    An interval is an array whose first axis holds its two ends.
    """

    def __init__(self, layers: Sequence[Layer]) -> None:
        self._layers, self.domain = list(layers), everywhere(len(layers[0].weights))
        # Terms may cancel. Their size is taken where the inputs and activations are about 1.
        size = np.ones(len(layers[0].weights))
        for layer in layers:
            size = size @ np.abs(layer.weights) + np.abs(layer.bias)
        self.error = FUNCTION_ROUNDING * float(size[0])

    def values(self, points: Array) -> Array:
        signal = points.T
        for layer in self._layers:
            signal = ACTIVATIONS[layer.activation].value(signal @ layer.weights + layer.bias)
        return signal[:, 0]

    def slopes(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        least, most = self._derivatives(lower, upper, with_second=False)[0]
        return least, most

    def curvature(self, lower: Array, upper: Array) -> Array:
        return self._derivatives(lower, upper, with_second=True)[1]

    def _derivatives(self, lower: Array, upper: Array, with_second: bool) -> tuple[Array, Array]:
        """Inside, derivatives are by end, axis, box and neuron."""
        inputs, boxes = lower.shape
        signal, centre, radius = np.array([lower.T, upper.T]), (lower + upper).T / 2, upper - lower
        first = np.broadcast_to(np.eye(inputs)[:, None], (2, inputs, boxes, inputs))
        second, has_kink = np.zeros(first.shape), np.zeros((inputs, boxes), bool)
        for layer in self._layers:
            activation = ACTIVATIONS[layer.activation]
            first = _mapped(first, layer.weights)
            steepest, z = np.abs(first).max(axis=0), _mapped(signal, layer.weights) + layer.bias
            centre = centre @ layer.weights + layer.bias
            reach = (steepest * radius[..., None] / 2).sum(axis=0)
            z = np.array([np.maximum(z[0], centre - reach), np.minimum(z[1], centre + reach)])
            rounding = np.abs(signal).max(axis=0) @ np.abs(layer.weights) + np.abs(layer.bias)
            z += COEFFICIENT_ROUNDING * np.array([-rounding, rounding])
            slope = activation.span(activation.slope, z)[:, None]
            if with_second:
                squares = np.array([np.clip(0.0, *first) ** 2, steepest**2])
                bend = _product(activation.span(activation.bend, z)[:, None], squares)
                second = bend + _product(slope, _mapped(second, layer.weights))
                if activation.has_kink:
                    has_kink |= ((slope[0] < slope[1]) & (steepest > 0)).any(axis=2)
            first = _product(slope, first)
            signal, centre = activation.value(z), activation.value(centre)
        first = _mapped(first, np.ones((1, 1)))
        size = (1 + COEFFICIENT_ROUNDING) * np.abs(second[..., 0]).max(axis=0)
        return first[..., 0], np.where(has_kink, np.inf, size)


def _mapped(ends: Array, weights: Array) -> Array:
    middle, radius = (ends[0] + ends[1]) / 2, (ends[1] - ends[0]) / 2
    radius = radius + COEFFICIENT_ROUNDING * (np.abs(middle) + radius)
    middle, radius = middle @ weights, radius @ np.abs(weights)
    return np.array([middle - radius, middle + radius])


def _product(a: Array, b: Array) -> Array:
    corners = np.array([a[0] * b[0], a[0] * b[1], a[1] * b[0], a[1] * b[1]])
    return np.array([corners.min(axis=0), corners.max(axis=0)])
