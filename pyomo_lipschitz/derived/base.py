"""A function whose graph is known, and what all readers share."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import ModelError
from ..graph.enclosure import Enclosure
from ..graph.graph import Graph
from ..rows import Array
from ..tolerances import EPSILON


class Derived:
    """It takes one number or array an argument. With several outputs, it returns a tuple.

    `domain` holds the least and the greatest value of each argument at which it can have a value.
    It allows for rounding, and a table's `grid` holds the same without that.
    """

    grid: Array | None = None

    def __init__(
        self, graph: Graph, domain: Array | None = None, grid: Array | None = None
    ) -> None:
        self.graph, self.grid = graph, grid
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
        return Derived(self.graph.with_outputs([int(position)]), self.domain, self.grid)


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

    `predict` takes one point a row, and rounds to `precision`.
    Points at which the graph has no value are left out.
    """
    ours = graph.values(points)
    has_value = ~np.isnan(ours).any(axis=0)
    points, ours = points[:, has_value], ours[:, has_value]
    if not has_value.any():
        raise refusal(f"the {what} has no value at any point that was tried")
    with np.errstate(all="ignore"):
        theirs = np.asarray(predict(points.T.copy()), dtype=float).reshape(points.shape[1], -1).T
    rounding = Enclosure(graph, points, points).error[graph.outputs] * (precision / EPSILON)
    allowed = share * (np.abs(ours) + np.median(np.abs(ours), axis=1, keepdims=True)) + rounding * (
        100 if precision == EPSILON else 1
    )
    if (
        theirs.shape != ours.shape
        or (np.abs(ours - theirs) > allowed).any()
        or np.isnan(theirs).all()
    ):
        raise refusal(f"the {what} does not predict what its coefficients say")


def check_not_overridden(given: Any, method: str, *libraries: str) -> None:
    """A subclass may compute anything, also where no comparison looks."""
    owner = next((base for base in type(given).__mro__ if method in vars(base)), None)
    if method in getattr(given, "__dict__", ()) or (
        owner and owner.__module__.split(".")[0] not in libraries
    ):
        raise refusal(f"the {type(given).__name__} has a `{method}` of its own")
