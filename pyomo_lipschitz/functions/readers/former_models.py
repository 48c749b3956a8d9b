"""The classes that pickles of earlier releases name. Each is loaded as a `Derived`."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...rows import Array
from ..graph.graph import GraphBuilder
from ..operations.kernels import KernelSum
from .base import Derived
from .interpolators import from_interpolator


class Layer:
    """Its `weights`, `bias` and `activation`."""


class Bells:
    """Its `_centres`, `_weights` and `_sharpness`."""


class _FormerModel(Derived):
    def __setstate__(self, state: dict[str, Any]) -> None:
        if "graph" in state:
            vars(self).update(state)
            return
        builder = GraphBuilder(state["domain"].shape[1])
        Derived.__init__(self, builder.finish(self._add(builder, state)))

    def _add(self, builder: GraphBuilder, state: dict[str, Any]) -> Array:
        raise NotImplementedError


class FormerNetwork(_FormerModel):
    def _add(self, builder: GraphBuilder, state: dict[str, Any]) -> Array:
        signals = builder.inputs
        for layer in state["_layers"]:
            signals = builder.affine(signals, layer.weights.T, layer.bias)
            if layer.activation != "identity":
                signals = builder.curve(layer.activation, signals)
        return signals


class BellSum(_FormerModel):
    def _add(self, builder: GraphBuilder, state: dict[str, Any]) -> Array:
        sums = [builder.constant(state["_constant"])]
        for bells in (bells for bells in state["_parts"] if len(bells._weights)):
            operation = KernelSum("gaussian", bells._centres * bells._sharpness, bells._weights)
            sums.append(
                builder.apply(operation, *builder.combine((bells._sharpness, builder.inputs)))
            )
        return builder.affine(np.array(sums), np.ones((1, len(sums))))


class FormerScaled(_FormerModel):
    def _add(self, builder: GraphBuilder, state: dict[str, Any]) -> Array:
        origin, factor = state["_origin"][:, 0], state["_factor"][:, 0]
        scaled = builder.combine((factor, builder.inputs), shift=-origin * factor)
        return builder.include(state["_inner"].graph, scaled)


class PiecewisePolynomial(Derived):
    def __setstate__(self, state: dict[str, Any]) -> None:
        if "graph" not in state:
            given = state["_function"]
            state = vars(from_interpolator(given.args[0] if hasattr(given, "args") else given))
        vars(self).update(state)


class TensorSpline(PiecewisePolynomial):
    def __setstate__(self, state: dict[str, Any]) -> None:
        if "graph" not in state and hasattr(table := state["_function"].args[0], "fill_value"):
            # The table itself always extrapolated. Its domain was kept apart.
            table.bounds_error = bool(np.isfinite(state["domain"]).all())
        super().__setstate__(state)
