"""The methods that are compared. Each takes a problem and a time limit."""

from __future__ import annotations

import time
import warnings
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.piecewise import PiecewiseLinearFunction
from scipy.optimize import LinearConstraint, NonlinearConstraint, differential_evolution

from .problems import Problem
from .scip import solve_with_scip

# Points along each axis of the piecewise-linear grid, by the number of arguments.
GRID = {2: 12, 3: 5}


@dataclass
class Run:
    seconds: float
    evaluations: int | None
    point: list[float] | None
    is_proven: bool = False


def _point(model: Any) -> list[float]:
    return [x.value or 0.0 for x in model.x.values()]


def _ours(problem: Problem, seconds: float, strategy: str) -> Run:
    m, solver = problem.black_box_model(), pyo.SolverFactory("lipschitz_decomp")
    results = solver.solve(m, strategy=strategy, tolerance=problem.tolerance, time_limit=seconds)
    point = None if results.objective is None else _point(m)
    return Run(
        results.solver.wallclock_time,
        results.evaluations,
        point,
        pyo.check_optimal_termination(results),
    )


def hull(problem: Problem, seconds: float) -> Run:
    return _ours(problem, seconds, "hull")


def boxes(problem: Problem, seconds: float) -> Run:
    return _ours(problem, seconds, "boxes")


def scip(problem: Problem, seconds: float) -> Run:
    m = problem.open_model()
    result = solve_with_scip(m, seconds=seconds)
    return Run(
        result.seconds,
        None,
        None if result.objective is None else _point(m),
        result.status == "optimal",
    )


def evolution(problem: Problem, seconds: float) -> Run:
    """SciPy's defaults, with equalities widened to the tolerance so that they can be met."""
    size, slack, calls = len(problem.bounds), problem.tolerance, 0

    def violations(x: Any) -> list[float]:
        nonlocal calls
        calls += len(problem.laws)
        return [law.violation(x) for law in problem.laws]

    def dense(terms: dict[int, float]) -> list[float]:
        return [terms.get(j, 0.0) for j in range(size)]

    constraints: list[Any] = [NonlinearConstraint(violations, -np.inf, slack)]
    if problem.rows:
        low, terms, high = zip(*problem.rows)
        constraints.append(
            LinearConstraint([*map(dense, terms)], np.array(low) - slack, np.array(high) + slack)
        )
    cost, started = np.array(dense(problem.cost)), time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = differential_evolution(
            lambda x: cost @ x,
            problem.bounds,
            constraints=constraints,
            integrality=[j in problem.integers for j in range(size)],
            callback=lambda intermediate_result: time.perf_counter() - started > seconds,
            polish=False,
            seed=0,
        )
    return Run(time.perf_counter() - started, calls, list(result.x))


def piecewise(problem: Problem, seconds: float) -> Run:
    started, m, calls = time.perf_counter(), problem.linear_model(), 0
    for number, law in enumerate(problem.laws):
        lines = [np.linspace(*problem.bounds[j], GRID[len(law.args)]).tolist() for j in law.args]
        table = {point: law.formula(np, *point) for point in product(*lines)}
        calls += len(table)
        function = PiecewiseLinearFunction(tabular_data=table)
        m.add_component(f"law{number}", function)
        body = function(*(m.x[j] for j in law.args))
        m.rows.add(body == 0 if law.sense == "==" else body <= 0)
    pyo.TransformationFactory("contrib.piecewise.disaggregated_convex_combination").apply_to(m)
    results = pyo.SolverFactory("highs").solve(m, load_solutions=False, timelimit=seconds)
    if len(results.solution):
        results.solver.status = pyo.SolverStatus.ok
        m.solutions.load_from(results)
    return Run(time.perf_counter() - started, calls, _point(m) if len(results.solution) else None)


METHODS = {
    "hull": hull,
    "boxes": boxes,
    "SCIP, open formulas": scip,
    "differential evolution": evolution,
    "piecewise linear": piecewise,
}
