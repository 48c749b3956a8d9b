"""Cut a master's point off the piece that holds it, or else split that piece.

Let S be the sampled solutions in the piece, and p the point. The point s of their convex hull that
is nearest to p (the problem of Wolfe, "Finding the nearest point in a polytope", Mathematical
Programming 11, 1976) gives the deepest separating direction a = p - s. Distances weigh each axis by
its effect on F. Where the LP's multipliers suggest a direction that is nearly as deep, that one is
taken, since it raises the bound most. `prove` then finds a valid b for the cut a.x <= b.

If p is in or near the hull of S, no cut can help, and the piece is split.
"""

from __future__ import annotations

from collections.abc import Generator, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from ...rows import Array
from ...run.node.node import Node
from ...run.node.pieces import Batch, Piece, batches
from ...run.node.reductions import Reduction, Split
from ...run.roles import RelaxationSolution, Separator, Violation
from ...tolerances import FINEST_SPLIT
from .failures import isolate_failure
from .fitting import best_multipliers, fit, multipliers
from .piece_samples import Samples, sample
from .support_bounds import TOLERANCE_RAMP, Goals, conclusions, prove

# Split when a cut could take away less than this share of the distance to the solutions.
SHALLOW = 0.3
# A cut that takes less than this share of what the samples promised would only burden the master.
LEAST_DEPTH = 0.15
# A sample whose violation is below this share of the point's has a solution next to it.
NEARLY_SOLVED = 0.03
# Directions tried on one piece, when proofs meet solutions that the samples had missed.
ATTEMPTS = 3
# A proof that runs out multiplies its piece's effort by this; near failures only up to the second.
EFFORT_GROWTH, MOST_EFFORT_NEAR_FAILURES = 3, 10
# Splitting nearer to the edge than this share would make no headway.
EDGE = 0.15


class PieceCuts(Separator):
    name = "piece cuts"

    def is_due(self, node: Node, relaxed: RelaxationSolution) -> bool:
        return bool(relaxed.piece_violations)

    def reduce(self, node: Node, relaxed: RelaxationSolution) -> Iterator[Reduction]:
        max_cells, incumbent = self.run.settings.max_cells, self.run.incumbent
        pairs = relaxed.piece_violations.items()
        violations = {p: found for p, found in pairs if p.is_live and p.contains(found.point)}
        for piece, found in violations.items():
            if np.isnan(found.value):
                yield from isolate_failure(node, piece, found.point, max_cells)
            elif incumbent and piece.box.columns.max() < len(incumbent.point):
                # Solutions near the incumbent are the ones that samples must not miss.
                piece.notes.remember(
                    np.clip(incumbent.point[piece.box.columns], piece.lower, piece.upper)
                )
        pieces = [piece for piece, found in violations.items() if not np.isnan(found.value)]
        for attempt in range(ATTEMPTS):
            retry: list[Piece] = []
            for batch in batches(pieces):
                retry += yield from _attempt(batch, violations, max_cells, attempt == ATTEMPTS - 1)
            pieces = retry
        halves = (
            p for piece in violations for p in node.pieces[piece.box] if p.notes.fitted_at is None
        )
        yield from fit(halves, max_cells)


@dataclass
class _Plan:
    number: int
    direction: Array
    floor: float
    ceiling: float
    multiplier: float


