"""The Lagrange multipliers at a solution, with its integers fixed.

They are the duals of the LP on the tangents there. A small box around the arguments keeps that LP
bounded, and takes up the little gradient that is left at an optimum between vertices.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..problem import Problem
from ..proof.presolve.plain_calls import call_numbers
from ..proof.presolve.preparation import Presolve
from ..rows import Array, Rows
from ..run.run import Resources, Run
from ..search.local.tangents import Linearizer
from ..subsolvers.lp import Lp
from ..subsolvers.milp import Milp

# As a share of each argument's range.
BOX = 1e-2


@dataclass
class Multipliers:
    """Each is the rise of the model's objective for each unit by which that side or bound rises."""

    rows: Array
    black_boxes: Array
    columns: Array


def multipliers(problem: Problem, point: Array, resources: Resources) -> Multipliers | None:
    """None if the tangents allow no point, or have no value."""
    with np.errstate(all="ignore"):
        run = Run(problem, resources)
        root = Presolve(run).for_tangents()
        linearizer = Linearizer(run)
        tangents = linearizer.at(point)
        level = linearizer.sums(tangents.slopes * point[linearizer.column]) - tangents.values
        if np.isnan(level).any():
            return None
        sides = (
            np.where(forbids & tangents.is_on, level, end)
            for forbids, end in (
                (linearizer.forbids_negative, -np.inf),
                (linearizer.forbids_positive, np.inf),
            )
        )
        is_on = (problem.row_when < 0) | (point[problem.row_when] > 0.5)
        own = Rows(linearizer.row, linearizer.column, tangents.slopes, next(sides), next(sides))
        rows = Rows.stack([problem.rows.select(is_on), own])
        lower, upper = (
            np.where(problem.integer, point, end) for end in (problem.lower, problem.upper)
        )
        moving = linearizer.arguments[~run.verifier.completion.is_defined[linearizer.arguments]]
        reach = BOX * np.minimum(root.upper - root.lower, 10 * (np.abs(point) + run.unit))[moving]
        lower[moving] = np.maximum(lower[moving], point[moving] - reach)
        upper[moving] = np.minimum(upper[moving], point[moving] + reach)
        lp = Lp(run.clock)
        lp.load(Milp(problem.cost, lower, upper, np.zeros(len(point), bool), rows, run.unit))
        if lp.guess().point is None:
            return None
        duals = problem.sign * lp.duals()
    by_row, by_call = np.zeros(len(problem.rows)), np.zeros(len(problem.implicits))
    by_row[is_on] = duals[: is_on.sum()]
    numbers = [number for group in call_numbers(run) for number in group]
    by_call[numbers] = duals[len(duals) - len(numbers) :]
    used = np.bincount(rows.column, rows.value * duals[rows.row], len(point))
    return Multipliers(by_row, by_call, problem.sign * problem.cost - used)
