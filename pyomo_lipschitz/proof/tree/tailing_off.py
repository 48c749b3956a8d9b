"""The tailing-off test: whether a node is worth another iteration, or should be split."""

from __future__ import annotations

import numpy as np

from ...run.node.node import Node
from ...run.roles import RelaxationSolution
from ...run.run import Run
from ..relaxation.encoded_rows import encoded_groups
from ..relaxation.master_effort import MasterEffort

# An iteration has stalled if it closes less than this share of the node's gap.
LEAST_PROGRESS = 0.02
# A node is split after so many stalls in a row, if its masters' points are still being cut off.
MOST_STALLS = 2
# Pieces are refined for as long as that changes anything: for so many idle iterations, in which
# only their effort grows, and so many returns of the same point.
MOST_IDLE, MOST_REPEATS = 12, 40
# Tightening is worth another LP if the violated terms' ranges shrank by this share on average.
LEAST_SHRINKAGE = 0.15
MOST_ITERATIONS_BELOW_ROOT = 3


class TailingOff:
    def __init__(self, run: Run, node: Node, effort: MasterEffort) -> None:
        self._run, self._node, self._effort = run, node, effort
        self._bound, self._point = node.bound, np.empty(0)
        self.stalls = self._idle = self._repeats = self._iterations = 0

    def note(self, relaxed: RelaxationSolution, was_cut: bool) -> None:
        """Take in an iteration, before its tightening."""
        node = self._node
        has_risen = self._effort.has_progressed(self._bound, node.bound, LEAST_PROGRESS)
        self.stalls = 0 if has_risen and node.bound > -np.inf else self.stalls + 1
        self._idle = 0 if was_cut else self._idle + 1
        self._repeats = self._repeats + 1 if np.array_equal(relaxed.point, self._point) else 0
        self._bound, self._point, self._width = node.bound, relaxed.point, node.upper - node.lower
        self._iterations += 1

    def is_over(self, relaxed: RelaxationSolution, has_switch: bool) -> bool:
        node = self._node
        if relaxed.piece_violations:
            is_stuck = self._idle > MOST_IDLE or self._repeats > MOST_REPEATS
            return is_stuck or (
                self.stalls > MOST_STALLS and (has_switch or bool(relaxed.term_violations))
            )
        if relaxed.is_from_master and not self._idle and self.stalls < MOST_STALLS:
            return False
        if relaxed.is_from_master and not self.stalls and any(encoded_groups(self._run.terms)):
            # The next master has more nodes, or a smaller gap.
            return False
        if node.depth and self._iterations >= MOST_ITERATIONS_BELOW_ROOT:
            return True
        factors = [
            g.factors()[:, found > 0].ravel() for g, found in relaxed.term_violations.items()
        ]
        columns = np.concatenate(factors) if factors else np.flatnonzero(self._width > 0)
        left = np.nan_to_num((node.upper - node.lower)[columns] / self._width[columns], nan=1.0)
        return not len(columns) or left.mean() > 1 - LEAST_SHRINKAGE


class BlockTailingOff(TailingOff):
    """A schedule stays at its root for as long as cuts or splits change anything."""

    def is_over(self, relaxed: RelaxationSolution, has_switch: bool) -> bool:
        if self._iterations == 1 or not self._idle:
            return self._repeats > MOST_REPEATS
        return super().is_over(relaxed, has_switch)


class NetworkTailingOff(TailingOff):
    """So does a network, and also while masters end without a point: the next has more nodes."""

    def is_over(self, relaxed: RelaxationSolution, has_switch: bool) -> bool:
        if not relaxed.is_integral or not self._idle:
            return self._idle > MOST_IDLE or self._repeats > MOST_REPEATS
        return super().is_over(relaxed, has_switch)
