"""Find a direction along which every solution can improve for ever."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..run.run import Run
from ..subsolvers.lp import Lp
from ..subsolvers.milp import Milp
from ..tolerances import RAY_MARGIN, ROW_TOLERANCE


def has_improving_ray(run: Run) -> bool:
    """It moves no nonlinear function's argument or result, and keeps every row, switched on or not.

    The solver's direction is checked against the rows as they were given.
    """
    problem, rows = run.given, run.given.rows
    # The run's own bounds would not do: it rounds those beyond LARGEST_BOUND to infinity.
    lower, upper = -1.0 * np.isinf(problem.lower), 1.0 * np.isinf(problem.upper)
    for part in problem.nonlinear_parts:
        columns = [*part.arguments, *([] if part.result is None else [part.result])]
        lower[columns] = upper[columns] = 0.0
    if not np.minimum(problem.cost * lower, problem.cost * upper).any():
        return False
    cone = replace(
        rows,
        lower=np.where(np.isinf(rows.lower), -np.inf, 0.0),
        upper=np.where(np.isinf(rows.upper), np.inf, 0.0),
    )
    lp = Lp(run.clock)
    lp.load(Milp(problem.cost, lower, upper, problem.integer, cone, np.empty(0)))
    ray = lp.guess().point
    if ray is None:
        return False
    ray = ray * (np.abs(ray) > RAY_MARGIN * np.abs(ray).max())
    size = cone.sums(np.abs(cone.value * ray[cone.column]))
    keeps_rows = np.all(cone.excess(ray) <= RAY_MARGIN * size)
    return bool(
        keeps_rows and problem.cost @ ray < -ROW_TOLERANCE * np.abs(problem.cost) @ np.abs(ray)
    )
