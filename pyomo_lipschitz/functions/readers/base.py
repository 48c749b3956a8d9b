"""A function whose graph is known, and what all readers share."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...errors import ModelError
from ...rows import Array
from ...tolerances import EPSILON
from ..graph.graph import Graph

# The object's own rounding may be this many times what was measured.
NOISES = 16


class Derived:
    """It takes one number or array an argument. With several outputs, it returns a tuple.

    `domain` holds the least and the greatest value of each argument at which it can have a value.
    It allows for rounding, and a table's `grid` holds the same without that.
    """

    grid: Array | None = None
    # Whether the object takes a NaN from one of its steps for a missing value, and goes on.
    fills_gaps = False

    def __init__(
        self,
        graph: Graph,
        domain: Array | None = None,
        grid: Array | None = None,
        fills_gaps: bool = False,
    ) -> None:
        self.graph, self.grid, self.fills_gaps = graph, grid, fills_gaps
        self.domain = (
            np.repeat([[-np.inf], [np.inf]], graph.inputs, axis=1) if domain is None else domain
        )

    def __call__(self, *arguments: Any) -> Any:
        if len(arguments) != self.graph.inputs:
            raise ModelError(
                f"The function takes {self.graph.inputs} arguments, and got {len(arguments)}. "
                "Pass one for each input."
            )
        given = np.array(np.broadcast_arrays(*arguments), dtype=float)
        values = self.graph.values(given.reshape(len(given), -1)).reshape(-1, *given.shape[1:])
        return tuple(values) if len(values) > 1 else values[0]

    def output(self, position: int | None, owner: str) -> Derived:
        """Only this output, or for None all of them."""
        count = len(self.graph.outputs)
        if position is None:
            return self
        if isinstance(position, bool) or position not in range(count):
            raise ModelError(
                f"The {owner} has {count} output{'s' * (count > 1)}. Give an output= from 0 to "
                f"{count - 1}, or leave it out."
            )
        graph = self.graph.with_outputs([int(position)])
        return Derived(graph, self.domain, self.grid, self.fills_gaps)


def refusal(reason: str, cure: str = "") -> ModelError:
    return ModelError(
        f"No bounds can be derived: {reason}. {cure}{' ' * bool(cure)}To search for a good point "
        "without a proof, wrap it in LipschitzFunction(function), which needs no constant."
    )


def finite(what: str, numbers: Any) -> Array:
    """A copy, so that a later change to the user's object cannot void the bounds."""
    numbers = numbers.toarray() if hasattr(numbers, "toarray") else numbers
    if np.iscomplexobj(numbers) or not np.isfinite(copy := np.array(numbers, dtype=float)).all():
        raise refusal(f"{what} holds values that are missing, infinite or complex")
    return copy


def compare(
    what: str,
    graph: Graph,
    points: Array,
    predict: Callable[[Array], Any],
    share: float = 1e-6,
    precision: float = EPSILON,
) -> None:
    """Refuse unless the object itself gives the graph's values, to this share of their size.

    `predict` takes one point a row, and rounds to `precision`. Its own rounding is allowed for.
    Points at which the graph has no value are left out.
    """
    ours = graph.values(points)
    has_value = ~np.isnan(ours).any(axis=0)
    points, ours = points[:, has_value], ours[:, has_value]
    if not has_value.any():
        raise refusal(f"the {what} has no value at any point that was tried")

    def theirs_at(own: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(predict(own.T.copy()), dtype=float).reshape(own.shape[1], -1).T

    theirs = theirs_at(points)
    if theirs.shape != ours.shape or np.isnan(theirs).all():
        raise refusal(f"the {what} does not predict what its coefficients say")
    size = np.nan_to_num(np.abs(theirs), posinf=0.0)
    excess = np.abs(ours - theirs) - share * (size + np.quantile(size, 0.75, axis=1, keepdims=True))
    if (excess > 0).any():
        excess -= NOISES * _noise(points, theirs, theirs_at, precision)
    for output, k in np.argwhere(excess > 0)[:1]:
        place = ", ".join(f"{x:.12g}" for x in points[:, k])
        raise refusal(
            f"the {what} does not predict what its coefficients say: at ({place}) it gives "
            f"{theirs[output, k]:.9g}, and they give {ours[output, k]:.9g}"
        )


def _noise(
    points: Array, values: Array, predict: Callable[[Array], Array], precision: float
) -> Array:
    """How far the object's values move when the points move by a few roundings.

    A jump shows on one side only, so the smaller of the two moves counts.
    """
    low, high = points.min(axis=1, keepdims=True), points.max(axis=1, keepdims=True)
    sides = (np.clip(points * (1 + step * precision), low, high) for step in (-4, 4))
    moves = np.nan_to_num(np.minimum(*(np.abs(predict(side) - values) for side in sides)))
    return np.maximum(moves, np.quantile(moves, 0.9, axis=1, keepdims=True))


def check_not_overridden(given: Any, method: str, *libraries: str) -> None:
    """A subclass may compute anything, also where no comparison looks."""
    owner = next((base for base in type(given).__mro__ if method in vars(base)), None)
    if method in getattr(given, "__dict__", ()) or (
        owner and owner.__module__.split(".")[0] not in libraries
    ):
        raise refusal(f"the {type(given).__name__} has a `{method}` of its own")
