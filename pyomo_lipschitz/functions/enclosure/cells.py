"""Cells, and what examining them finds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...rows import Array


@dataclass
class Cells:
    """Boxes, each with the direction, sign and multiplier that it is asked about."""

    owner: Array
    lower: Array
    upper: Array
    direction: Array
    sign: Array
    multiplier: Array
    # A bound on a.x up to this is all that is asked for.
    target: Array


@dataclass
class Finding:
    # The support value: no solution in the cell has a larger a.x. Minus infinity if it holds none.
    support: Array
    # An evaluated point, G there, and a.x there if G <= 0, or else minus infinity.
    point: Array
    violation: Array
    activity: Array

    def move_to_graph(self, direction: Array, sign: Array, least: Array, most: Array) -> None:
        """Each evaluation also tells the result that would make its point a solution."""
        point = self.point.copy()
        result = point[-1] + sign * self.violation
        point[-1] = np.clip(result, least, most)
        violation = sign * (result - point[-1])
        activity = np.where(violation <= 0, (direction * point).sum(axis=0), -np.inf)
        is_better = activity > self.activity
        self.point = np.where(is_better, point, self.point)
        self.violation = np.where(is_better, violation, self.violation)
        self.activity = np.where(is_better, activity, self.activity)


def box_support(direction: Array, lower: Array, upper: Array) -> Array:
    """The greatest a.x in each box."""
    return np.maximum(direction * lower, direction * upper).sum(axis=0)


def take(cells: Cells, chosen: Array | slice) -> Cells:
    return Cells(*(array[..., chosen] for array in vars(cells).values()))
