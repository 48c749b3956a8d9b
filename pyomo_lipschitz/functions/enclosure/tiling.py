"""How the cells of several pieces are stored and halved."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from ...rows import Array
from ...tolerances import FINEST_CELL
from .cells import Cells, Finding


class Tiling(ABC):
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
        """Each time along a cell's loosest axis. Returns the support values of the new boxes."""

    @abstractmethod
    def keep(self, cells: Array) -> None:
        """Drop all but the cells with these numbers."""

    @abstractmethod
    def corners(self, cells: Array | slice) -> tuple[Array, Array]: ...
