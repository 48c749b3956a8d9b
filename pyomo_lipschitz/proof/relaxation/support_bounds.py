"""Prove an upper bound on a.x over a piece's solutions: its support value in the direction a.

Branch and bound on cells solves max a.x subject to G(x) <= 0. A cell is closed with the bound that
its enclosure gives, or with the support value of its box, or because an earlier cut excludes it.
The largest of these bounds is the b of a valid cut a.x <= b.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...functions.enclosure.branch_and_bound import CellSearch, Cover, Stopping, Supports
from ...functions.enclosure.cells import Cells, Finding
from ...functions.enclosure.family import runs
from ...functions.enclosure.tiling import Tiling
from ...rows import Array
from ...run.node.pieces import Batch, Piece
from ...run.node.reductions import Discard, Reduction, Shrink, Trim
from ...tolerances import FUNCTION_ROUNDING

# A solution with a.x > floor + HOPELESS (ceiling - floor) shows that the cut would be shallow, so
# its proof is given up.
HOPELESS = 0.7
# A goal's gap tolerance widens from `tight` to `loose` within this many times the usual cells.
TOLERANCE_RAMP = 8
# Larger matrix products would wake BLAS's threads, which costs more than it saves.
LARGEST_PRODUCT = 2**17


@dataclass
class Goals:
    """Each asks for a bound on direction.x where sign * F <= 0 in one piece of a batch.

    `floor` is the highest a.x among sampled solutions. `ceiling` is a.x at the point to be cut off.
    A cell is closed when its bound is at most floor + share (ceiling - floor). That share starts
    at `tight`, and grows to `loose` with the cells that the goal has cost.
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
class Proofs(Supports):
    # For a goal without direction: the box around the cells that were not excluded.
    lower: Array
    upper: Array


def conclusions(piece: Piece, goals: Goals, proofs: Proofs, goal: int) -> Iterator[Reduction]:
    """What one proof has shown of its piece."""
    direction, bound = goals.direction[:, goal], proofs.bound[goal]
    if proofs.was_refuted[goal]:
        piece.notes.remember(proofs.witness[:, goal])
    if bound == -np.inf:
        yield Discard(piece, by_function=True)
    elif direction.any():
        yield Trim(piece, direction, bound, by_function=True)
    else:
        yield Shrink([piece], proofs.lower[:, [goal]], proofs.upper[:, [goal]], by_function=True)


def prove(batch: Batch, goals: Goals, max_cells: int) -> Proofs:
    """The bounds are valid whatever the caller has guessed, since this checks what they need."""
    family, owner = batch.family, batch.owner[goals.piece]
    is_implied = (goals.sign == 1) & family.forbids_positive[owner]
    is_implied |= (goals.sign == -1) & family.forbids_negative[owner]
    needs = {
        "sign * F <= 0 at every solution": is_implied.all(),
        "multipliers that are not negative": not (goals.multiplier < 0).any(),
        "finite directions": np.isfinite(goals.direction).all(),
        "goals in the order of their pieces": (np.diff(goals.piece) >= 0).all(),
    }
    for need, is_met in needs.items():
        if not is_met:
            raise AssertionError(f"A proof needs {need}.")
    ramp = np.minimum(goals.budget, TOLERANCE_RAMP * batch.enclosure.effort.cells)

    def target(floor: Array, spent: Array) -> Array:
        share = goals.tight + (goals.loose - goals.tight) * np.minimum(spent / ramp, 1.0)
        return floor + share * (goals.ceiling - floor)

    hopeless = goals.floor + HOPELESS * (goals.ceiling - goals.floor)
    cover = _PieceCover(batch, goals, max_cells)
    search = CellSearch(cover, Stopping(goals.floor, target, goals.budget, hopeless))
    if cover.tiling.starts_halved:
        search.branch()
    found = search.run()
    found.bound += FUNCTION_ROUNDING * (np.abs(goals.direction) * cover.tiling.size).sum(axis=0)
    return Proofs(**vars(found), lower=cover.lower, upper=cover.upper)


class _PieceCover(Cover):
    """Every open cell is halved in every round."""

    def __init__(self, batch: Batch, goals: Goals, max_cells: int) -> None:
        self._batch, self._piece = batch, goals.piece
        self._max_cells = batch.enclosure.cell_cap(max_cells)
        self._asks_empty = np.count_nonzero(goals.direction, axis=0) == 0
        lower, upper = batch.lower[:, goals.piece], batch.upper[:, goals.piece]
        asked = goals.direction, goals.sign, goals.multiplier, goals.floor
        self.tiling = batch.enclosure.tiling(Cells(batch.owner[goals.piece], lower, upper, *asked))
        self.goal, self.spent, self.axes = self.tiling.goal, np.zeros(len(goals.piece)), len(lower)
        # By goal without direction: the box around the closed cells that may hold a solution.
        self.lower, self.upper = upper.copy(), lower.copy()

    def examine(self, floor: Array, target: Array) -> tuple[Finding, Array]:
        self.spent += np.bincount(self.goal, minlength=len(floor))
        return self.tiling.examine(target)

    def close(self, is_open: Array, support: Array) -> None:
        if np.count_nonzero(self._asks_empty):
            left = (~is_open & self._asks_empty[self.goal] & (support > -np.inf)).nonzero()[0]
            lower, upper = self.tiling.corners(left)
            np.minimum.at(self.lower.T, self.goal[left], lower.T)
            np.maximum.at(self.upper.T, self.goal[left], upper.T)
        self.tiling.keep(is_open.nonzero()[0])
        self.goal = self.tiling.goal

    def overruns(self, pending: Array, budget: Array) -> Array:
        too_costly: Array = (pending > 0) & (self.spent + 2 * pending > budget)
        if 2 * len(self.goal) > self._max_cells:
            too_costly |= _crowded_out(pending * ~too_costly, self._max_cells)
        return too_costly

    def halve(self, floor: Array, target: Array) -> Array:
        enclosure, tiling = self._batch.enclosure, self.tiling
        top = tiling.halve(enclosure.halvings(tiling.whole.owner[self.goal], self._max_cells))
        self.goal = tiling.goal
        if len(top) >= enclosure.effort.least_cells_to_screen:
            within = _within_cuts(self._batch, self._piece[self.goal], tiling)
            top[~within & (top > target[self.goal])] = -np.inf
        return top


def _within_cuts(batch: Batch, piece: Array, tiling: Tiling) -> Array:
    """False for cells that a cut of their piece has taken away already."""
    within, least_cells = np.ones(len(piece), bool), batch.enclosure.effort.least_cells_to_screen
    for number, cells in runs(piece):
        normals, offsets = batch.pieces[number].normals, batch.pieces[number].offsets
        if not len(offsets) or cells.stop - cells.start < least_cells:
            continue
        signed = np.hstack([np.maximum(normals, 0), np.minimum(normals, 0)])
        rounding = FUNCTION_ROUNDING * (np.abs(normals) @ np.abs(batch.lower[:, number]) + 1)
        size = max(LARGEST_PRODUCT // signed.size, 1)
        for start in range(cells.start, cells.stop, size):
            part = slice(start, min(start + size, cells.stop))
            least = signed @ np.concatenate(tiling.corners(part))
            within[part] = (least <= (offsets + rounding)[:, None]).all(axis=0)
    return within


def _crowded_out(pending: Array, max_cells: int) -> Array:
    """The goals with the most cells, as far as they have to end for the rest to fit."""
    crowded = np.zeros(len(pending), bool)
    order = np.argsort(pending, kind="stable")
    crowded[order] = 2 * np.cumsum(pending[order]) > max_cells
    return crowded
