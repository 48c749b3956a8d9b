"""Prove how far a piece's solutions reach along a direction, by halving cells that reach too far.

The cells of a goal always partition its piece. Each is closed with the bound that its enclosure
gives on a.x over its solutions, or with the top of its box, or because an earlier cut excludes it.
So the largest of these bounds is a valid cut a.x <= b whenever the halving stops. This is branch
and bound for max a.x subject to G(x) <= 0, as in Horst and Tuy, "Global Optimization" (1996).

All goals of a batch share one array of cells, so that a round costs one call a function.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..enclosure.cells import Cells, Finding, top_height
from ..enclosure.family import runs
from ..node.pieces import Batch, Piece
from ..node.reductions import Discard, Reduction, Shrink, Trim
from ..rows import Array
from ..tolerances import FINEST_CELL, FUNCTION_ROUNDING

# A goal is dropped when solutions turn up this far along from its floor to its ceiling.
HOPELESS = 0.7
# A goal has become as loose as it may after this many times the usual cells.
PATIENCE = 8
# Larger matrix products would wake BLAS's threads, which costs more than it saves.
LARGEST_PRODUCT = 2**17


@dataclass
class Goals:
    """Each asks for a bound on direction.x where sign * F <= 0 in one piece of a batch.

    Samples reach up to `floor`, and a bound is of no use from `ceiling` on. The proof aims at
    the share `tight` of the way between them, and settles for `loose` as its cost grows.
    """

    piece: Array
    direction: Array
    sign: Array
    multiplier: Array
    floor: Array
    ceiling: Array
    tight: Array
    loose: Array
    budget: Array


@dataclass
class Proofs:
    # Always valid, however the proof ended. Minus infinity if the piece holds no solution.
    bound: Array
    # Whether a solution above the floor was found. The witness is the highest one, or, for a
    # proof that ran out, the open cells' point that came closest to being one.
    was_refuted: Array
    witness: Array
    ran_out: Array
    # For a goal without direction: the box around the cells that were not excluded.
    lower: Array
    upper: Array


def conclusions(piece: Piece, goals: Goals, proofs: Proofs, goal: int) -> Iterator[Reduction]:
    """What one proof has shown of its piece."""
    direction, bound = goals.direction[:, goal], proofs.bound[goal]
    if proofs.was_refuted[goal]:
        piece.remember(proofs.witness[:, goal])
    if bound == -np.inf:
        yield Discard(piece, by_function=True)
    elif direction.any():
        yield Trim(piece, direction, bound, by_function=True)
    else:
        yield Shrink([piece], proofs.lower[:, [goal]], proofs.upper[:, [goal]], by_function=True)


def prove(batch: Batch, goals: Goals, max_cells: int) -> Proofs:
    return _Proving(batch, goals, max_cells).run()


class _Proving:
    """Cells come as the number of their goal, and their two corners."""

    def __init__(self, batch: Batch, goals: Goals, max_cells: int) -> None:
        self._batch, self._goals, self._enclosure = batch, goals, batch.enclosure
        self._max_cells, count = batch.enclosure.cell_cap(max_cells), len(goals.piece)
        lower, upper = batch.lower[:, goals.piece], batch.upper[:, goals.piece]
        self._whole = np.arange(count), lower, upper
        # The rest is by goal.
        self._owner, self._size = batch.owner[goals.piece], np.maximum(np.abs(lower), np.abs(upper))
        self._finest = FINEST_CELL * (self._size + 10 * (upper - lower))
        self._asks_empty = np.count_nonzero(goals.direction, axis=0) == 0
        self._floor, self._spent = goals.floor.copy(), np.zeros(count)
        self._target = goals.floor + goals.tight * (goals.ceiling - goals.floor)
        self._hopeless = goals.floor + HOPELESS * (goals.ceiling - goals.floor)
        self._patience = np.minimum(goals.budget, PATIENCE * batch.enclosure.effort.cells)
        self._proofs = Proofs(
            bound=np.full(count, -np.inf),
            was_refuted=np.zeros(count, bool),
            witness=lower.copy(),
            ran_out=np.zeros(count, bool),
            lower=upper.copy(),
            upper=lower.copy(),
        )

    def run(self) -> Proofs:
        cells: Sequence[Array] = self._whole
        if (looseness := self._enclosure.first_looseness(self._asked(*cells))) is not None:
            cells = self._refine(*self._whole, looseness)
        while len(cells[0]):
            cells = self._examine(*cells)
            if len(cells[0]):
                cells = self._refine(*cells)
        height = (np.abs(self._goals.direction) * self._size).sum(axis=0)
        self._proofs.bound += FUNCTION_ROUNDING * height
        return self._proofs

    def _asked(self, goal: Array, lower: Array, upper: Array) -> Cells:
        goals = self._goals
        asked = goals.direction.take(goal, axis=1), goals.sign[goal], goals.multiplier[goal]
        return Cells(self._owner[goal], lower, upper, *asked, self._target[goal])

    def _examine(self, goal: Array, lower: Array, upper: Array) -> list[Array]:
        """Close the cells that are low enough or given up. Returns the rest, with looseness."""
        proofs, finding = self._proofs, self._enclosure.examine(self._asked(goal, lower, upper))
        self._move_targets(goal, finding)
        looseness = finding.looseness * (upper - lower > self._finest.take(goal, axis=1))
        is_open: Array = (finding.reach > self._target[goal]) & looseness.any(axis=0)
        is_open &= ~self._given_up(goal, is_open, finding)[goal]
        closed = (~is_open).nonzero()[0]
        np.maximum.at(proofs.bound, goal[closed], finding.reach[closed])
        if np.count_nonzero(self._asks_empty):
            left = closed[self._asks_empty[goal[closed]] & (finding.reach[closed] > -np.inf)]
            np.minimum.at(proofs.lower.T, goal[left], lower[:, left].T)
            np.maximum.at(proofs.upper.T, goal[left], upper[:, left].T)
        return _select(is_open, goal, lower, upper, looseness)

    def _move_targets(self, goal: Array, finding: Finding) -> None:
        """They rise with the solutions that turn up, and with the cost so far."""
        goals, floor = self._goals, self._floor
        if len(above := (finding.height > floor[goal]).nonzero()[0]):
            above = above[np.argsort(finding.height[above])]
            np.maximum.at(floor, goal[above], finding.height[above])
            self._proofs.witness[:, goal[above]] = finding.point[:, above]
            self._proofs.was_refuted[goal[above]] = True
        self._spent += np.bincount(goal, minlength=len(floor))
        worn = np.minimum(self._spent / self._patience, 1.0)
        share = goals.tight + (goals.loose - goals.tight) * worn
        self._target = floor + share * (goals.ceiling - floor)

    def _given_up(self, goal: Array, is_open: Array, finding: Finding) -> Array:
        """By goal: whether it is hopeless, or another round would cost too much."""
        proofs, pending = self._proofs, np.bincount(goal, is_open, len(self._floor))
        too_costly: Array = (pending > 0) & (self._spent + 2 * pending > self._goals.budget)
        if 2 * len(goal) > self._max_cells:
            too_costly |= _crowded_out(pending * ~too_costly, self._max_cells)
        if np.count_nonzero(too_costly):
            proofs.ran_out |= too_costly
            worst = (is_open & (too_costly & ~proofs.was_refuted)[goal]).nonzero()[0]
            worst = worst[np.argsort(-np.fmin(finding.violation[worst], np.inf))]
            proofs.witness[:, goal[worst]] = finding.point[:, worst]
        return too_costly | (self._floor > self._hopeless)

    def _refine(self, goal: Array, lower: Array, upper: Array, looseness: Array) -> list[Array]:
        """Halve the cells, and close those halves that need no evaluation."""
        batch, goals, owner = self._batch, self._goals, self._owner
        for _ in range(self._enclosure.halvings(owner[goal], self._max_cells)):
            goal, lower, upper, looseness = _halve(batch, owner, goal, lower, upper, looseness)
        top = top_height(goals.direction.take(goal, axis=1), lower, upper)
        is_open = top > self._target[goal]
        np.maximum.at(self._proofs.bound, *_select(~is_open, goal, top))
        is_open &= _within_cuts(batch, goals.piece[goal], lower, upper)
        return _select(is_open, goal, lower, upper)


def _select(keep: Array, *by_cell: Array) -> list[Array]:
    # Several times faster than indexing each array with the mask.
    cells = keep.nonzero()[0]
    return [array.take(cells, axis=-1) for array in by_cell]


def _within_cuts(batch: Batch, piece: Array, lower: Array, upper: Array) -> Array:
    """False for cells that a cut of their piece has taken away already."""
    within, least_cells = np.ones(len(piece), bool), batch.enclosure.effort.least_cells_to_screen
    for number, cells in runs(piece) if len(piece) >= least_cells else ():
        normals, offsets = batch.pieces[number].normals, batch.pieces[number].offsets
        if not len(offsets) or cells.stop - cells.start < least_cells:
            continue
        signed = np.hstack([np.maximum(normals, 0), np.minimum(normals, 0)])
        limits = offsets + FUNCTION_ROUNDING * (
            np.abs(normals) @ np.abs(batch.lower[:, number]) + 1
        )
        size = max(LARGEST_PRODUCT // signed.size, 1)
        for start in range(cells.start, cells.stop, size):
            part = slice(start, min(start + size, cells.stop))
            least = signed @ np.concatenate([lower[:, part], upper[:, part]])
            within[part] = (least <= limits[:, None]).all(axis=0)
    return within


def _crowded_out(pending: Array, max_cells: int) -> Array:
    """The goals with the most cells, as far as they have to end for the rest to fit."""
    crowded = np.zeros(len(pending), bool)
    order = np.argsort(pending, kind="stable")
    crowded[order] = 2 * np.cumsum(pending[order]) > max_cells
    return crowded


def _halve(
    batch: Batch, owner: Array, goal: Array, lower: Array, upper: Array, looseness: Array
) -> tuple[Array, Array, Array, Array]:
    axis = looseness.argmax(axis=0)
    # Where each cell's chosen axis is in the flattened arrays.
    at = axis * len(goal) + np.arange(len(goal))
    low, high = lower.take(at), upper.take(at)
    left_end = right_start = (low + high) / 2
    looseness.put(at, looseness.take(at) * batch.enclosure.effort.looseness_left)
    if batch.family.has_integers:
        whole = batch.family.integer[axis, owner[goal]]
        left_end = np.where(whole, np.floor(left_end), left_end)
        right_start = np.where(whole, np.minimum(left_end + 1, high), right_start)
    lower, upper, looseness = (array.repeat(2, axis=1) for array in (lower, upper, looseness))
    upper.put(2 * at, left_end)
    lower.put(2 * at + 1, right_start)
    return goal.repeat(2), lower, upper, looseness
