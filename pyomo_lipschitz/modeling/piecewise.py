"""A `PiecewiseLinearFunction` of `pyomo.contrib.piecewise`, as a choice among its simplices."""

from __future__ import annotations

from typing import Any

from pyomo.core.expr.numvalue import value

from .builder import Builder
from .linear import Linear


def is_piecewise(node: Any) -> bool:
    # By name, because importing that package takes longer than many solves.
    return type(node).__name__ == "PiecewiseLinearExpression"


def read_piecewise(
    builder: Builder, node: Any, arguments: list[Linear], source: Any, when: int | None
) -> Linear:
    """Each simplex has a binary, and weights on its vertices that add up to it."""
    function, result = node.pw_linear_function, Linear()
    offsets, choice = [argument.times(-1.0) for argument in arguments], Linear()
    for simplex, plane in zip(function._simplices, function._linear_functions):
        total = Linear({builder.new_binary(source): -1.0})
        choice.add(total, -1.0)
        for vertex in (function._points[number] for number in simplex):
            weight = builder.new_column(source, 0.0, 1.0)
            total.terms[weight], result.terms[weight] = 1.0, float(value(plane(*vertex)))
            for offset, coordinate in zip(offsets, vertex):
                offset.terms[weight] = float(coordinate)
        builder.add_row(source, 0.0, total, 0.0)
    builder.add_row(source, 1.0, choice, 1.0)
    for offset in offsets:
        builder.add_row(source, 0.0, offset, 0.0, when)
    return Linear({builder.as_column(result, source): 1.0})
