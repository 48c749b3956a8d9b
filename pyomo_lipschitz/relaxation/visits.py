"""Evaluate the functions at a point of the relaxation, and see which violations matter."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from ..heuristics.steps import Steps
from ..node.node import Node
from ..node.pieces import Piece, batches
from ..node.roles import Violation, Visit
from ..node.run import Run
from ..rows import Array
from ..terms.base import Terms
from .priorities import worth_cutting

# A piece is idle if its violation costs less than this share of the costliest one.
IDLE = 0.02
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
            allowed = TOLERANCE_SHARE * run.tolerances(family, owner, points)
            span = (family.steepness[:, owner] * (batch.upper - batch.lower)).sum(axis=0)
            shares = np.abs(values) / (span + 1e-300)
            for k in np.flatnonzero(~(sizes[-1] <= allowed)):
                violations[batch.pieces[k]] = Violation(points[:, k], values[k], shares[k])
        visit.residual = float(np.fmax.reduce(np.concatenate([[0.0], *sizes])))
        if violations and self._steps is not None:
            self._price(self._steps, node, visit, violations)
            gap = run.cutoff - run.problem.objective(visit.point)
            chosen = worth_cutting(violations, gap, visit.stalls)
            visit.piece_violations = {piece: violations[piece] for piece in chosen}
            _note_demand(visit, violations)

    def _price(
        self, steps: Steps, node: Node, visit: Visit, violations: Mapping[Piece, Violation]
    ) -> None:
        forecast = steps.forecast(node, visit.point, *common_box(node, visit.chosen.values()))
        visit.is_promising = forecast.objective < self._run.cutoff
        for piece, found in violations.items():
            row, entries = steps.linearizer.place(piece.box.family, piece.box.member)
            found.cost, found.normal = forecast.costs[row], forecast.normals[entries]


def _note_demand(visit: Visit, violations: Mapping[Piece, Violation]) -> None:
    """Tell each piece whether, and on which side, a closer fit would raise the bound."""
    least = IDLE * max(found.cost for found in violations.values())
    for piece in visit.chosen.values():
        found = violations.get(piece)
        matters = found is not None and found.cost >= least
        piece.is_idle = not matters and piece not in visit.piece_violations
        if found is not None and matters:
            piece.side = np.nan_to_num(np.sign(found.value))
