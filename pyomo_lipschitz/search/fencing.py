"""Before a costly proof, fence a piece in by what the rest of the master leaves of it.

That is often a thin sliver of the piece's box, and the proof need not look outside it.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..problem import Array
from ..relaxation.formulation import formulate
from ..relaxation.pieces import Cover, Piece
from ..subsolvers.milp import Verdict
from .state import State


def fence(state: State, covers: Sequence[Cover], pieces: Sequence[Piece]) -> None:
    master = formulate(state.linear_part(), covers)
    state.lp.load_lp(state.below_cutoff(master.milp))
    for piece in pieces:
        first = master.selectors.get(piece.cover)
        selector = None if first is None else first + master.pieces[piece.cover].index(piece)
        with state.lp.chosen(selector):
            _fence_piece(state, piece)


def _fence_piece(state: State, piece: Piece) -> None:
    moving = piece.upper > piece.lower
    width = (piece.upper - piece.lower)[moving]
    axes = np.eye(len(moving))[moving]
    corners = _bound_along(state, piece, axes / width[:, None])
    if len(corners) > len(axes) > 1 and not piece.is_empty:
        unit = (np.array(corners) - piece.lower)[:, moving] / width
        principal = np.linalg.svd(unit - unit.mean(axis=0))[2]
        _bound_along(state, piece, (principal / width) @ axes)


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
