"""Fit pieces to the solutions in them: shrink each box, and prove a slab across it."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..oracle.cells import top_height
from ..oracle.formulas import Product
from ..problem import FORBIDDEN_SIGNS, Array
from .pieces import Batch, Piece, batches
from .proof import Goals, Proofs, prove, usual_budget
from .survey import Survey, survey

# A proof is attempted if it could take at least this share off a piece's extent.
WORTHWHILE = 0.08


def shape(pieces: Iterable[Piece], max_cells: int) -> None:
    for batch in batches(pieces):
        goals = _plan(batch, survey(batch))
        for piece in batch.pieces:
            piece.shaped_at = piece.upper - piece.lower
        if len(goals.piece):
            proofs = prove(batch, goals, max_cells)
            for goal, number in enumerate(goals.piece.tolist()):
                take_in(batch.pieces[number], goals, proofs, goal)
        for piece in batch.pieces if batch.family.is_formula else ():
            _add_envelope(piece)


def _add_envelope(piece: Piece) -> None:
    """The hull of a product is known, so it need not be found cut by cut."""
    implicit = piece.cover.family.oracles[piece.cover.member].implicit
    if isinstance(implicit.knowledge.formula, Product) and not piece.is_empty:
        for sign in FORBIDDEN_SIGNS[implicit.sense]:
            for cut in Product.envelope(piece.lower, piece.upper, sign):
                piece.restrict(*cut)


def multipliers(heights: Array, floor: Array, violations: Array) -> Array:
    """The least multipliers that explain, by its violation, every sample above the floor."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ratios = np.where(violations > 0, (heights - floor[..., None]) / violations, 0.0)
    return np.clip(ratios.max(axis=-1), 0.0, 1e100)


def snapped_multipliers(
    batch: Batch, piece: Array, direction: Array, sign: Array, guess: Array
) -> Array:
    """The guessed multipliers, moved to where an axis of known slope drops out of the bound."""
    family = batch.family
    if family.uses_corners:
        return guess
    owner = batch.owner[piece]
    steepest = np.maximum(-family.slope_low, family.slope_high)[:, owner]
    moving = (batch.upper > batch.lower)[:, piece] & (steepest > 0)
    least = (np.abs(direction) * moving / np.where(moving, steepest, 1.0)).max(axis=0)
    guess = np.where(guess < 1.1 * least, np.maximum(least, 1e-100), guess)
    if family.has_result:
        exact = -sign * direction[-1]
        guess = np.where(exact > 0, exact, guess)
    return np.where(guess > 0, guess, 1.0)


def _plan(batch: Batch, found: Survey) -> Goals:
    family, count = batch.family, len(batch.pieces)
    lower, upper = batch.lower.T, batch.upper.T
    axes = np.broadcast_to(np.eye(family.axes), (count, family.axes, family.axes))
    normal = _slab_normals(found, lower, upper)[:, None]
    # By piece, direction and axis. The last direction, zero, asks whether the piece is empty.
    directions = np.concatenate([axes, -axes, normal, -normal, 0 * normal], axis=1)
    heights = directions @ found.points.transpose(0, 2, 1)
    box = directions.transpose(2, 0, 1), batch.lower[..., None], batch.upper[..., None]
    top = top_height(*box)
    extent = top + top_height(-box[0], *box[1:])
    outermost = np.where(np.isnan(found.values[:, None]), -np.inf, heights).argmax(axis=2)
    sign = np.sign(np.take_along_axis(found.values, outermost, axis=1))
    forbidden = ((sign > 0) & family.forbids_positive[batch.owner, None]) | (
        (sign < 0) & family.forbids_negative[batch.owner, None]
    )
    violations = sign[..., None] * found.values[:, None]
    floor = np.where(violations <= 0, heights, -np.inf).max(axis=2)
    has_sample = floor > -np.inf
    wanted = forbidden & has_sample & (top - floor > WORTHWHILE * extent)
    # A piece with a point within tolerance stays: that point may be the answer.
    least = np.where(np.isnan(violations[:, -1]), np.inf, violations[:, -1]).min(axis=1)
    wanted[:, -1] = forbidden[:, -1] & (least > family.tolerance[batch.owner])
    piece, which = np.nonzero(wanted)
    asks_empty = which == directions.shape[1] - 1
    is_root = (found.values == 0)[piece]
    heights, top, extent = heights[piece, which], top[piece, which], extent[piece, which]
    floor = np.where(asks_empty, -1.0, floor[piece, which])
    direction, sign = directions[piece, which].T, sign[piece, which]
    multiplier = multipliers(heights, floor, violations[piece, which])
    multiplier = snapped_multipliers(batch, piece, direction, sign, multiplier)
    # Aim at a margin in proportion to the spread of the roots, which no bound can get under.
    spread = floor - np.where(is_root, heights, floor[:, None]).min(axis=1)
    is_slab = which >= 2 * family.axes
    margin = np.maximum(np.where(is_slab, 0.2, 0.03) * spread, 4e-3 * extent)
    margin = np.maximum(margin, 0.05 * multiplier * family.tolerance[batch.owner[piece]])
    tight = np.where(asks_empty, 0.5, np.minimum(margin / (top - floor), 0.5))
    effort = np.array([p.effort for p in batch.pieces])[piece]
    budget = usual_budget(family) * np.sqrt(effort) * np.where(is_slab, 2.0, 1.0)
    return Goals(
        piece, direction, sign, multiplier, floor, top, tight, np.minimum(4 * tight, 0.5), budget
    )


def _slab_normals(found: Survey, lower: Array, upper: Array) -> Array:
    """The normal of the plane that fits each piece's roots best; zero where none is of use."""
    width = upper - lower
    moving = width > 1e-9 * np.maximum(np.abs(lower), np.abs(upper))
    moving &= found.effect > 1e-4 * found.effect.max(axis=1, keepdims=True)
    per_unit = moving / np.where(moving, width, 1.0)
    is_root = (found.values == 0)[..., None]
    count = is_root.sum(axis=1)
    unit = (found.points - lower[:, None]) * per_unit[:, None] * is_root
    centred = (unit - (unit.sum(axis=1) / np.maximum(count, 1))[:, None]) * is_root
    scatter = centred.transpose(0, 2, 1) @ centred + 1e6 * ~moving[..., None] * np.eye(len(lower.T))
    normal = np.linalg.eigh(scatter)[1][..., 0]
    is_oblique = (np.abs(normal) > 1e-7).sum(axis=1, keepdims=True) > 1
    return normal * per_unit * (is_oblique & (count >= 2))


def take_in(piece: Piece, goals: Goals, proofs: Proofs, goal: int) -> None:
    """Give the piece what one proof has shown."""
    direction, bound = goals.direction[:, goal], proofs.bound[goal]
    if proofs.was_refuted[goal]:
        piece.remember(proofs.witness[:, goal])
    if bound == -np.inf or piece.is_empty:
        piece.is_empty = True
    elif direction.any():
        piece.restrict(direction, bound)
    else:
        piece.lower = np.maximum(piece.lower, proofs.lower[:, goal])
        piece.upper = np.minimum(piece.upper, proofs.upper[:, goal])
        piece.is_empty = bool(np.any(piece.lower > piece.upper))
