"""Prove how far a piece's solutions reach along a direction, by halving cells that reach too far.

All goals of a batch share one array of cells, so that a round costs one call a function.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..oracle.cells import Cells, top_height
from ..oracle.enclosure import examine
from ..oracle.family import Family, runs
from ..problem import Array
from .pieces import Batch

# A goal is dropped when solutions turn up this far along from its floor to its ceiling.
HOPELESS = 0.7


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


def usual_budget(family: Family) -> float:
    """The cells that a proof may examine before anything says that it is worth more."""
    if family.is_formula:
        return 64.0
    if family.uses_corners:
        return 3.0
    return 48.0 if family.is_costly else 256.0


def prove(batch: Batch, goals: Goals, max_cells: int) -> Proofs:
    family, count = batch.family, len(goals.piece)
    owner, goal = batch.owner[goals.piece], np.arange(count)
    lower, upper = batch.lower[:, goals.piece], batch.upper[:, goals.piece]
    floor, spent = goals.floor.copy(), np.zeros(count)
    hopeless = floor + HOPELESS * (goals.ceiling - floor)
    proofs = Proofs(
        bound=np.full(count, -np.inf),
        was_refuted=np.zeros(count, bool),
        witness=lower.copy(),
        ran_out=np.zeros(count, bool),
        lower=upper.copy(),
        upper=lower.copy(),
    )
    asks_empty = np.count_nonzero(goals.direction, axis=0) == 0
    finest = 1e-13 * np.maximum(np.abs(lower), np.abs(upper)) + 1e-12 * (upper - lower)
    patience = np.minimum(goals.budget, 8 * usual_budget(family))
    if family.uses_corners:
        max_cells = max(max_cells >> family.axes, 2)
    elif family.is_local:
        # Each cell costs a call of the user's function of the box, with no clock in between.
        max_cells = min(max_cells, 10_000)
    while len(goal):
        direction = goals.direction.take(goal, axis=1)
        finding = examine(
            family,
            Cells(owner[goal], lower, upper, direction, goals.sign[goal], goals.multiplier[goal]),
        )
        above = np.flatnonzero(finding.height > floor[goal])
        if len(above):
            above = above[np.argsort(finding.height[above])]
            np.maximum.at(floor, goal[above], finding.height[above])
            proofs.witness[:, goal[above]] = finding.point[:, above]
            proofs.was_refuted[goal[above]] = True
        spent += np.bincount(goal, minlength=count)
        share = goals.tight + (goals.loose - goals.tight) * np.minimum(spent / patience, 1.0)
        target = floor + share * (goals.ceiling - floor)
        blame = finding.blame * (upper - lower > finest.take(goal, axis=1))
        is_open: Array = (finding.reach > target[goal]) & (blame.max(axis=0) > 0)
        pending = np.bincount(goal, is_open, count)
        too_costly: Array = (pending > 0) & (spent + 2 * pending > goals.budget)
        too_costly |= _crowded_out(pending * ~too_costly, max_cells)
        proofs.ran_out |= too_costly
        if too_costly.any():
            worst = np.flatnonzero(is_open & too_costly[goal] & ~proofs.was_refuted[goal])
            worst = worst[np.argsort(-finding.violation[worst])]
            proofs.witness[:, goal[worst]] = finding.point[:, worst]
        is_open &= ~(too_costly | (floor > hopeless))[goal]
        closed = (~is_open).nonzero()[0]
        np.maximum.at(proofs.bound, goal[closed], finding.reach[closed])
        if asks_empty.any():
            left = closed[asks_empty[goal[closed]] & (finding.reach[closed] > -np.inf)]
            np.minimum.at(proofs.lower.T, goal[left], lower[:, left].T)
            np.maximum.at(proofs.upper.T, goal[left], upper[:, left].T)
        goal, lower, upper, blame = _select(is_open, goal, lower, upper, blame)
        if not len(goal):
            break
        for _ in range(_halvings(family, owner[goal], max_cells)):
            goal, lower, upper, blame = _halve(family, owner, goal, lower, upper, blame)
        top = top_height(goals.direction.take(goal, axis=1), lower, upper)
        is_open = top > target[goal]
        np.maximum.at(proofs.bound, *_select(~is_open, goal, top))
        is_open &= _within_cuts(batch, goals.piece[goal], lower, upper)
        goal, lower, upper = _select(is_open, goal, lower, upper)
    farthest = np.maximum(np.abs(batch.lower), np.abs(batch.upper))[:, goals.piece]
    proofs.bound += 1e-14 * (np.abs(goals.direction) * farthest).sum(axis=0)
    return proofs


def _select(keep: Array, *by_cell: Array) -> list[Array]:
    # Several times faster than indexing each array with the mask.
    cells = keep.nonzero()[0]
    return [array.take(cells, axis=-1) for array in by_cell]


def _within_cuts(batch: Batch, piece: Array, lower: Array, upper: Array) -> Array:
    """False for cells that a cut of their piece has taken away already."""
    within = np.ones(len(piece), bool)
    for number, cells in runs(piece):
        normals, offsets = batch.pieces[number].normals, batch.pieces[number].offsets
        if not len(offsets) or cells.stop - cells.start < (8 if batch.family.is_costly else 256):
            continue
        signed = np.hstack([np.maximum(normals, 0), np.minimum(normals, 0)])
        limits = offsets + 1e-14 * (np.abs(normals) @ np.abs(batch.lower[:, number]) + 1)
        # Larger products would wake BLAS's threads, which costs more than it saves.
        size = max(2**17 // signed.size, 1)
        for start in range(cells.start, cells.stop, size):
            part = slice(start, min(start + size, cells.stop))
            least = signed @ np.concatenate([lower[:, part], upper[:, part]])
            within[part] = (least <= limits[:, None]).all(axis=0)
    return within


def _crowded_out(pending: Array, max_cells: int) -> Array:
    """The goals with the most cells, as far as they have to end for the rest to fit."""
    crowded = np.zeros(len(pending), bool)
    if 2 * pending.sum() > max_cells:
        order = np.argsort(pending, kind="stable")
        crowded[order] = 2 * np.cumsum(pending[order]) > max_cells
    return crowded


def _halvings(family: Family, owner: Array, max_cells: int) -> int:
    """A round has a fixed cost, so few cells of a cheap function are halved several times."""
    if family.uses_corners and not family.is_formula:
        return 1
    if family.is_costly or family.is_formula:
        # Halves of an open cell are mostly open too, so evaluating them would be wasted.
        return 2 if 4 * len(owner) <= max_cells else 1
    worthwhile = min(600 + 60 * min(int(owner[-1] - owner[0]), len(owner)), max_cells)
    return min(max(int(math.log2(worthwhile / len(owner))), 1), 4)


def _halve(
    family: Family, owner: Array, goal: Array, lower: Array, upper: Array, blame: Array
) -> tuple[Array, Array, Array, Array]:
    axis = blame.argmax(axis=0)
    # Where each cell's chosen axis is in the flattened arrays.
    at = axis * len(goal) + np.arange(len(goal))
    low, high = lower.take(at), upper.take(at)
    left_end = right_start = (low + high) / 2
    blame.put(at, blame.take(at) * (0.3 if family.uses_corners else 0.5))
    if family.has_integers:
        whole = family.integer[axis, owner[goal]]
        left_end = np.where(whole, np.floor(left_end), left_end)
        right_start = np.where(whole, np.minimum(left_end + 1, high), right_start)
    lower, upper, blame = (array.repeat(2, axis=1) for array in (lower, upper, blame))
    upper.put(2 * at, left_end)
    lower.put(2 * at + 1, right_start)
    return goal.repeat(2), lower, upper, blame
