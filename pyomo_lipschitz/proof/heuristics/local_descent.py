"""Points near the relaxation's solution: that solution itself, and a descent from it."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ...functions.enclosure.cost_policy import CHEAP
from ...rows import Array
from ...run.backoff import Backoff
from ...run.node.node import Node
from ...run.roles import Heuristic, RelaxationSolution
from ...run.run import Run
from ...search.local.descent import Descent
from ...tolerances import POLISHED

# A polished point needs no descent if it is within this share of the allowed gap from the bound.
NEAR_BOUND = 0.01
# The longest pauses between descents: from a master's point or at the root, and in the tree.
ROOT_PAUSE, TREE_PAUSE = 7, 255


class RelaxedPoint(Heuristic):
    """The relaxation's solution, with its results recomputed, if that needs no polish."""

    name = "relaxed point"

    def propose(self, node: Node, relaxed: RelaxationSolution | None) -> Iterator[Array]:
        assert relaxed is not None
        candidate = self.run.verifier.verify(relaxed.point)
        if candidate and candidate.residual_share <= POLISHED:
            yield relaxed.point


class LocalDescent(Heuristic):
    name = "local descent"

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._at_root, self._in_tree = Backoff(ROOT_PAUSE), Backoff(TREE_PAUSE)
        self._tried: set[bytes] = set()
        self._next_descent_at = 0.0

    @cached_property
    def descent(self) -> Descent:
        return Descent(self.run)

    def is_due(self, node: Node, relaxed: RelaxationSolution | None) -> bool:
        rounds = not self.run.black_boxes
        return relaxed is not None and (relaxed.is_integral or rounds)

    def propose(self, node: Node, relaxed: RelaxationSolution | None) -> Iterator[Array]:
        assert relaxed is not None
        run, before = self.run, self.run.cutoff
        rough = run.verifier.verify(relaxed.point)
        if rough and rough is run.incumbent and self._meets_bound(node):
            return
        in_tree = node.depth > 0 and not relaxed.is_from_master and not relaxed.chosen
        backoff = self._in_tree if in_tree else self._at_root
        choice = np.rint(relaxed.point[run.problem.integer]).tobytes()
        is_new = (
            relaxed.is_integral
            and choice not in self._tried
            and (not in_tree or run.incumbent is None)
        )
        is_better = rough is not None and (rough is run.incumbent or rough.objective < run.cutoff)
        # A descent seldom beats an incumbent that even a first-order repair does not.
        is_futile = run.incumbent and relaxed.piece_violations and not relaxed.is_promising
        is_turn = not is_futile and backoff.is_due()
        if is_turn or is_new or is_better or run.evaluator.asked > self._next_descent_at:
            self._tried.add(choice)
            spent = run.evaluator.asked
            yield from self.polish(
                node, relaxed.point, _span(node, relaxed) if run.incumbent else None
            )
            backoff.report(run.objective < before)
            shares = (family.policy.proof_per_descent for family in run.families)
            factor = min(shares, default=CHEAP.proof_per_descent)
            self._next_descent_at = run.evaluator.asked + factor * (run.evaluator.asked - spent)
        yield from self._after_descent(node, relaxed)

    def _after_descent(self, node: Node, relaxed: RelaxationSolution) -> Iterator[Array]:
        return iter(())

    def polish(self, node: Node, point: Array, span: Array | None = None) -> Iterator[Array]:
        run = self.run
        rough = run.verifier.verify(point)
        try:
            found = self.descent.descend(node, point, span)
        except BaseException:
            # A limit must not cost a point that was verified already.
            if rough:
                yield point
            raise
        if found is not None:
            yield found
        # A rough point may be better than any exact one. It counts where the gap needs it.
        if rough and rough.objective < run.cutoff and not run.closes(node.bound):
            yield point

    def _meets_bound(self, node: Node) -> bool:
        """Whether a descent could gain next to nothing."""
        run = self.run
        share = NEAR_BOUND if run.terms or run.black_boxes else 1.0
        return run.objective - node.bound <= share * run.allowed_gap(run.objective)


class Repair(Heuristic):
    """Among many blocks, a master's point violates only a few of them."""

    name = LocalDescent.name

    @cached_property
    def descent(self) -> Descent:
        return Descent(self.run)

    def is_due(self, node: Node, relaxed: RelaxationSolution | None) -> bool:
        return relaxed is not None and relaxed.is_integral

    def propose(self, node: Node, relaxed: RelaxationSolution | None) -> Iterator[Array]:
        assert relaxed is not None
        return self.improve(node, relaxed.point)

    def improve(self, node: Node, point: Array) -> Iterator[Array]:
        """For a point that is nearly right: repair it, and descend only if the gap needs that."""
        run, found = self.run, self.descent.repair(node, point)
        if found is not None:
            yield found
            # The relaxation's objective is as much as a descent from there can hope for.
            value, hope = run.given.objective(found), run.given.objective(point)
            if run.closes(node.bound) or value - hope < NEAR_BOUND * run.allowed_gap(value):
                return
        if (found := self.descent.descend(node, point)) is not None:
            yield found


def _span(node: Node, relaxed: RelaxationSolution) -> Array:
    span = node.upper - node.lower
    for box, piece in relaxed.chosen.items():
        span[box.columns] = np.minimum(span[box.columns], piece.upper - piece.lower)
    return span
