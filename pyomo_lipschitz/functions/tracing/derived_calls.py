"""Calls of interpolators and trained models within traced code."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.interpolate import BivariateSpline, BPoly, BSpline, PPoly, interp1d

from ...errors import ModelError
from ...rows import Array
from ..graph.affine_forms import AffineForms, may_have_gaps
from ..operations.affine import Affine
from ..operations.elementary import Elementary
from ..readers.base import Derived
from ..readers.interpolators import dimension, from_interpolator, is_interpolator
from ..readers.probes import probe_points
from .arrays import TracingArray, as_array, filled
from .frames import is_within_handler
from .numbers import is_number, node_of, number, unwatched
from .tape import TAPE

# By the object's id: the object, which keeps that id its own, and its graph.
_READ: dict[int, tuple[Any, Derived]] = {}


def is_model(item: Any) -> bool:
    return any(base.__module__.startswith("sklearn.") for base in type(item).__mro__) and hasattr(
        item, "predict"
    )


def _derived(given: Any) -> Derived:
    if isinstance(given, Derived):
        return given
    if id(given) not in _READ:
        try:
            if is_interpolator(given):
                _READ[id(given)] = given, from_interpolator(given)
            else:
                from ..readers.estimators import from_sklearn

                _READ[id(given)] = given, from_sklearn(given)
        except ModelError as error:
            TAPE.refuse(str(error).removeprefix("No bounds can be derived: ").partition(". ")[0])
    return _READ[id(given)][1]


def _point_with_a_value(derived: Derived) -> Array:
    middle = np.nan_to_num(derived.domain, posinf=1.0, neginf=-1.0).mean(axis=0)[:, None]
    if derived.grid is not None or not derived.graph.may_have_holes:
        return middle[:, 0]
    points = probe_points(derived.graph)
    return points[:, np.isnan(derived.graph.values(points)).any(axis=0).argmin()]


def look_up(given: Any, real: Callable[..., Any], point: Sequence[Any]) -> list[Any]:
    """Its outputs at one point. Outside its grid, `real` says what happens."""
    derived = _derived(given)
    if not all(is_number(x) or math.isfinite(x) for x in point):
        TAPE.refuse("it calls a table or a model with a number that is not finite")
    nodes = tuple(map(node_of, point))
    grid = derived.domain if derived.grid is None else derived.grid
    middle = np.nan_to_num(grid, posinf=1.0, neginf=-1.0).mean(axis=0)
    if isinstance(given, BivariateSpline):
        # Beyond its grid it holds each argument at the edge, and goes on along the other.
        nodes = tuple(map(TAPE.clipped, nodes, *grid.tolist()))
    for axis, (node, (start, end)) in enumerate(zip(nodes, grid.T.tolist())):
        if not TAPE.is_within(node, start, end):
            middle[axis] = (
                start - 1 - abs(start)
                if TAPE.is_within(node, -math.inf, start)
                else end + 1 + abs(end)
            )
            return list(np.ravel(TAPE.genuinely(real, *middle.tolist())))
    graph, ranges = derived.graph, np.array([TAPE.ranges[node] for node in nodes]).T[..., None]
    found, call = AffineForms(graph, *ranges), TAPE.node("call", nodes, graph, (0.0, 0.0))
    operations = [
        s.operation for s in graph.needed_steps if not isinstance(s.operation, Affine | Elementary)
    ]
    call.has_holes |= any(operation.has_holes for operation in operations)
    # Where a logarithm within a model fails, the code may go on: by the model, or by a handler.
    goes_on = derived.fills_gaps or (graph.may_have_holes and is_within_handler())
    if goes_on and not call.has_holes and may_have_gaps(graph, *ranges[..., 0]):
        TAPE.refuse("a logarithm or a root within a model may have no value, and the code goes on")
    spans = zip(found.least[graph.outputs, 0].tolist(), found.most[graph.outputs, 0].tolist())
    return [
        number(TAPE.node("output", (call,), k, span), np.float64) for k, span in enumerate(spans)
    ]


@unwatched
def call_table(method: Callable[..., Any], given: Any, *arguments: Any, **keywords: Any) -> Any:
    """The real method shows which shape the result has."""
    is_direct = isinstance(given, Derived)
    axes = (
        given.graph.inputs
        if is_direct
        else dimension(given)
        if is_interpolator(given)
        else _derived(given).graph.inputs
    )
    is_tuple = len(arguments) == 1 and type(arguments[0]) is tuple and len(arguments[0]) == axes > 1
    parts = [as_array(part, float)._items for part in (arguments[0] if is_tuple else arguments)]
    if keywords.keys() - {"grid"} or len(parts) not in (1, axes):
        TAPE.refuse("it asks a table or a model for more than its value")
    is_packed = len(parts) < axes
    rows = (
        parts[0].reshape(-1, axes)
        if is_packed
        else np.stack(np.broadcast_arrays(*parts), -1).reshape(-1, axes)
    )

    def real(*point: float) -> Any:
        plain = (
            [np.broadcast_to(point, parts[0].shape)]
            if is_packed
            else [np.full(p.shape, x) for p, x in zip(parts, point)]
        )
        return method(given, *([tuple(plain)] if is_tuple else plain), **keywords)

    example = TAPE.genuinely(real, *_point_with_a_value(_derived(given)).tolist())
    count = len(_derived(given).graph.outputs)
    if np.size(example) != len(rows) * count or (is_direct and count > 1 and len(rows) > 1):
        TAPE.refuse("it calls a table on a whole grid of points")
    entries = [x for row in rows for x in look_up(given, real, row)[:count]]
    if isinstance(given, interp1d | PPoly | BPoly | BSpline) and given.axis:
        # The points' axes take the place of the one that it interpolates along.
        before = math.prod(example.shape[: given.axis])
        entries = [*filled((len(rows), before, count // before), entries).swapaxes(0, 1).flat]
    if isinstance(example, tuple):
        return tuple(
            TracingArray(filled(own.shape, [x]), np.float64) if own.ndim else x
            for own, x in zip(example, entries)
        )
    return (
        TracingArray(filled(example.shape, entries), np.float64)
        if type(example) is np.ndarray
        else entries[0]
    )
