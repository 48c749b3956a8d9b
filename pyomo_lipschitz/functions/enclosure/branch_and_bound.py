"""Branch and bound on cells: how high an activity can be on each of many boxes.

A goal asks for the greatest activity, a linear function, over the solutions in one box. Its cells
always partition that box. Each round bounds the activity on the open cells, closes those whose
bound is at most the goal's target, and halves the rest. The largest bound of all cells is valid
whenever the work stops. See Horst and Tuy, "Global Optimization: Deterministic Approaches" (1996).

How a cell is bounded is up to a `Cover`. All goals share its arrays, so a round costs one call of
each function.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...rows import Array
from .cells import Finding


class Cover(ABC):
    """The open cells of several goals. Arrays are by cell unless they say otherwise."""

    goal: Array
    # By goal: how many cells have been examined.
    spent: Array
    axes: int

    @abstractmethod
    def examine(self, floor: Array, target: Array) -> tuple[Finding, Array]:
        """What each cell holds, and whether it can be halved. The arguments are by goal."""

    @abstractmethod
    def close(self, is_open: Array, support: Array) -> None:
        """Drop the cells that are not open. `support` is their bound."""

    @abstractmethod
    def halve(self, floor: Array, target: Array) -> Array | None:
        """Halve some or all cells. Returns the bounds that the new ones have without a look."""

    @abstractmethod
    def overruns(self, pending: Array, budget: Array) -> Array:
        """By goal: whether another round on so many open cells would cost too much."""


@dataclass
class Stopping:
    """When the work on each goal ends. None of this bears on whether its bound is valid."""

    # An activity that some solution reaches. It rises as better ones are found.
    floor: Array
    # Takes the floors and the cells spent. A cell is closed when its bound is at most this target.
    target: Callable[[Array, Array], Array]
    # The most cells.
    budget: Array
    # A goal is given up when its floor exceeds this.
    useless_above: Array | float = np.inf


@dataclass
class Supports:
    """By goal."""

    # No solution has a higher activity. Minus infinity if the box holds none.
    bound: Array
    # Whether a solution above the first floor was found. The witness is the highest one. For a goal
    # that ran out without one, it is the open cells' point of least violation.
    was_refuted: Array
    witness: Array
    ran_out: Array


class CellSearch:
    def __init__(self, cover: Cover, stopping: Stopping) -> None:
        self._cover, self._stopping, count = cover, stopping, len(stopping.floor)
        self.floor = stopping.floor.astype(float)
        self._target = stopping.target(self.floor, cover.spent)
        # Until the search ends, its bounds hold only for the closed cells.
        self.found = Supports(
            bound=np.full(count, -np.inf),
            was_refuted=np.zeros(count, bool),
            witness=np.full((cover.axes, count), np.nan),
            ran_out=np.zeros(count, bool),
        )

    def run(self) -> Supports:
        while len(self._cover.goal):
            self.round()
        return self.found

    def round(self) -> None:
        cover = self._cover
        finding, is_open = cover.examine(self.floor, self._target)
        self._raise_floors(finding)
        self._target = self._stopping.target(self.floor, cover.spent)
        is_open &= finding.support > self._target[cover.goal]
        is_open &= ~self._given_up(finding, is_open)[cover.goal]
        self._close(is_open, finding.support)
        if len(cover.goal):
            self.branch()

    def branch(self) -> None:
        """Halve the cells, and close those halves that need no look."""
        if (support := self._cover.halve(self.floor, self._target)) is not None:
            self._close(support > self._target[self._cover.goal], support)

    def _close(self, is_open: Array, support: Array) -> None:
        np.maximum.at(self.found.bound, self._cover.goal, np.where(is_open, -np.inf, support))
        self._cover.close(is_open, support)

    def _raise_floors(self, finding: Finding) -> None:
        goal = self._cover.goal
        if len(above := (finding.activity > self.floor[goal]).nonzero()[0]):
            # Of several writes to one goal the last counts, so the highest comes last.
            above = above[np.argsort(finding.activity[above], kind="stable")]
            self.floor[goal[above]] = finding.activity[above]
            self.found.witness[:, goal[above]] = finding.point[:, above]
            self.found.was_refuted[goal[above]] = True

    def _given_up(self, finding: Finding, is_open: Array) -> Array:
        """By goal: whether its bound is of no more use, or another round costs too much."""
        goal, found = self._cover.goal, self.found
        pending = np.bincount(goal, is_open, len(self.floor))
        ran_out = (pending > 0) & self._cover.overruns(pending, self._stopping.budget)
        if np.count_nonzero(ran_out):
            found.ran_out |= ran_out
            left = (is_open & (ran_out & ~found.was_refuted)[goal]).nonzero()[0]
            left = left[np.argsort(-np.fmin(finding.violation[left], np.inf))]
            found.witness[:, goal[left]] = finding.point[:, left]
        return ran_out | (self.floor > self._stopping.useless_above)
