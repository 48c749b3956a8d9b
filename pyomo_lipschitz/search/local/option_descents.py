"""Give each option of a choice its own descent.

In sum(use[k] * f(k, x)), what was learnt about one option says nothing of the others. So each is
chosen in turn, a MILP on the tangents sets the other integers, and a descent moves the rest. An
integer argument of a call is treated alike, with its two neighbours for options.
"""

from __future__ import annotations

from collections.abc import Generator, Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from ...rows import Array
from ...run.node.node import Node
from ...run.run import Run
from ...subsolvers.highs import HighsSubsolver
from ...subsolvers.milp import Accuracy
from .descent import Descent

NAME = "option descents"
# With more options than this, masters choose among them better.
MOST_OPTIONS = 40
# The MILPs and descents for one option, while they gain.
MOST_STEPS = 3
ROUGHLY = Accuracy(rel_gap=0.01, node_limit=50, is_guess=True)
# The options get another turn after a gain of this share of the allowed gap.
LEAST_GAIN = 0.1


def options(run: Run, node: Node) -> list[int]:
    """The free binaries of each row `sum = 1` in which some binary switches a call."""
    given, rows, count = run.given, run.given.rows, len(run.given.cost)
    is_binary = given.integer & (given.lower >= 0) & (given.upper <= 1)
    is_switch = np.isin(np.arange(count), [i.when for i in given.implicits if i.when is not None])
    is_choice = (np.abs(rows.lower) == 1) & (rows.lower == rows.upper) & (given.row_when < 0)
    is_choice &= rows.sums(~is_binary[rows.column] | (rows.value != rows.lower[rows.row])) == 0
    is_choice &= rows.sums(is_switch[rows.column]) > 0
    columns = np.unique(rows.column[is_choice[rows.row]])
    columns = columns[(node.lower < node.upper)[columns]]
    return columns.tolist() if len(columns) <= MOST_OPTIONS else []


def option_descents(run: Run, node: Node, most_evaluations: float) -> Iterator[Array]:
    """Around the incumbent, and again around each better one."""
    if not (columns := options(run, node)) or run.incumbent is None:
        return
    search, before = _OptionSearch(run, columns, most_evaluations), np.inf
    while run.objective < before:
        before = run.objective - LEAST_GAIN * run.allowed_gap(run.objective)
        for column in columns:
            yield from search.best_within(_with(node, [column], 1.0), run.incumbent.point)


def _with(node: Node, columns: list[int], values: Array | float) -> Node:
    fixed = replace(node.copy(), lower=node.lower.copy(), upper=node.upper.copy())
    fixed.lower[columns] = fixed.upper[columns] = values
    return fixed


class _OptionSearch:
    def __init__(self, run: Run, choices: list[int], most_evaluations: float) -> None:
        self._run, self._descent, self._solver = run, Descent(run), HighsSubsolver(run.clock)
        self._end, given = run.evaluator.asked + most_evaluations, run.given
        counts = {c for i in given.implicits for c in i.arguments.tolist() if given.integer[c]}
        self._counts = sorted(counts - set(choices))
        # By the values of all integers: the objective and the point at which their descent ended.
        self._ends: dict[bytes, tuple[float, Array]] = {}

    def best_within(self, node: Node, point: Array) -> Iterator[Array]:
        """The counts move by one for as long as that gains."""
        counts, point = self._counts, self._descent.steps.own(point)
        value, point = yield from self._descents(_with(node, counts, point[counts]), point)
        for place, step in product(range(len(counts)), (-1, 1)):
            while True:
                moved, column = point[counts], counts[place]
                moved[place] += step
                if not node.lower[column] <= moved[place] <= node.upper[column]:
                    break
                found = yield from self._descents(_with(node, counts, moved), point)
                if not found[0] < value:
                    break
                value, point = found

    def _descents(self, node: Node, point: Array) -> Generator[Array, None, tuple[float, Array]]:
        """Returns the best solution, or else the start."""
        run, descent, steps = self._run, self._descent, self._descent.steps
        best, tried = (np.inf, point), set[bytes]()
        while len(tried) < MOST_STEPS and run.evaluator.asked < self._end:
            tangents = steps.linearizer.at(steps.focus(node, point))
            milp = steps.integer_problem(node, tangents, minimises=True)
            if (start := self._solver.guess(milp, ROUGHLY).point) is None:
                break
            start = steps.own(start)
            if (key := start[run.problem.integer].tobytes()) in tried:
                break
            tried.add(key)
            if key not in self._ends:
                # Far from the tangents, the MILP's arguments are at their bounds.
                start[steps.arguments] = point[steps.arguments]
                found = descent.descend(node, self._within_rows(node, start), gives_up=False)
                assert descent.last is not None
                self._ends[key] = np.inf, descent.last
                if found is not None:
                    self._ends[key] = run.given.objective(found), steps.own(found)
                    yield found
            best, point = min(best, self._ends[key], key=lambda end: end[0]), self._ends[key][1]
        return best

    def _within_rows(self, node: Node, point: Array) -> Array:
        steps = self._descent.steps
        step = steps.step(
            steps.linearizer.without_functions(steps.focus(node, point)), np.inf, False
        )
        return point if step is None else step.point
