"""Terms whose ranges are cut into parts, among which the master chooses.

This is for problems of many small blocks. Branching on one block at a time would need a tree whose
size is the product of their parts, which the subsolver searches far faster.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...functions.arithmetic.ragged import gather
from ...rows import Array


@dataclass(frozen=True)
class Partition:
    """Boxes with cuts, on the lines of one group's columns. Each holds a part of a member's graph.

    A member that has any part is covered by its parts.
    """

    member: Array
    lower: Array
    upper: Array
    # normal.x <= offset in the part `part`. They are sorted by that.
    part: Array
    normal: Array
    offset: Array

    @staticmethod
    def of_boxes(member: Array, lower: Array, upper: Array) -> Partition:
        return Partition(
            member, lower, upper, np.empty(0, int), np.empty((len(lower), 0)), np.empty(0)
        )

    def take(self, parts: Array) -> Partition:
        part, cuts = gather(np.searchsorted(self.part, np.arange(len(self.member) + 1)), parts)
        boxes = self.member[parts], self.lower[:, parts], self.upper[:, parts]
        return Partition(*boxes, part, self.normal[:, cuts], self.offset[cuts])

    def with_cuts(self, part: Array, normal: Array, offset: Array) -> Partition:
        part = np.r_[self.part, part]
        order = np.argsort(part, kind="stable")
        cuts = (
            part[order],
            np.hstack([self.normal, normal])[:, order],
            np.r_[self.offset, offset][order],
        )
        return Partition(self.member, self.lower, self.upper, *cuts)

    def joined(self, other: Partition) -> Partition:
        return Partition(
            np.r_[self.member, other.member],
            np.hstack([self.lower, other.lower]),
            np.hstack([self.upper, other.upper]),
            np.r_[self.part, len(self.member) + other.part],
            np.hstack([self.normal, other.normal]),
            np.r_[self.offset, other.offset],
        )

    def distances(self, points: Array, slack: Array | float = 0.0) -> Array:
        """By part, how far its member's point is outside; `points` and `slack` are by member."""
        at, slack = points[:, self.member], (slack + 0 * points)[:, self.member]
        found = (np.maximum(self.lower - at, at - self.upper) - slack).max(axis=0)
        excess = (self.normal * at[:, self.part] - np.abs(self.normal) * slack[:, self.part]).sum(
            axis=0
        )
        np.maximum.at(found, self.part, excess - self.offset)
        return found
