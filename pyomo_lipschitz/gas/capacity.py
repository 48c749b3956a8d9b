"""Why a nomination is infeasible: how much of it the network can carry, and what limits that."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo

from .network import Nomination
from .state import pressures_at_limits


def largest_share(
    build: Callable[[Nomination], Any], nomination: Nomination, solve: Callable[[Any], Any]
) -> dict[str, Any]:
    """Maximise a factor on all nominated flows, from 0 to 1. The result is the JSON key `cause`."""
    supply = {node: (min(low, 0), max(high, 0)) for node, (low, high) in nomination.supply.items()}
    model = build(Nomination(supply, nomination.pressure, (), nomination.pressure_set))
    model.share = pyo.Var(bounds=(0, 1))
    model.nominated = pyo.ConstraintList()
    for node, (low, high) in nomination.supply.items():
        if low == high:
            model.nominated.add(model.supply[node] == low * model.share)
        else:
            model.nominated.add(model.supply[node] >= low * model.share)
            model.nominated.add(model.supply[node] <= high * model.share)
    model.cost.deactivate()
    model.carried = pyo.Objective(expr=model.share, sense=pyo.maximize)
    results = solve(model)
    is_hopeless = results.solver.termination_condition == pyo.TerminationCondition.infeasible
    return {
        "share_carried": results.objective,
        "share_at_most": None if is_hopeless else min(results.problem.upper_bound, 1.0),
        "pressures_at_limits": {} if results.objective is None else pressures_at_limits(model),
        "message": results.solver.message,
    }
