"""Enclose a function on a cell by one evaluation and the ranges of its slopes."""

from __future__ import annotations

import math

import numpy as np

from ...rows import Array
from ...tolerances import UNKNOWN_SLOPE
from .audit import checked_values
from .cell_enclosure import Enclosure
from .cells import Cells, Finding
from .family import Family
from .lattice import Lattice
from .mean_value_form import Expansion, MeanValueForm
from .neighbours import Neighbours
from .tiling import Tiling

# Each cell costs a call of the user's function of the box, with no look at the clock in between.
MOST_LOCAL_CELLS = 10_000
# A round of a proof costs as much as this many cheap evaluations, and this many more a function.
ROUND_COST, CALL_COST = 600, 60
MOST_HALVINGS = 4
# A cached evaluation predicts whether a cell closes if its remainder is within this factor of a
# new one's.
NEAR = 2.0


class SlopeEnclosure(Enclosure):
    """One evaluation a cell, at the point that gives the least support value."""

    def __init__(self, family: Family) -> None:
        super().__init__(family, 1)
        spread = (family.slope_high - family.slope_low).max()
        self._is_only_monotone = not family.is_local and spread >= UNKNOWN_SLOPE
        has_constants = not family.is_local and not self._is_only_monotone
        self._neighbours = Neighbours(family) if has_constants else None
        self._is_regular = has_constants and not family.has_integers

    def tiling(self, whole: Cells) -> Tiling:
        is_lattice = self._is_regular and not self.family.policy.reuses_evaluations
        return Lattice(self.family, whole) if is_lattice else super().tiling(whole)

    def least(self, owner: Array, lower: Array, upper: Array, sign: Array) -> Array:
        ones = np.ones(len(owner))
        cells = Cells(owner, lower, upper, np.zeros(lower.shape), sign, ones, -np.inf * ones)
        form = MeanValueForm(self.family, cells)
        point = form.centres(self._is_only_monotone)[0]
        return form.at(point).least(sign * checked_values(self.family, owner, point))

    def cell_cap(self, max_cells: int) -> int:
        return min(max_cells, MOST_LOCAL_CELLS) if self.family.is_local else max_cells

    def halvings(self, owner: Array, max_cells: int) -> int:
        if 4 * len(owner) > max_cells:
            return 1
        calls = min(int(owner[-1] - owner[0]), len(owner))
        worthwhile = min(ROUND_COST + CALL_COST * calls, max_cells)
        if self.family.policy.reuses_evaluations:
            worthwhile = 1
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

    def _examine(self, cells: Cells) -> tuple[Finding, Array]:
        family, form = self.family, MeanValueForm(self.family, cells)
        point, looseness = form.centres(self._is_only_monotone)
        expansion = form.at(point, is_inside=True)
        if self._neighbours is None or not family.policy.reuses_evaluations:
            value = cells.sign * checked_values(family, cells.owner, point)
            support, activity = expansion.support(value), expansion.activity
        else:
            point, value, support = self._with_cached_points(
                self._neighbours, form, point, expansion
            )
            activity = (cells.direction * point).sum(axis=0)
        finding = Finding(support, point, value, np.where(value <= 0, activity, -np.inf))
        if family.has_result:
            finding.move_to_graph(cells.direction, cells.sign, cells.lower[-1], cells.upper[-1])
        return finding, looseness

    def _with_cached_points(
        self, neighbours: Neighbours, form: MeanValueForm, centre: Array, central: Expansion
    ) -> tuple[Array, Array, Array]:
        """Evaluate only the cells that the cache neither closes nor predicts to stay open."""
        cells = form.cells
        point, value = centre.copy(), np.full(len(cells.owner), np.nan)
        support, stays_open = np.full(len(value), np.inf), np.zeros(len(value), bool)
        for known, known_value in reversed([*neighbours.nearest(cells.owner, centre)]):
            known_value, expansion = cells.sign * known_value, form.at(known)
            support = np.minimum(support, expansion.support(known_value))
            # Where a proof is hard, a.x - m G is about level.
            guess = known_value + (central.activity - expansion.activity) / cells.multiplier
            is_near = (expansion.gain <= NEAR * central.gain) & ~np.isnan(known_value)
            stays_open |= is_near & (central.support(guess) > cells.target)
            is_inside = ((cells.lower <= known) & (known <= cells.upper)).all(axis=0)
            point[:, is_inside], value[is_inside] = known[:, is_inside], known_value[is_inside]
        is_new = ~stays_open & (support > cells.target)
        point[:, is_new] = centre[:, is_new]
        found = checked_values(self.family, cells.owner[is_new], point[:, is_new])
        value[is_new] = cells.sign[is_new] * found
        return point, value, np.minimum(support, central.support(np.where(is_new, value, np.nan)))
