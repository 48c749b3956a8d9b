"""Evaluate the functions at a point of the relaxation, and see which violations matter."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from ...rows import Array
from ...run.node.node import Node
from ...run.node.pieces import Piece, batches
from ...run.roles import RelaxationSolution, Violation
from ...run.run import Run
from ...run.terms.group import Terms
from ...search.local.steps import Steps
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

    def inspect(self, node: Node, relaxed: RelaxationSolution) -> None:
        """Fill in the solution's residual and its violated pieces."""
        run, violations = self._run, {}
        sizes = [found[found < np.inf] for found in relaxed.term_violations.values()]
        for batch in batches(relaxed.chosen.values()):
            family, owner = batch.family, batch.owner
            points = family.snap(
                owner, relaxed.point[family.columns[:, owner]], batch.lower, batch.upper
            )
            values = family.evaluate(owner, points)
            sizes.append(family.violation(owner, values))
            allowed = TOLERANCE_SHARE * run.tolerances(family, owner, points)
            span = (family.steepness[:, owner] * (batch.upper - batch.lower)).sum(axis=0)
            shares = np.abs(values) / (span + 1e-300)
            for k in np.flatnonzero(~(sizes[-1] <= allowed)):
                violations[batch.pieces[k]] = Violation(points[:, k], values[k], shares[k])
        relaxed.residual = float(np.fmax.reduce(np.concatenate([[0.0], *sizes])))
        if violations and self._steps is not None:
            self._price(self._steps, node, relaxed, violations)
            gap = run.cutoff - run.problem.objective(relaxed.point)
            chosen = worth_cutting(violations, gap, relaxed.stalls)
            relaxed.piece_violations = {piece: violations[piece] for piece in chosen}
            _note_demand(relaxed, violations)

    def _price(
        self,
        steps: Steps,
        node: Node,
        relaxed: RelaxationSolution,
        violations: Mapping[Piece, Violation],
    ) -> None:
        forecast = steps.forecast(node, relaxed.point, *common_box(node, relaxed.chosen.values()))
        relaxed.is_promising = forecast.objective < self._run.cutoff
        for piece, found in violations.items():
            row, entries = steps.linearizer.place(piece.box.family, piece.box.member)
            found.cost, found.normal = forecast.costs[row], forecast.normals[entries]


def _note_demand(relaxed: RelaxationSolution, violations: Mapping[Piece, Violation]) -> None:
    """Tell each piece whether, and on which side, a closer fit would raise the bound."""
    least = IDLE * max(found.cost for found in violations.values())
    for piece in relaxed.chosen.values():
        found = violations.get(piece)
        matters = found is not None and found.cost >= least
        piece.notes.is_idle = not matters and piece not in relaxed.piece_violations
        if found is not None and matters:
            piece.notes.side = np.nan_to_num(np.sign(found.value))
