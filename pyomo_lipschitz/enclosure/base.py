"""The one question put to every kind of knowledge: how far can a solution lie in this cell?

With G = sign * F, a solution has G <= 0. For any multiplier m >= 0, its height along a direction a
is therefore at most the cell's maximum of a.x - m G(x).
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..rows import Array
from .cells import Cells, Finding, take
from .covers import Boxes, Cover
from .family import Family

# So many evaluations at a time keep the arrays in the processor's cache.
BLOCK = 4096


@dataclass(frozen=True)
class Effort:
    """How samples and proofs should spend evaluations. None of this affects what is valid."""

    # The cells that a proof may examine before anything says that it is worth more.
    cells: float
    # Beyond this many cells a proof, smaller pieces are the cheaper way on.
    most_cells: float
    # Sample points along each input, by the number of inputs. Beyond the table it is two.
    grid: Mapping[int, int]
    # Steps of false position towards a root between two samples.
    root_steps: int
    # Whether to look for roots on both sides of a point, or only where the samples lead.
    looks_uphill: bool
    # A cut aims to lose no more than this share of its depth.
    tightness: float
    # From this many cells on, it pays to drop those that the piece's cuts exclude.
    least_cells_to_screen: int
    # The share of an axis's looseness that halving it leaves.
    looseness_left: float
    # Whether pieces are only fitted where the bound depends on it. That takes more iterations.
    is_frugal: bool = False


class Enclosure(ABC):
    effort: Effort

    def __init__(self, family: Family, evaluations_per_cell: int) -> None:
        self.family = family
        self._evaluations_per_cell = evaluations_per_cell

    def cover(self, whole: Cells) -> Cover:
        return Boxes(self, whole)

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

    def bending(self, owner: Array, width: Array) -> Array:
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
