"""A tiling for slopes that hold everywhere: all cells of a goal have one shape.

So a goal's `MeanValueForm` are worked out once a round, and a cell is only its lower corner.
"""

from __future__ import annotations

import numpy as np

from ...rows import Array
from ...tolerances import EPSILON
from .audit import checked_values
from .cells import Cells, Finding, box_support
from .family import Family
from .mean_value_form import MeanValueForm, support_from
from .tiling import Tiling


class Lattice(Tiling):
    starts_halved = True

    def __init__(self, family: Family, whole: Cells) -> None:
        super().__init__(whole)
        self._family, self._form, self._lower = family, MeanValueForm(family, whole), whole.lower
        # The rest is by goal. A cell's point lies at `_share` of its width.
        self._width = whole.upper - whole.lower
        self._share, looseness = self._form.placement(is_only_monotone=False)
        self._looseness = looseness * (self._width > self._finest)
        # How far rounding may have moved a corner or a point from its exact place.
        self._blur = 8 * EPSILON * self.size
        self._base = (whole.direction * whole.lower).sum(axis=0)

    def examine(self, target: Array) -> tuple[Finding, Array]:
        whole, goal, offset = self.whole, self.goal, self._share * self._width
        below, above = -offset - self._blur, self._width - offset + self._blur
        remainder, gain = self._form.changes(below, above, is_inside=True)
        rise, top = (
            (whole.direction * offset).sum(axis=0),
            box_support(whole.direction, below, above),
        )
        by_goal = np.array(
            [whole.sign, whole.multiplier, self._form.noise, remainder, gain, rise, top]
        )
        sign, multiplier, noise, remainder, gain, rise, top = by_goal.take(goal, axis=1)
        point = self._lower + offset.take(goal, axis=1)
        np.minimum(point, whole.upper.take(goal, axis=1), out=point)
        value = sign * checked_values(self._family, whole.owner[goal], point)
        activity = self._base + rise
        support = support_from(value, noise, multiplier, remainder, activity + gain, activity + top)
        finding = Finding(support, point, value, np.where(value <= 0, activity, -np.inf))
        if self._family.has_result:
            ends = whole.lower[-1, goal], whole.upper[-1, goal]
            finding.move_to_graph(whole.direction.take(goal, axis=1), sign, *ends)
        return finding, self._looseness.any(axis=0)[goal]

    def halve(self, times: int) -> Array:
        direction, goal, axes = self.whole.direction, self.goal, len(self._width)
        # By axis, goal and part: how far the part lies from its parent.
        shifts = np.zeros((*self._width.shape, 1))
        for _ in range(times):
            left = 1 - 0.5 * (np.arange(axes)[:, None] == self._looseness.argmax(axis=0))
            step, self._width = (1 - left) * self._width, left * self._width
            self._looseness *= left * (self._width > self._finest)
            shifts = np.concatenate([shifts, shifts + step[..., None]], axis=2)
        self._blur = self._blur + EPSILON * self.size
        base = (direction.take(goal, axis=1) * self._lower).sum(axis=0)
        rises = (direction[..., None] * shifts).sum(axis=0)
        self._base = (base[:, None] + rises.take(goal, axis=0)).ravel()
        self._lower = (self._lower[..., None] + shifts.take(goal, axis=1)).reshape(axes, -1)
        self.goal = goal.repeat(2**times)
        return self._base + box_support(direction, -self._blur, self._width + self._blur)[self.goal]

    def keep(self, cells: Array) -> None:
        self.goal, self._base = self.goal[cells], self._base[cells]
        self._lower = self._lower.take(cells, axis=1)

    def corners(self, cells: Array | slice) -> tuple[Array, Array]:
        lower, goal = self._lower[:, cells], self.goal[cells]
        return lower - self._blur.take(goal, 1), lower + (self._width + self._blur).take(goal, 1)
