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
from ...subsolvers.highs import POINT_HEURISTICS, HighsSubsolver
from ...subsolvers.milp import Accuracy
from ...tolerances import POLISHED

# A polished point needs no descent if it is within this share of the allowed gap from the bound.
NEAR_BOUND = 0.01
# The longest pauses between descents: at the root, after a promising forecast, and in the tree.
ROOT_PAUSE, PROMISING_PAUSE, TREE_PAUSE = 7, 3, 255
# Linearized MILPs are solved roughly. A call tries so many, or until so many misses.
ROUGHLY = Accuracy(rel_gap=0.05, node_limit=20)
# If that finds no first point, any will do: the objective is dropped, and more nodes are allowed.
DOGGEDLY = Accuracy(rel_gap=0.9, node_limit=1000)
MOST_INTEGER_CHOICES, MOST_MISSES = 15, 3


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
        self._at_root, self._if_promising = Backoff(ROOT_PAUSE), Backoff(PROMISING_PAUSE)
        self._in_tree, self._other_integers = Backoff(TREE_PAUSE), Backoff()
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
        backoff = self._if_promising if relaxed.is_promising else self._at_root
        backoff = self._in_tree if in_tree else backoff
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

    def try_other_integers(self, node: Node) -> Iterator[Array]:
        yield from self._choose_integers(node, ROUGHLY)
        if self.run.incumbent is None:
            yield from self._choose_integers(node, DOGGEDLY)

    def _choose_integers(self, node: Node, accuracy: Accuracy) -> Iterator[Array]:
        """Let linearized MILPs choose the integers anew, while that leads somewhere."""
        run, descent, integer = self.run, self.descent, self.run.problem.integer
        point = descent.steps.own(run.incumbent.point) if run.incumbent else descent.last
        if point is None or not descent.steps.linearizer.count:
            return
        # A failed descent may have been trapped, so its integers get another chance from afar.
        tried, misses = {point[integer].tobytes()} if run.incumbent else set(), 0
        solver = HighsSubsolver(run.clock, None, POINT_HEURISTICS)
        while (
            misses < MOST_MISSES
            and len(tried) <= MOST_INTEGER_CHOICES
            and not run.closes(node.bound)
        ):
            tangents = descent.steps.linearizer.at(
                descent.steps.focus(node, point), moves_integers=True
            )
            accuracy = ROUGHLY if run.incumbent else accuracy
            milp = descent.steps.integer_problem(node, tangents, minimises=accuracy is ROUGHLY)
            found = solver.guess(milp, accuracy)
            if found is None:
                return
            point = descent.steps.own(found)
            if run.problem.objective(point) >= run.cutoff or point[integer].tobytes() in tried:
                return
            tried.add(point[integer].tobytes())
            violation, objective = descent.last_violation, run.objective
            if (found := descent.descend(node, point)) is not None:
                yield found
            is_stuck = descent.last_violation > 0.9 * violation
            misses = 0 if run.objective < objective else misses + is_stuck
            assert descent.last is not None
            point = descent.last

    def _meets_bound(self, node: Node) -> bool:
        """Whether a descent could gain next to nothing."""
        run = self.run
        share = NEAR_BOUND if run.terms or run.black_boxes else 1.0
        return run.objective - node.bound <= share * run.allowed_gap(run.objective)


class OtherIntegers(LocalDescent):
    """After a descent from a master's point, MILPs on its tangents choose the integers anew."""

    def _after_descent(self, node: Node, relaxed: RelaxationSolution) -> Iterator[Array]:
        run = self.run
        if relaxed.is_from_master and not run.closes(node.bound) and self._other_integers.is_due():
            before = run.cutoff
            yield from self.try_other_integers(node)
            self._other_integers.report(run.objective < before)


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
