"""What the sections share."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo

Table = Iterator[list[Any]]
SECONDS = 10
OUTCOME = ["seconds", "evaluations", "objective", "result"]


def solve(model: Any, **options: Any) -> Any:
    return pyo.SolverFactory("lipschitz_decomp").solve(model, **{"time_limit": SECONDS, **options})


def outcome(results: Any) -> list[Any]:
    status = str(results.solver.termination_condition)
    if status == "maxTimeLimit" and results.objective:
        gap = (results.problem.upper_bound - results.problem.lower_bound) / abs(results.objective)
        status = f"gap {gap:.1%}" if gap < float("inf") else "no bound"
    return [results.solver.wallclock_time, results.evaluations, results.objective, status]
