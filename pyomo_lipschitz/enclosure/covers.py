"""The cells of several proofs, which partition one piece each."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np

from ..rows import Array
from ..tolerances import FINEST_CELL
from .cells import Cells, Finding, top_height

if TYPE_CHECKING:
    from .base import Enclosure


class Cover(ABC):
    """It starts as the `whole` pieces, one a goal."""

    # Whether the whole pieces had better be halved before they are examined.
    starts_halved = False

    def __init__(self, whole: Cells) -> None:
        self.whole = whole
        # By cell, in rising order.
        self.goal = np.arange(len(whole.owner))
        self.size = np.maximum(np.abs(whole.lower), np.abs(whole.upper))
        self._finest = FINEST_CELL * (self.size + 10 * (whole.upper - whole.lower))

    @abstractmethod
    def examine(self, target: Array) -> tuple[Finding, Array]:
        """What each cell holds, and whether it can be halved. The targets are by goal."""

    @abstractmethod
    def halve(self, times: int) -> Array:
        """Each time along a cell's loosest axis. Returns the height of the new cells' tops."""

    @abstractmethod
    def keep(self, cells: Array) -> None:
        """Drop all but the cells with these numbers."""

    @abstractmethod
    def corners(self, cells: Array | slice) -> tuple[Array, Array]: ...


class Boxes(Cover):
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
        return top_height(self.whole.direction.take(self.goal, axis=1), self._lower, self._upper)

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
