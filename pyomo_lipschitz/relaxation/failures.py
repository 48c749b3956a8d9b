"""Close in on a point at which the function fails, and give up the part that stays in doubt."""

from __future__ import annotations

import numpy as np

from ..problem import Array
from .pieces import Batch, Piece
from .shaping import shape
from .survey import survey

# A piece is given up at this share of the domain: if all its samples fail, if none of them is a
# solution, and if some are.
ALL_FAIL, NO_SOLUTION, SOME_SOLUTION = 0.13, 0.04, 2e-4


def isolate_failure(piece: Piece, point: Array, max_cells: int) -> bool:
    """Halve the piece until the point is excluded or given up. Returns whether it was given up."""
    family, member = piece.cover.family, piece.cover.member
    domain = (family.upper - family.lower + 1e-200)[: family.inputs, member]
    while True:
        share = (piece.upper - piece.lower)[: family.inputs] / domain
        values = survey(Batch(family, [piece])).values[0]
        has_solution = np.any(family.violation(np.full(len(values), member), values) <= 0)
        size = SOME_SOLUTION if has_solution else NO_SOLUTION
        if share.max() <= (ALL_FAIL if np.isnan(values).all() else size):
            piece.is_empty = True
            piece.cover.abandoned.append(piece)
            return True
        axis = int(share.argmax())
        children = piece.split(axis, (piece.lower[axis] + piece.upper[axis]) / 2)
        shape(children, max_cells)
        holders = [child for child in children if not child.is_empty and child.contains(point)]
        if not holders:
            return False
        piece = holders[0]
