"""The heuristics of a run without a proof, lent to a proof that is taking long.

So declaring something of a function does not end in a worse point than declaring nothing.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

from ..functions.enclosure.difficulty import difficulties
from ..proof.presolve.call_setup import MANY_CALLS
from ..rows import Array
from ..run.node.node import Node
from ..run.roles import Heuristic, RelaxationSolution
from ..run.run import Run
from ..search.local import option_descents
from ..search.surrogate.trust_region_search import FRUITLESS_RESTARTS, SurrogateSearch
from .alternation import alternate
from .estimated_search import EstimatedSearch
from .routes import distinct_calls, why_dear, why_no_cells

# A proof takes long from so many iterations or evaluations on.
MANY_ITERATIONS, MANY_EVALUATIONS = 20, 5000


class DesignPoints(Heuristic):
    name = "design points"

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._root: Node | None = None
        self._iterations, self._has_run, self._has_searched = 0, False, False

    def is_due(self, node: Node, relaxed: RelaxationSolution | None) -> bool:
        run, self._root = self.run, self._root or node.copy()
        self._iterations += 1
        if not run.given.implicits or why_dear(run) or run.closes(node.bound):
            return False
        is_long = self._iterations > MANY_ITERATIONS and not self._has_run
        return not self._has_searched and (is_long or self._needs_search())

    def _needs_search(self) -> bool:
        """With many weakly declared calls, even the first relaxation can take very long."""
        has_many = len(distinct_calls(self.run, self._weak)) >= MANY_CALLS
        return has_many or self.run.evaluator.asked > MANY_EVALUATIONS

    @cached_property
    def _weak(self) -> list[int]:
        return _weakly_declared(self.run)

    def propose(self, node: Node, relaxed: RelaxationSolution | None) -> Iterator[Array]:
        run, root, weak = self.run, self._root or node, self._weak
        self._has_run, self._has_searched = True, self._needs_search()
        alternate(run, root, weak)
        if weak and self._has_searched:
            if why_no_cells(run, root, weak):
                yield from SurrogateSearch(run).points(FRUITLESS_RESTARTS, insists=False)
            else:
                with run.statistics.as_one(self.name):
                    EstimatedSearch(run, weak, lambda _: None).run()
        yield from option_descents.option_descents(run, root, run.evaluator.asked)


def _weakly_declared(run: Run) -> list[int]:
    """The black boxes that are only monotone, or whose constants promise a slow proof."""
    slow = {f.members[n].account.source for f in run.families for n in difficulties(f)}
    found = []
    for number, implicit in enumerate(run.given.implicits):
        known = implicit.knowledge
        bounds = known.constants, known.max_norm, known.local, known.curvature, known.derived
        if all(bound is None for bound in bounds) or run.accounts[number].source in slow:
            found.append(number)
    return found
