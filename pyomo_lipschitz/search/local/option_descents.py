"""Give each option of a choice its own descent.

In sum(use[k] * f(k, x)), what was learnt about one option says nothing of the others. So each is
chosen in turn, a MILP on the tangents sets the other integers, and a descent moves the rest. An
integer argument of a call is treated alike, with its two neighbours for options.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...rows import Array
from ...run.node.node import Node
from ...run.run import Run
from ...subsolvers.highs import HighsSubsolver
from .descent import Descent
from .integer_steps import DIVE

NAME = "option descents"
# With more options than this, masters choose among them better.
MOST_OPTIONS = 40
# The MILPs and descents for one option, while they gain.
MOST_STEPS = 3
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
    columns, end = options(run, node), run.evaluator.asked + most_evaluations
    if not columns or run.incumbent is None:
        return
    given, descent, before = run.given, Descent(run), np.inf
    counts = {c for i in given.implicits for c in i.arguments.tolist() if given.integer[c]}
    moves = [(column, step) for column in sorted(counts - set(columns)) for step in (-1, 1)]
    while run.objective < before:
        before = run.objective - LEAST_GAIN * run.allowed_gap(run.objective)
        if (found := descent.descend(node, run.incumbent.point, gives_up=False)) is not None:
            yield found
        for column, step in [*((column, 1) for column in columns), *moves[:MOST_OPTIONS]]:
            if run.evaluator.asked > end:
                return
            if (
                node.lower[column]
                <= (value := run.incumbent.point[column] + step)
                <= node.upper[column]
            ):
                chosen = replace(node.copy(), lower=node.lower.copy(), upper=node.upper.copy())
                chosen.lower[column] = chosen.upper[column] = value
                yield from _descents(run, descent, chosen, run.incumbent.point)


def _descents(run: Run, descent: Descent, node: Node, point: Array) -> Iterator[Array]:
    steps, solver, tried = descent.steps, HighsSubsolver(run.clock), set()
    for _ in range(MOST_STEPS):
        tangents = steps.linearizer.at(steps.focus(node, point), moves_integers=True)
        milp = steps.integer_problem(node, tangents, minimises=True)
        if (start := solver.guess(milp, replace(DIVE, rel_gap=0.01)).point) is None:
            return
        if (integers := steps.own(start)[run.problem.integer].tobytes()) in tried:
            return
        tried.add(integers)
        if (found := descent.descend(node, start, gives_up=False)) is not None:
            yield found
        assert descent.last is not None
        point = descent.last
