"""Write a MILP as Pyomo components or as an LP file."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

from ..rows import Rows
from .milp import Milp


def _finite(bound: Any) -> float | None:
    return float(bound) if math.isfinite(bound) else None


def variables_for(milp: Milp, columns: Sequence[int]) -> Any:
    return pyo.Var(
        list(columns),
        domain=lambda _, j: pyo.Integers if milp.integer[j] else pyo.Reals,
        bounds=lambda _, j: (_finite(milp.lower[j]), _finite(milp.upper[j])),
    )


def add_rows(constraints: Any, rows: Rows, variables: Sequence[Any]) -> None:
    starts, columns, values = rows.starts().tolist(), rows.column.tolist(), rows.value.tolist()
    for i, (lower, upper) in enumerate(zip(rows.lower.tolist(), rows.upper.tolist())):
        entries = range(starts[i], starts[i + 1])
        if (math.isinf(lower) and math.isinf(upper)) or (not entries and lower <= 0 <= upper):
            continue
        if entries:
            body = pyo.quicksum(values[k] * variables[columns[k]] for k in entries)
            constraints.add(
                body == lower if lower == upper else (_finite(lower), body, _finite(upper))
            )
        else:
            # Solvers disagree on rows without variables, but not on this contradiction.
            constraints.add(variables[-1] >= 1)
            constraints.add(variables[-1] <= 0)


def objective_for(milp: Milp, variables: Sequence[Any]) -> Any:
    return pyo.quicksum(float(milp.cost[j]) * variables[j] for j in milp.cost.nonzero()[0].tolist())


def as_model(milp: Milp) -> Any:
    model = pyo.ConcreteModel("master")
    model.x = variables_for(milp, range(len(milp.cost)))
    # Some solvers balk at a model with no row, or with no variable in its objective.
    model.zero = pyo.Var(bounds=(0, 1))
    model.rows = pyo.ConstraintList()
    model.rows.add(model.zero <= 0)
    variables = list(model.x.values())
    add_rows(model.rows, milp.rows, variables)
    model.cost = pyo.Objective(expr=objective_for(milp, variables) + model.zero)
    return model


def write_lp_file(milp: Milp, offset: float, path: Path) -> None:
    model = as_model(milp)
    model.cost.expr += offset
    model.write(str(path), io_options={"symbolic_solver_labels": True})
