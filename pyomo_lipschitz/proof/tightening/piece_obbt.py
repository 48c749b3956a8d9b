"""Optimization-based bound tightening on pieces: what the rest of the relaxation leaves of each.

That is often a thin sliver of a piece's box, and a proof need not look outside it.
"""

from __future__ import annotations

from collections.abc import Generator, Iterator

import numpy as np

from ...rows import Array
from ...run.node.node import Node
from ...run.node.pieces import Piece
from ...run.node.reductions import Discard, Reduction, Trim
from ...run.roles import RelaxationSolution, Separator
from ...run.run import Run
from ...subsolvers.lp import Lp
from ...subsolvers.milp import Verdict
from ..relaxation.formulation import formulate

# An LP gets a certificate if it takes this share off a piece, and none is solved along an axis
# on which an earlier point is as near to the end.
LEAST_STEP = 0.02


class PieceObbt(Separator):
    """Before a costly proof: along the axes, and along the sliver's own directions."""

    name = "piece OBBT"

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._lp = Lp(run.clock)

    def is_due(self, node: Node, relaxed: RelaxationSolution) -> bool:
        return not self.run.is_mostly_linear and any(
            map(_has_costly_proof, relaxed.piece_violations)
        )

    def reduce(self, node: Node, relaxed: RelaxationSolution) -> Iterator[Reduction]:
        master, lp = formulate(self.run, node), self._lp
        lp.load(self.run.below_cutoff(master.milp))
        for piece in [*filter(_has_costly_proof, relaxed.piece_violations)]:
            first, moving = master.selectors.get(piece.box), piece.upper > piece.lower
            selector = None if first is None else first + master.pieces[piece.box].index(piece)
            if selector is not None:
                lp.set_bounds(selector, 1.0, 1.0)
            width, axes = (piece.upper - piece.lower)[moving], np.eye(len(moving))[moving]
            corners = yield from _bound_along(lp, piece, axes / width[:, None])
            if len(corners) > len(axes) > 1 and piece.is_live:
                unit = (np.array(corners) - piece.lower)[:, moving] / width
                principal = np.linalg.svd(unit - unit.mean(axis=0))[2]
                yield from _bound_along(lp, piece, (principal / width) @ axes)
            if selector is not None:
                lp.set_bounds(selector, 0.0, 1.0)


def _has_costly_proof(piece: Piece) -> bool:
    return piece.notes.effort >= piece.box.family.policy.effort_for_obbt and piece.is_live


def _bound_along(
    lp: Lp, piece: Piece, directions: Array
) -> Generator[Reduction, None, list[Array]]:
    """Trim the piece both ways along each direction. Returns the LPs' points."""
    columns = piece.box.columns
    points: list[Array] = []
    for direction in (*directions, *-directions):
        if not piece.is_live:
            break
        useful = np.minimum(direction * piece.lower, direction * piece.upper).sum() + LEAST_STEP
        if any(direction.dot(point) <= useful for point in points):
            continue
        solution = lp.lowest(columns, direction, useful)
        if solution.verdict is Verdict.INFEASIBLE:
            yield Discard(piece, by_function=False)
        elif solution.point is not None:
            points.append(solution.point[columns])
            if solution.bound > useful:
                yield Trim(piece, -direction, -solution.bound, by_function=False)
    return points
