"""Change a point's integers by MILPs on its tangents, each followed by a descent.

Such a MILP has none of a master's binaries for parts, and is exact near the point. Its objective is
the distance from the point, under a cutoff, as in Fischetti and Monaci, "Proximity search for 0-1
mixed-integer convex programming", Journal of Heuristics 20 (2014).
"""

from __future__ import annotations

from collections.abc import Callable, Generator
from dataclasses import dataclass, replace

import numpy as np

from ...rows import Array
from ...run.backoff import Backoff
from ...run.node.node import Node
from ...run.run import Run
from ...subsolvers.highs import HighsSubsolver
from ...subsolvers.milp import Accuracy, Milp, Solution, Verdict
from .descent import Descent

# From a solution, the objective itself gets a short dive first, which can reach much further.
DIVE = Accuracy(rel_gap=0.9, node_limit=50, is_guess=True)
NEARBY = replace(DIVE, node_limit=1000)
# Elastic tangents always allow a point, so a few nodes do.
ELASTIC = replace(DIVE, node_limit=20)
# What it costs to change an integer, in objective ranges.
FLIP_COST = 1e-3
# Failed descents are followed up while each leaves less than this share of the violation.
PROGRESS = 0.7


@dataclass
class End:
    """Where a descent ended, the multipliers there, and the solution if it found one."""

    point: Array
    violation: float
    prices: Array
    solution: Array | None


def flips(run: Run, milp: Milp, centre: Array) -> Array:
    """The costs that count the binaries which differ from the centre's, less a constant."""
    cost, count = np.zeros(len(milp.cost)), len(centre)
    cost[:count] = run.problem.integer * np.where(centre > milp.lower[:count], -1.0, 1.0)
    return cost


def search_by_highs(run: Run, milp: Milp, accuracy: Accuracy) -> Solution:
    solution = HighsSubsolver(run.clock).solve(milp, accuracy)
    if solution.verdict is Verdict.INTERRUPTED:
        raise KeyboardInterrupt
    return solution


class IntegerSteps:
    def __init__(self, run: Run) -> None:
        self._run, self._descent, self._backoff = run, Descent(run), Backoff()
        self.linearizer = self._descent.steps.linearizer
        # Far from any solution the tangents contradict each other. So at first they may give way.
        self._is_elastic = True

    def descend(self, node: Node, point: Array) -> End:
        descent = self._descent
        solution = descent.descend(node, point)
        assert descent.last is not None
        prices = descent.steps.prices(descent.last)
        return End(descent.last, descent.last_violation, prices, solution)

    def follow(
        self, node: Node, end: End, target: Callable[[], float]
    ) -> Generator[Array, None, End]:
        """Go on from the last descent, while that gives a better solution or a nearer miss.

        It yields the solutions, and `target` gives the objective that the next one has to beat.
        """
        run, miss = self._run, None
        while True:
            if end.solution is not None:
                before, miss, self._is_elastic = run.cutoff, None, False
                yield end.solution
                if not run.objective < before or run.closes(run.bound):
                    return end
            elif miss and not end.violation < PROGRESS * miss.violation:
                end = miss = min(miss, end, key=lambda some: some.violation)
                if not self._is_elastic:
                    return end
                self._is_elastic = False
            else:
                miss = end
            if (point := self._step(node, end, target())) is None:
                return end
            end = self.descend(node, point)

    def _step(self, node: Node, end: End, target: float) -> Array | None:
        run, steps = self._run, self._descent.steps
        tangents = self.linearizer.at(end.point)
        if self._is_elastic and run.incumbent is None:
            milp = steps.integer_problem(node, tangents, minimises=True)
            if (point := search_by_highs(run, milp, ELASTIC).point) is not None:
                return point
        self._is_elastic = False
        milp = steps.integer_problem(node, tangents, minimises=False)
        # Near a solution, elastic tangents would leave the subsolver nothing to propagate.
        milp.upper[steps.slacks] = 0.0
        distance = milp.cost + FLIP_COST * steps.objective_range * flips(run, milp, end.point)
        objective = np.pad(run.problem.cost, (0, len(distance) - len(end.point)))
        milp = replace(milp, cost=objective).with_cutoff(run.without_offset(target))
        point = None if end.solution is None else search_by_highs(run, milp, DIVE).point
        if point is None and self._backoff.is_due():
            cost = distance + objective * (run.incumbent is not None)
            solution = search_by_highs(run, replace(milp, cost=cost), NEARBY)
            self._backoff.report(solution.point is not None or not solution.is_cut_short)
            point = solution.point
        return point
