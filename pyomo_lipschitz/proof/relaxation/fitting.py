"""Fit pieces to the solutions in them: shrink each box, and prove a slab across it.

The directions are the axes and the normal of the total-least-squares plane through the sampled
roots of F, each both ways. One is worth a proof if the box extends well beyond the sampled
solutions. With G = sign * F and b the largest a.x among those, its Lagrange multiplier is guessed
as the least m for which a.x - m G(x) <= b at every sample. `prove` makes the bounds valid.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from ...functions.enclosure.cells import box_support
from ...rows import Array
from ...run.node.pieces import Batch, Piece, batches
from ...run.node.reductions import Reduction
from ...tolerances import UNKNOWN_SLOPE
from .piece_samples import Samples, sample
from .support_bounds import Goals, conclusions, prove

# A proof is attempted if it could take at least this share off a piece's extent.
WORTHWHILE = 0.08
# A frugal proof of a slab is only repeated once the piece's cuts leave this share of its extent.
LOOSE = 0.06
# A proof aims at a margin of these shares: of the roots' spread across a slab and along an axis,
# of the piece's extent, and of the tolerance.
SLAB_MARGIN, AXIS_MARGIN, EXTENT_MARGIN, TOLERANCE_MARGIN = 0.2, 0.03, 4e-3, 0.05
# A slab leaves out axes that are thinner than this share of their size, or whose effect on F is
# below this share of the largest.
THIN_AXIS, IDLE_AXIS = 1e-9, 1e-4


def fit(pieces: Iterable[Piece], max_cells: int) -> Iterator[Reduction]:
    for batch in batches(pieces):
        goals = _plan(batch, sample(batch))
        for piece in batch.pieces:
            piece.notes.fitted_at = piece.upper - piece.lower
        if len(goals.piece):
            proofs = prove(batch, goals, max_cells)
            for goal, number in enumerate(goals.piece.tolist()):
                yield from conclusions(batch.pieces[number], goals, proofs, goal)


def multipliers(activities: Array, floor: Array, violations: Array) -> Array:
    """The least m with activity - m * violation <= floor at every violated sample."""
    ratios = np.where(violations > 0, (activities - floor[..., None]) / violations, 0.0)
    return np.clip(ratios.max(axis=-1), 0.0, UNKNOWN_SLOPE)


def best_multipliers(
    batch: Batch, piece: Array, direction: Array, sign: Array, guess: Array
) -> Array:
    moving = (batch.upper > batch.lower)[:, piece]
    return batch.enclosure.multipliers(batch.owner[piece], moving, direction, sign, guess)


def _plan(batch: Batch, found: Samples) -> Goals:
    family, count = batch.family, len(batch.pieces)
    lower, upper = batch.lower.T, batch.upper.T
    axes = np.broadcast_to(np.eye(family.axes), (count, family.axes, family.axes))
    normal = _slab_normals(found, lower, upper)[:, None]
    # By piece, direction and axis. The last direction, zero, asks whether the piece is empty.
    directions = np.concatenate([axes, -axes, normal, -normal, 0 * normal], axis=1)
    activities = directions @ found.points.transpose(0, 2, 1)
    box = directions.transpose(2, 0, 1), batch.lower[..., None], batch.upper[..., None]
    top = box_support(*box)
    extent = top + box_support(-box[0], *box[1:])
    outermost = np.where(np.isnan(found.values[:, None]), -np.inf, activities).argmax(axis=2)
    sign = np.sign(np.take_along_axis(found.values, outermost, axis=1))
    forbidden = ((sign > 0) & family.forbids_positive[batch.owner, None]) | (
        (sign < 0) & family.forbids_negative[batch.owner, None]
    )
    violations = sign[..., None] * found.values[:, None]
    floor = np.where(violations <= 0, activities, -np.inf).max(axis=2)
    has_sample = floor > -np.inf
    wanted = forbidden & has_sample & (top - floor > WORTHWHILE * extent)
    # A piece with a point within tolerance stays: that point may be the answer.
    least = np.where(np.isnan(violations[:, -1]), np.inf, violations[:, -1]).min(axis=1)
    wanted[:, -1] = forbidden[:, -1] & (least > family.tolerance[batch.owner])
    slab = np.s_[:, -3:-1]
    wanted[slab] &= _pays_as_slab(batch, directions[slab], sign[slab], floor[slab], extent[slab])
    piece, which = np.nonzero(wanted)
    asks_empty = which == directions.shape[1] - 1
    is_root = (found.values == 0)[piece]
    activities, top, extent = activities[piece, which], top[piece, which], extent[piece, which]
    floor = np.where(asks_empty, -1.0, floor[piece, which])
    direction, sign = directions[piece, which].T, sign[piece, which]
    multiplier = multipliers(activities, floor, violations[piece, which])
    multiplier = best_multipliers(batch, piece, direction, sign, multiplier)
    # Aim at a margin in proportion to the spread of the roots, which no bound can get under.
    spread = floor - np.where(is_root, activities, floor[:, None]).min(axis=1)
    is_slab = which >= 2 * family.axes
    margin = np.maximum(
        np.where(is_slab, SLAB_MARGIN, AXIS_MARGIN) * spread, EXTENT_MARGIN * extent
    )
    margin = np.maximum(
        margin, TOLERANCE_MARGIN * multiplier * family.tolerance[batch.owner[piece]]
    )
    tight = np.where(asks_empty, 0.5, np.minimum(margin / (top - floor), 0.5))
    effort = np.array([p.notes.effort for p in batch.pieces])[piece]
    budget = batch.enclosure.effort.cells * np.sqrt(effort) * np.where(is_slab, 2.0, 1.0)
    return Goals(
        piece, direction, sign, multiplier, floor, top, tight, np.minimum(4 * tight, 0.5), budget
    )


def _pays_as_slab(batch: Batch, normals: Array, sign: Array, floor: Array, extent: Array) -> Array:
    """By piece and side of its slab."""
    pays: Array = sign * [[piece.notes.side] for piece in batch.pieces] >= 0
    for k, piece in enumerate(batch.pieces if batch.enclosure.is_frugal else ()):
        # A slab waits until a cut, or a raised effort, shows that the piece matters.
        matters = len(piece.offsets) > 0 or piece.notes.effort > 1
        pays[k] &= matters and piece.support(normals[k]) - floor[k] > LOOSE * extent[k]
    return pays


def _slab_normals(found: Samples, lower: Array, upper: Array) -> Array:
    """The normal of the plane that fits each piece's roots best; zero where none is of use."""
    width = upper - lower
    moving = width > THIN_AXIS * np.maximum(np.abs(lower), np.abs(upper))
    moving &= found.effect > IDLE_AXIS * found.effect.max(axis=1, keepdims=True)
    per_unit = moving / np.where(moving, width, 1.0)
    is_root = (found.values == 0)[..., None]
    count = is_root.sum(axis=1)
    unit = (found.points - lower[:, None]) * per_unit[:, None] * is_root
    centred = (unit - (unit.sum(axis=1) / np.maximum(count, 1))[:, None]) * is_root
    scatter = centred.transpose(0, 2, 1) @ centred + 1e6 * ~moving[..., None] * np.eye(len(lower.T))
    normal = np.linalg.eigh(scatter)[1][..., 0]
    is_oblique = (np.abs(normal) > 1e-7).sum(axis=1, keepdims=True) > 1
    return normal * per_unit * (is_oblique & (count >= 2))
