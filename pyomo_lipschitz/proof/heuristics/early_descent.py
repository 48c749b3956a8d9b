"""A descent from the linear part's solution, before a relaxation uses up a tight budget."""

from __future__ import annotations

from collections.abc import Iterator

from ...rows import Array
from ...run.node.node import Node
from ...run.roles import Heuristic, RelaxationSolution
from ...subsolvers.highs import HighsSubsolver
from .other_integers import ROUGHLY, OtherIntegers


class EarlyDescent(Heuristic):
    name = "local descent"

    def is_due(self, node: Node, relaxed: RelaxationSolution | None) -> bool:
        return relaxed is None and self.run.evaluator.is_budget_tight and self.run.incumbent is None

    def propose(self, node: Node, relaxed: RelaxationSolution | None) -> Iterator[Array]:
        run, local = self.run, OtherIntegers(self.run)
        start = HighsSubsolver(run.clock).guess(run.milp(node.lower, node.upper), ROUGHLY).point
        if start is None:
            return
        yield from local.polish(node, local.descent.steps.own(start))
        if run.problem.integer.any():
            yield from local.try_other_integers(node)
