"""Cut a master's point off the piece that holds it, or else split that piece."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import nnls

from ..problem import Array
from .failures import isolate_failure
from .pieces import Batch, Piece, batches
from .proof import Goals, prove, usual_budget
from .shaping import multipliers, snapped_multipliers, take_in
from .survey import Survey, survey

# Split when a cut could take away less than this share of the distance to the solutions.
SHALLOW = 0.3
ATTEMPTS = 3
# Corners bound a cell so well that a proof of more cells points to a poor direction.
MOST_CORNER_CELLS = 5000


@dataclass
class Violation:
    """A point in a piece, with the value of F there; NaN if the function failed."""

    point: Array
    value: float


@dataclass
class Refinement:
    cuts: int = 0
    # Pieces that were split, with their children.
    splits: dict[Piece, list[Piece]] = field(default_factory=dict)
    # Proofs that need more effort.
    ran_out: int = 0
    abandoned: int = 0

    def __bool__(self) -> bool:
        return bool(self.cuts or self.splits or self.ran_out or self.abandoned)


@dataclass
class _Plan:
    number: int
    direction: Array
    floor: float
    ceiling: float
    multiplier: float


def separate(violations: Mapping[Piece, Violation], max_cells: int) -> Refinement:
    done = Refinement()
    failed = [piece for piece, found in violations.items() if np.isnan(found.value)]
    for piece in failed:
        done.abandoned += isolate_failure(piece, violations[piece].point, max_cells)
        done.cuts += 1
    pieces = [piece for piece, found in violations.items() if not np.isnan(found.value)]
    for attempt in range(ATTEMPTS):
        is_last = attempt == ATTEMPTS - 1
        pieces = [
            piece
            for batch in batches(pieces)
            for piece in _attempt(batch, violations, max_cells, is_last, done)
        ]
    return done


def _attempt(
    batch: Batch,
    violations: Mapping[Piece, Violation],
    max_cells: int,
    is_last: bool,
    done: Refinement,
) -> list[Piece]:
    """Cut or split each piece. Returns those whose proof met a solution that samples had missed."""
    focus = np.array([violations[piece].point for piece in batch.pieces]).T
    values = np.array([violations[piece].value for piece in batch.pieces])
    found = survey(batch, focus, values)
    plans, splits = [], []
    for number in range(len(batch.pieces)):
        plan, support = _plan(batch, found, number, focus[:, number], values[number])
        if plan is None:
            splits.append((number, support))
        else:
            plans.append(plan)
    retry = []
    if plans:
        goals = _goals(batch, plans, np.sign(values))
        proofs = prove(batch, goals, max_cells)
        for goal, plan in enumerate(plans):
            piece, bound = batch.pieces[plan.number], proofs.bound[goal]
            if proofs.ran_out[goal]:
                piece.remember(proofs.witness[:, goal])
            # A cut that hardly moves the point would only burden the master.
            is_deep = bound < plan.ceiling - 0.15 * (plan.ceiling - plan.floor)
            if is_deep or not plan.direction.any():
                take_in(piece, goals, proofs, goal)
            elif proofs.was_refuted[goal]:
                piece.remember(proofs.witness[:, goal])
            if is_deep or piece.is_empty or not piece.contains(focus[:, plan.number]):
                done.cuts += 1
            elif proofs.was_refuted[goal] and not is_last:
                retry.append(piece)
            elif proofs.ran_out[goal] and _try_harder(piece, goals.budget[goal], max_cells):
                done.ran_out += 1
            else:
                splits.append((plan.number, np.ones(batch.family.axes)))
    for number, support in splits:
        _split(
            batch.pieces[number],
            focus[:, number],
            found.bending[number],
            found.effect[number],
            support,
            done,
        )
    return retry


def _try_harder(piece: Piece, budget: float, max_cells: int) -> bool:
    """Raise the effort, unless smaller pieces are the cheaper way on."""
    oracle = piece.cover.family.oracles[piece.cover.member]
    most = MOST_CORNER_CELLS if piece.cover.family.uses_corners else 4 * max_cells
    if budget > most or (oracle.account and oracle.account.failures and piece.effort > 10):
        return False
    piece.effort *= 3
    return True


def _plan(
    batch: Batch, found: Survey, number: int, point: Array, value: float
) -> tuple[_Plan | None, Array]:
    """A cut to try, if any. And by axis, how far apart the samples lie that hide the point."""
    width = (batch.upper - batch.lower)[:, number]
    violations = np.sign(value) * found.values[number]
    # A sample that is all but a solution has one next to it.
    violations = np.where(violations <= 0.03 * abs(value), 0.0, violations)
    samples = found.points[number][violations <= 0]
    if not len(samples):
        return _Plan(number, 0 * point, -1.0, 0.0, 1.0), width
    effect = found.effect[number]
    # Measure each axis by its effect on F, so that narrow axes do not tilt the cut.
    domain = (batch.family.upper - batch.family.lower)[:, batch.owner[number]] + 1e-200
    span = np.maximum(width, 0.01 * domain * (width / domain).max()) + 1e-200
    metric = (effect / (width + 1e-200) + (0.01 * effect.max() + 1e-100) / span) * (width > 0)
    offsets = (samples - point) * metric
    distance = np.sqrt((offsets**2).sum(axis=1).min())
    if distance == 0:
        return None, np.ones(len(point))
    weights = _nearest_mix(offsets / distance)
    gap = -weights @ offsets
    support = np.sqrt(weights @ (samples - point) ** 2) / (width + 1e-200)
    depth = np.sqrt(gap @ gap)
    if not depth > SHALLOW * distance:
        return None, support
    direction = gap * metric / depth
    heights = found.points[number] @ direction
    floor, ceiling = heights[violations <= 0].max(), float(direction @ point)
    if not ceiling - floor > 0.5 * depth:
        return None, support
    return _Plan(
        number, direction, floor, ceiling, float(multipliers(heights, floor, violations))
    ), support


def _nearest_mix(offsets: Array) -> Array:
    """The convex weights that bring these offsets closest to zero."""
    # Any weight on the row of ones gives the same answer after normalising.
    matrix = np.vstack([offsets.T, np.ones(len(offsets))])
    target = np.zeros(len(matrix))
    target[-1] = 1.0
    try:
        weights = nnls(matrix, target)[0]
    except (RuntimeError, np.linalg.LinAlgError):
        weights = np.ones(len(offsets))
    return weights / weights.sum()


def _goals(batch: Batch, plans: list[_Plan], signs: Array) -> Goals:
    piece = np.array([plan.number for plan in plans])
    direction = np.array([plan.direction for plan in plans]).T
    floor, ceiling, guess = np.array([(p.floor, p.ceiling, p.multiplier) for p in plans]).T
    multiplier = snapped_multipliers(batch, piece, direction, signs[piece], guess)
    effort = np.array([batch.pieces[number].effort for number in piece])
    budget = 8 * usual_budget(batch.family) * effort
    ones = np.ones(len(plans))
    tight = 0.2 if batch.family.is_costly else 0.05
    return Goals(
        piece, direction, signs[piece], multiplier, floor, ceiling, tight * ones, 0.5 * ones, budget
    )


def _split(
    piece: Piece, point: Array, bending: Array, effect: Array, support: Array, done: Refinement
) -> None:
    family, member = piece.cover.family, piece.cover.member
    width, whole = piece.upper - piece.lower, family.integer[:, member]
    share = width / (family.upper - family.lower + 1e-200)[:, member]
    score = (bending + whole * effect + 1e-3 * effect + 1e-100) * (support + 0.01) * share**0.25
    score[width <= 1e-11 * np.maximum(np.abs(piece.lower), np.abs(piece.upper))] = 0.0
    score[share < 1e-11] = 0.0
    if score.max() > 0:
        axis = int(score.argmax())
        # Splitting at the very edge would make no headway.
        edge = 0.15 * width[axis]
        at = np.clip(point[axis], piece.lower[axis] + edge, piece.upper[axis] - edge)
        done.splits[piece] = piece.split(axis, at)
