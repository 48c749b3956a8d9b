"""A descent, after which MILPs on its tangents choose the integers anew.

This is outer approximation used as a heuristic: each MILP has only the tangents at the last point.
"""

from __future__ import annotations

from collections.abc import Iterator

from ...rows import Array
from ...run.backoff import Backoff
from ...run.node.node import Node
from ...run.roles import RelaxationSolution
from ...run.run import Run
from ...subsolvers.highs import POINT_HEURISTICS, HighsSubsolver
from ...subsolvers.milp import Accuracy
from .local_descent import LocalDescent

# Linearized MILPs are solved roughly. A call tries so many, or until so many misses.
ROUGHLY = Accuracy(rel_gap=0.05, node_limit=20)
# If that finds no first point, any will do: the objective is dropped, and more nodes are allowed.
DOGGEDLY = Accuracy(rel_gap=0.9, node_limit=1000)
MOST_INTEGER_CHOICES, MOST_MISSES = 15, 3


class OtherIntegers(LocalDescent):
    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._other_integers = Backoff()

    def _after_descent(self, node: Node, relaxed: RelaxationSolution) -> Iterator[Array]:
        run = self.run
        if relaxed.is_from_master and not run.closes(node.bound) and self._other_integers.is_due():
            before = run.cutoff
            yield from self.try_other_integers(node)
            self._other_integers.report(run.objective < before)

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
            found = solver.guess(milp, accuracy).point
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
