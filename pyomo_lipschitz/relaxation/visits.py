"""Evaluate the functions at a point of the relaxation, and see which violations matter."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..heuristics.steps import Steps
from ..node.node import Node
from ..node.pieces import Piece, batches
from ..node.roles import Violation, Visit
from ..node.run import Run
from ..rows import Array
from ..terms.base import Terms

# A piece's violation is left alone if it costs less than this share of the costliest one.
MINOR = 0.3
# First-order costs can mislead, so every so many stalled iterations all violations count.
FULL_ROUND_EVERY = 3
# A piece is violated beyond this share of the tolerance, so that its points can be verified.
TOLERANCE_SHARE = 0.5


def term_violations(run: Run, point: Array) -> dict[Terms, Array]:
    found = ((group, group.violations(point)) for group in run.terms)
    return {group: violations for group, violations in found if np.count_nonzero(violations)}


def common_box(node: Node, pieces: Iterable[Piece]) -> tuple[Array, Array]:
    """The node's bounds, narrowed to all these pieces."""
    lower, upper = node.lower.copy(), node.upper.copy()
    for batch in batches(pieces):
        columns = batch.family.columns[:, batch.owner]
        np.maximum.at(lower, columns, batch.lower)
        np.minimum.at(upper, columns, batch.upper)
    return lower, upper


class Inspector:
    def __init__(self, run: Run) -> None:
        self._run = run
        self._steps = Steps(run) if run.black_boxes else None

    def inspect(self, node: Node, visit: Visit) -> None:
        """Fill in the visit's residual and its violated pieces."""
        run, violations = self._run, {}
        sizes = [found[found < np.inf] for found in visit.term_violations.values()]
        for batch in batches(visit.chosen.values()):
            family, owner = batch.family, batch.owner
            points = family.snap(
                owner, visit.point[family.columns[:, owner]], batch.lower, batch.upper
            )
            values = family.evaluate(owner, points)
            sizes.append(family.violation(owner, values))
            for k in np.flatnonzero(
                ~(sizes[-1] <= TOLERANCE_SHARE * run.tolerances(family, owner, points))
            ):
                violations[batch.pieces[k]] = Violation(points[:, k], values[k])
        visit.residual = float(np.fmax.reduce(np.concatenate([[0.0], *sizes])))
        if not violations or self._steps is None:
            return
        objective, costs = self._steps.forecast(
            node, visit.point, *common_box(node, visit.chosen.values())
        )
        visit.is_promising = objective < run.cutoff
        cost = {piece: costs.get((piece.box.family, piece.box.member), 0.0) for piece in violations}
        is_full_round = visit.stalls % FULL_ROUND_EVERY == FULL_ROUND_EVERY - 1
        least = 0.0 if is_full_round else MINOR * max(cost.values())
        visit.piece_violations = {
            piece: found
            for piece, found in violations.items()
            if cost[piece] >= least or np.isnan(found.value)
        }
