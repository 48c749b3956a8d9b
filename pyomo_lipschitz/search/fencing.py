"""Fence pieces in by what the rest of the master leaves of them.

That is often a thin sliver of a piece's box. A proof need not look outside it, and a master with
smaller or fewer pieces has less to branch on.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..problem import Array
from ..relaxation.formulation import formulate
from ..relaxation.pieces import Cover, Piece
from ..subsolvers.milp import Verdict
from .state import State


def fence(state: State, covers: Sequence[Cover], pieces: Sequence[Piece], oblique: bool) -> float:
    """Bound along the axes, and if `oblique` along each sliver too. Returns the mean gain."""
    gain = 0.0
    master = formulate(state.linear_part(), covers)
    state.lp.load_lp(state.below_cutoff(master.milp))
    for piece in pieces:
        first = master.selectors.get(piece.cover)
        selector = None if first is None else first + master.pieces[piece.cover].index(piece)
        with state.lp.chosen(selector):
            gain += _fence_piece(state, piece, oblique)
    return gain / len(pieces)


def _fence_piece(state: State, piece: Piece, oblique: bool) -> float:
    moving = piece.upper > piece.lower
    width = (piece.upper - piece.lower)[moving]
    axes = np.eye(len(moving))[moving]
    corners = _bound_along(state, piece, axes / width[:, None])
    if oblique and len(corners) > len(axes) > 1 and not piece.is_empty:
        unit = (np.array(corners) - piece.lower)[:, moving] / width
        principal = np.linalg.svd(unit - unit.mean(axis=0))[2]
        _bound_along(state, piece, (principal / width) @ axes)
    left = ((piece.upper - piece.lower)[moving] / width).min(initial=1.0)
    return 1.0 if piece.is_empty else 1.0 - left


def _bound_along(state: State, piece: Piece, directions: Array) -> list[Array]:
    """Restrict the piece both ways along each direction. Returns the LPs' points."""
    columns, points = piece.cover.columns, []
    for direction in (*directions, *-directions):
        solution = state.lp.lowest(columns, -direction)
        piece.is_empty |= solution.verdict is Verdict.INFEASIBLE
        if piece.is_empty:
            break
        if solution.point is not None:
            piece.restrict(direction, 1e-5 - solution.bound)
            points.append(solution.point[columns])
    return points
