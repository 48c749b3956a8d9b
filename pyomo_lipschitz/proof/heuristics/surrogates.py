"""The search without constants, run first where a proof may not come to its end."""

from __future__ import annotations

from collections.abc import Iterator

from ...functions.enclosure.difficulty import difficulties
from ...rows import Array
from ...run.node.node import Node
from ...run.roles import Heuristic, RelaxationSolution
from ...search.surrogate.trust_region_search import FRUITLESS_RESTARTS, SurrogateSearch
from .local_descent import LocalDescent

# Around more functions than this, the search's MILPs are slow, and descents find better points.
MOST_FUNCTIONS = 12


class Surrogates(Heuristic):
    name = "surrogate search"

    def is_due(self, node: Node, relaxed: RelaxationSolution | None) -> bool:
        run = self.run
        if relaxed is not None or not run.given.implicits:
            return False
        if run.evaluator.is_budget_tight:
            return len({account.source for account in run.accounts.values()}) <= MOST_FUNCTIONS
        is_slow = any(family.may_fail or difficulties(family) for family in run.families)
        is_small = len(run.given.implicits) <= MOST_FUNCTIONS
        return is_slow and is_small and run.settings.strategy == "hull"

    def propose(self, node: Node, relaxed: RelaxationSolution | None) -> Iterator[Array]:
        run = self.run
        # Restarts only pay where the budget is unlikely to buy a proof. With curvature it may.
        is_rough = any(family.curvature is None for family in run.families)
        restarts = FRUITLESS_RESTARTS if is_rough and run.evaluator.is_budget_tight else 0
        fast = [account.source for account in run.accounts.values() if not account.source.remembers]
        search = SurrogateSearch(run)
        yield from search.points(restarts, insists=False)
        # The search needs their answers remembered, which would only slow the proof down.
        for source in fast:
            source.remembers = False
        if search.best is not None:
            yield from LocalDescent(run).polish(node, search.best.point)