def _attempt(
    batch: Batch, violations: Mapping[Piece, Violation], max_cells: int, is_last: bool
) -> Generator[Reduction, None, list[Piece]]:
    """Cut or split each piece. Returns those whose proof met a solution that samples had missed."""
    focus = np.array([violations[piece].point for piece in batch.pieces]).T
    values = np.array([violations[piece].value for piece in batch.pieces])
    found = sample(batch, focus, values)
    plans, splits, retry = [], [], []
    for number, piece in enumerate(batch.pieces):
        plan, spread = _plan(batch, found, number, violations[piece])
        if plan is None:
            splits.append((number, spread))
        else:
            plans.append(plan)
    if plans:
        goals = _goals(batch, plans, np.sign(values))
        proofs = prove(batch, goals, max_cells)
        for goal, plan in enumerate(plans):
            piece = batch.pieces[plan.number]
            if proofs.ran_out[goal] or proofs.was_refuted[goal]:
                piece.notes.remember(proofs.witness[:, goal])
            is_deep = proofs.bound[goal] < plan.ceiling - LEAST_DEPTH * (plan.ceiling - plan.floor)
            if is_deep or not plan.direction.any():
                yield from conclusions(piece, goals, proofs, goal)
            if is_deep or not piece.is_live or not piece.contains(focus[:, plan.number]):
                continue
            if proofs.was_refuted[goal] and not is_last:
                retry.append(piece)
            elif proofs.ran_out[goal] and _deserves_more(piece, goals.budget[goal], max_cells):
                piece.notes.effort *= EFFORT_GROWTH
            else:
                splits.append((plan.number, np.ones(batch.family.axes)))
    for number, spread in splits:
        piece, nonlinearity, effect = (
            batch.pieces[number],
            found.nonlinearity[number],
            found.effect[number],
        )
        yield from _split(piece, focus[:, number], nonlinearity, effect, spread)
    return retry


def _deserves_more(piece: Piece, budget: float, max_cells: int) -> bool:
    """Whether more effort is a cheaper way on than smaller pieces."""
    box = piece.box
    has_failed = box.family.members[box.member].account.failures > 0
    is_affordable = budget <= min(box.enclosure.effort.most_cells, 4 * max_cells)
    return is_affordable and not (has_failed and piece.notes.effort > MOST_EFFORT_NEAR_FAILURES)


def _plan(
    batch: Batch, found: Samples, number: int, violation: Violation
) -> tuple[_Plan | None, Array]:
    """A cut to try, if any. And by axis, how far apart the samples lie that hide the point."""
    point, value, width = violation.point, violation.value, (batch.upper - batch.lower)[:, number]
    violations = np.sign(value) * found.values[number]
    violations = np.where(violations <= NEARLY_SOLVED * abs(value), 0.0, violations)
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
    spread = np.sqrt(weights @ (samples - point) ** 2) / (width + 1e-200)
    depth = np.sqrt(gap @ gap)
    if not depth > SHALLOW * distance:
        return None, spread
    direction = gap * metric / depth
    if violation.normal is not None:
        # The direction that the objective asks for needs fewer cuts than the deepest one.
        priced = violation.normal * (width > 0)
        priced /= np.linalg.norm(priced / (metric + 1e-300))
        if (priced_depth := ((point - samples) @ priced).min()) > SHALLOW * depth:
            direction, depth = priced, priced_depth
    activities = found.points[number] @ direction
    floor, ceiling = activities[violations <= 0].max(), float(direction @ point)
    if not ceiling - floor > 0.5 * depth:
        return None, spread
    return _Plan(
        number, direction, floor, ceiling, float(multipliers(activities, floor, violations))
    ), spread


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
    multiplier = best_multipliers(batch, piece, direction, signs[piece], guess)
    effort = np.array([batch.pieces[number].notes.effort for number in piece])
    budget = TOLERANCE_RAMP * batch.enclosure.effort.cells * effort
    ones = np.ones(len(plans))
    tight = batch.enclosure.effort.tightness
    return Goals(
        piece, direction, signs[piece], multiplier, floor, ceiling, tight * ones, 0.5 * ones, budget
    )


def _split(
    piece: Piece, point: Array, nonlinearity: Array, effect: Array, spread: Array
) -> Iterator[Reduction]:
    """Along the axis that is most curved, and along which the samples around the point differ."""
    family, member, width = piece.box.family, piece.box.member, piece.upper - piece.lower
    share = width / (family.upper - family.lower + 1e-200)[:, member]
    weight = nonlinearity + piece.box.integer * effect + 1e-3 * effect + 1e-100
    score = weight * (spread + 0.01) * share**0.25
    size = np.maximum(np.abs(piece.lower), np.abs(piece.upper))
    score[width <= FINEST_SPLIT * (size + np.minimum(width / share, 1.0))] = 0.0
    if piece.is_live and np.nanmax(score) > 0:
        axis = int(np.nanargmax(score))
        edge = EDGE * width[axis]
        yield Split(
            piece, axis, np.clip(point[axis], piece.lower[axis] + edge, piece.upper[axis] - edge)
        )
