"""What every kind of knowledge offers: an upper bound on a.x over the solutions in a cell.

That bound is the cell's support value. With G = sign * F, a solution has G <= 0. So for any
multiplier m >= 0, the cell's maximum of the Lagrangian a.x - m G(x) is such a bound.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from ...rows import Array
from .cells import Cells, Finding, box_support, take
from .cost_policy import Effort
from .family import Family
from .tiling import Tiling

# So many evaluations at a time keep the arrays in the processor's cache.
BLOCK = 4096


class Enclosure(ABC):
    def __init__(self, family: Family, evaluations_per_cell: int) -> None:
        self.family = family
        self._evaluations_per_cell = evaluations_per_cell
        # Frugal fitting takes more iterations, so it is ruled out where masters are slow.
        self.may_be_frugal = True

    @property
    def effort(self) -> Effort:
        return self.family.policy.effort

    @property
    def is_frugal(self) -> bool:
        return self.may_be_frugal and self.effort.is_frugal

    def tiling(self, whole: Cells) -> Tiling:
        return BoxTiling(self, whole)

    def examine(self, cells: Cells) -> tuple[Finding, Array]:
        """What the cells hold. And by axis, how much of each reach is owed to the cell's width."""
        size, count = max(BLOCK // self._evaluations_per_cell, 1), len(cells.owner)
        if count <= size:
            return self._examine(cells)
        blocks = (self._examine(take(cells, slice(k, k + size))) for k in range(0, count, size))
        parts = zip(*((*vars(finding).values(), looseness) for finding, looseness in blocks))
        *fields, looseness = (np.concatenate(part, axis=-1) for part in parts)
        return Finding(*fields), looseness

    def value_range(self, owner: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Bounds on F in each box; NaN where the function failed."""
        ones = np.ones(len(owner))
        return self.least(owner, lower, upper, ones), -self.least(owner, lower, upper, -ones)

    def cell_cap(self, max_cells: int) -> int:
        """How many of its cells fit in the memory of `max_cells` plain ones."""
        return max(max_cells // self._evaluations_per_cell, 2)

    def multipliers(
        self, owner: Array, moving: Array, direction: Array, sign: Array, guess: Array
    ) -> Array:
        """The multipliers to prove with, given those that the samples suggest."""
        return guess

    def unseen_nonlinearity(self, owner: Array, width: Array) -> Array:
        """By axis, how far from linear F may be across boxes of these widths, unseen by samples."""
        return np.zeros(width.shape)

    @abstractmethod
    def least(self, owner: Array, lower: Array, upper: Array, sign: Array) -> Array:
        """A lower bound on sign * F in each box."""

    @abstractmethod
    def halvings(self, owner: Array, max_cells: int) -> int:
        """How often these open cells should be halved before they are examined again."""

    @abstractmethod
    def _examine(self, cells: Cells) -> tuple[Finding, Array]: ...


class BoxTiling(Tiling):
    """Each cell has its own shape. This suits every enclosure."""

    def __init__(self, enclosure: Enclosure, whole: Cells) -> None:
        super().__init__(whole)
        self._enclosure = enclosure
        self._lower, self._upper = whole.lower, whole.upper
        self._looseness = whole.upper - whole.lower

    def examine(self, target: Array) -> tuple[Finding, Array]:
        whole, goal, lower, upper = self.whole, self.goal, self._lower, self._upper
        asked = whole.direction.take(goal, axis=1), whole.sign[goal], whole.multiplier[goal]
        cells = Cells(whole.owner[goal], lower, upper, *asked, target[goal])
        finding, looseness = self._enclosure.examine(cells)
        self._looseness = looseness * (upper - lower > self._finest.take(goal, axis=1))
        return finding, self._looseness.max(axis=0) > 0

    def halve(self, times: int) -> Array:
        for _ in range(times):
            self._halve_once()
        return box_support(self.whole.direction.take(self.goal, axis=1), self._lower, self._upper)

    def keep(self, cells: Array) -> None:
        parts = self.goal, self._lower, self._upper, self._looseness
        self.goal, self._lower, self._upper, self._looseness = (p.take(cells, -1) for p in parts)

    def corners(self, cells: Array | slice) -> tuple[Array, Array]:
        return self._lower[:, cells], self._upper[:, cells]

    def _halve_once(self) -> None:
        family, goal, axis = self._enclosure.family, self.goal, self._looseness.argmax(axis=0)
        # Where each cell's chosen axis is in the flattened arrays.
        at = axis * len(goal) + np.arange(len(goal))
        low, high = self._lower.take(at), self._upper.take(at)
        left_end = right_start = (low + high) / 2
        self._looseness.put(at, self._looseness.take(at) * self._enclosure.effort.looseness_left)
        if family.has_integers:
            is_whole = family.integer[axis, self.whole.owner[goal]]
            left_end = np.where(is_whole, np.floor(left_end), left_end)
            right_start = np.where(is_whole, np.minimum(left_end + 1, high), right_start)
        self.keep(np.arange(len(goal)).repeat(2))
        self._upper.put(2 * at, left_end)
        self._lower.put(2 * at + 1, right_start)
