"""A descent from the linear part's solution, before a relaxation uses up a tight budget."""

from __future__ import annotations

from collections.abc import Iterator

from ..node.node import Node
from ..node.roles import Heuristic, Visit
from ..rows import Array
from ..subsolvers.highs import HighsSubsolver
from .local_search import ROUGHLY, LocalSearch


class EarlyDescent(Heuristic):
    name = "local search"

    def is_due(self, node: Node, visit: Visit | None) -> bool:
        return visit is None and self.run.is_budget_tight() and self.run.incumbent is None

    def propose(self, node: Node, visit: Visit | None) -> Iterator[Array]:
        run, search = self.run, LocalSearch(self.run)
        start = HighsSubsolver(run.clock).guess(run.milp(node.lower, node.upper), ROUGHLY)
        if start is None:
            return
        yield from search.polish(node, search.descent.steps.own(start))
        if run.problem.integer.any():
            yield from search.try_other_integers(node)
