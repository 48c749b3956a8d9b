"""Enclose a function on a cell by one evaluation and the ranges of its slopes."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..rows import Array
from ..tolerances import FUNCTION_ROUNDING, UNKNOWN_SLOPE
from .audit import checked_values
from .base import Effort, Enclosure
from .cells import Cells, Finding, top_height
from .family import Family
from .neighbours import Neighbours

CHEAP = Effort(
    cells=256,
    most_cells=math.inf,
    grid={1: 17, 2: 7, 3: 5, 4: 4, 5: 3},
    root_steps=3,
    looks_uphill=True,
    tightness=0.05,
    least_cells_to_screen=256,
    looseness_left=0.5,
)
COSTLY = replace(
    CHEAP,
    cells=48,
    grid={1: 5, 2: 3, 3: 3, 4: 3},
    tightness=0.2,
    least_cells_to_screen=8,
    is_frugal=True,
)
# Each cell costs a call of the user's function of the box, with no look at the clock in between.
MOST_LOCAL_CELLS = 10_000
# A round of a proof costs as much as this many cheap evaluations, and this many more a function.
ROUND_COST, CALL_COST = 600, 60
MOST_HALVINGS = 4
# Even an axis that adds nothing to the bound is halved in the end: it may hide an empty half.
IDLE_AXIS_WEIGHT = 0.02
# A paid point foretells a cell's fate if it loosens the cell's bound by no more than this factor.
NEAR = 2.0


class SlopeEnclosure(Enclosure):
    """If the slope of G along axis j lies between low_j and high_j, then for any point p

        G(x) >= G(p) + sum_j min(low_j (x_j - p_j), high_j (x_j - p_j)),

    and with a max-norm constant L also G(x) >= G(p) - L max_j |x_j - p_j|, which is the paper's
    exclusion test. Both make a.x - m G(x) at most a convex function, whose maximum is at a corner.
    That maximum is least for the point p of Baumann, "Optimal centered forms", BIT 28 (1988).
    """

    def __init__(self, family: Family) -> None:
        super().__init__(family, 1)
        self.effort = COSTLY if family.is_costly else CHEAP
        spread = (family.slope_high - family.slope_low).max()
        self._is_only_monotone = not family.is_local and spread >= UNKNOWN_SLOPE
        has_constants = not family.is_local and not self._is_only_monotone
        self._neighbours = Neighbours(family) if family.is_costly and has_constants else None

    def least(self, owner: Array, lower: Array, upper: Array, sign: Array) -> Array:
        ones = np.ones(len(owner))
        cells = Cells(owner, lower, upper, np.zeros(lower.shape), sign, ones, -np.inf * ones)
        bounds = _Bounds(self.family, cells)
        point = bounds.centres(self._is_only_monotone)[0]
        return bounds.at(point, sign * checked_values(self.family, owner, point))[0]

    def cell_cap(self, max_cells: int) -> int:
        return min(max_cells, MOST_LOCAL_CELLS) if self.family.is_local else max_cells

    def halvings(self, owner: Array, max_cells: int) -> int:
        if 4 * len(owner) > max_cells:
            return 1
        calls = min(int(owner[-1] - owner[0]), len(owner))
        worthwhile = 1 if self.family.is_costly else min(ROUND_COST + CALL_COST * calls, max_cells)
        # Halves of an open cell are mostly open too, so evaluating them would be wasted.
        return min(max(int(math.log2(worthwhile / len(owner))), 2), MOST_HALVINGS)

    def multipliers(
        self, owner: Array, moving: Array, direction: Array, sign: Array, guess: Array
    ) -> Array:
        """Where a slope is exact, as for y in f(x) - y, the right one makes that axis drop out."""
        family = self.family
        steepest = np.maximum(-family.slope_low, family.slope_high)[:, owner]
        moving = moving & (steepest > 0)
        least = (np.abs(direction) * moving / np.where(moving, steepest, 1.0)).max(axis=0)
        guess = np.where(guess < 1.1 * least, np.maximum(least, 1 / UNKNOWN_SLOPE), guess)
        if family.has_result:
            exact = -sign * direction[-1]
            guess = np.where(exact > 0, exact, guess)
        return np.where(guess > 0, guess, 1.0)

    def _examine(self, cells: Cells) -> Finding:
        family, bounds = self.family, _Bounds(self.family, cells)
        point, looseness = bounds.centres(self._is_only_monotone)
        if self._neighbours is None:
            value = cells.sign * checked_values(family, cells.owner, point)
            reach = bounds.reach(point, value)
        else:
            point, value, reach = self._with_paid_points(self._neighbours, bounds, point)
        height = np.where(value <= 0, (cells.direction * point).sum(axis=0), -np.inf)
        finding = Finding(reach, looseness, point, value, height)
        if family.has_result:
            _move_to_graph(finding, cells)
        return finding

    def _with_paid_points(
        self, neighbours: Neighbours, bounds: _Bounds, centre: Array
    ) -> tuple[Array, Array, Array]:
        """Evaluate only the cells that paid points neither close nor foretell to stay open."""
        cells = bounds.cells
        point, value = centre.copy(), np.full(len(cells.owner), np.nan)
        reach, stays_open = np.full(len(value), np.inf), np.zeros(len(value), bool)
        near = NEAR * bounds.climb(centre)
        for known, known_value in reversed([*neighbours.nearest(cells.owner, centre)]):
            known_value = cells.sign * known_value
            reach = np.minimum(reach, bounds.reach(known, known_value))
            # Where a proof is hard, a.x - m G is about level.
            guess = (
                known_value + (cells.direction * (centre - known)).sum(axis=0) / cells.multiplier
            )
            is_near = (bounds.climb(known) <= near) & ~np.isnan(known_value)
            stays_open |= is_near & (bounds.reach(centre, guess) > cells.target)
            is_inside = ((cells.lower <= known) & (known <= cells.upper)).all(axis=0)
            point[:, is_inside], value[is_inside] = known[:, is_inside], known_value[is_inside]
        new = np.flatnonzero(~stays_open & (reach > cells.target))
        point[:, new] = centre[:, new]
        found = checked_values(self.family, cells.owner[new], point[:, new])
        value[new] = cells.sign[new] * found
        return point, value, np.minimum(reach, bounds.reach(point, value))


class _Bounds:
    """What an evaluation at any point, in its cell or not, proves about each cell."""

    def __init__(self, family: Family, cells: Cells) -> None:
        self._family, self.cells = family, cells
        low, high, self._max_norm = family.slopes(cells.owner, cells.lower, cells.upper)
        low, high = low * cells.sign, high * cells.sign
        self._low, self._high = np.minimum(low, high), np.maximum(low, high)
        # The least and the greatest slope of a.x - m G.
        self._least = cells.direction - cells.multiplier * self._high
        self._most = cells.direction - cells.multiplier * self._low

    def centres(self, is_only_monotone: bool) -> tuple[Array, Array]:
        """Where to evaluate each cell, and what each axis then adds to its bound."""
        family, cells, inputs = self._family, self.cells, self._family.inputs
        up, down = np.maximum(self._most, 0.0), np.maximum(-self._least, 0.0)
        share, width = up / (up + down + 1e-300), cells.upper - cells.lower
        looseness = (down * share + IDLE_AXIS_WEIGHT * (self._most - self._least)) * width
        if family.has_max_norm:
            joint = self._max_norm < UNKNOWN_SLOPE
            share[:inputs] = np.where(joint, 0.5, share[:inputs])
            looseness[:inputs] = np.where(joint, width[:inputs], looseness[:inputs])
        if is_only_monotone:
            share = np.where(self._high - self._low >= UNKNOWN_SLOPE, np.round(share), share)
            looseness = width * np.maximum(family.steepness[:, cells.owner], 1e-300)
        point = np.where(share < 1, cells.lower + share * width, cells.upper)
        return family.snap(cells.owner, point, cells.lower, cells.upper), looseness

    def reach(self, point: Array, value: Array) -> Array:
        cells = self.cells
        least, reach = self.at(point, value)
        reach = np.fmin(reach, top_height(cells.direction, cells.lower, cells.upper))
        return np.where(least > 0, -np.inf, reach)

    def climb(self, point: Array) -> Array:
        """The most that a.x - m G can gain from the point to anywhere in the cell."""
        cells, inputs = self.cells, self._family.inputs
        above, below = cells.upper - point, cells.lower - point
        by_axis = _greatest_change(self._least, self._most, below, above)
        if not self._family.has_max_norm:
            return by_axis.sum(axis=0)
        own = np.maximum(cells.direction * above, cells.direction * below)[:inputs].sum(axis=0)
        joint = own + cells.multiplier * self._cube(below, above) + by_axis[inputs:].sum(axis=0)
        return np.minimum(by_axis.sum(axis=0), joint)

    def at(self, point: Array, value: Array) -> tuple[Array, Array]:
        """The least G on each cell, and the bound on the height, given G at the point."""
        family, cells = self._family, self.cells
        above, below = cells.upper - point, cells.lower - point
        by_axis = _greatest_change(-self._high, -self._low, below, above)
        fall = by_axis.sum(axis=0)
        if family.has_max_norm:
            fall = np.minimum(fall, self._cube(below, above) + by_axis[family.inputs :].sum(axis=0))
        sure = value - family.noise[cells.owner] - FUNCTION_ROUNDING * np.abs(value)
        height = (cells.direction * point).sum(axis=0)
        return sure - fall, height - cells.multiplier * sure + self.climb(point)

    def _cube(self, below: Array, above: Array) -> Array:
        return self._max_norm * np.maximum(above, -below)[: self._family.inputs].max(axis=0)


def _greatest_change(least: Array, most: Array, below: Array, above: Array) -> Array:
    """The most that a function with such slopes gains by a step from `below` to `above`."""
    return np.maximum(
        np.maximum(most * above, least * above), np.maximum(least * below, most * below)
    )


def _move_to_graph(finding: Finding, cells: Cells) -> None:
    """Each evaluation also tells the result that would make its point a solution."""
    point = finding.point.copy()
    result = point[-1] + cells.sign * finding.violation
    point[-1] = np.clip(result, cells.lower[-1], cells.upper[-1])
    violation = cells.sign * (result - point[-1])
    height = np.where(violation <= 0, (cells.direction * point).sum(axis=0), -np.inf)
    is_better = height > finding.height
    finding.point = np.where(is_better, point, finding.point)
    finding.violation = np.where(is_better, violation, finding.violation)
    finding.height = np.where(is_better, height, finding.height)
