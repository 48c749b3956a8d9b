"""Solve a plain Pyomo model with SCIP. Pyomo's own interface to it lacks `abs`."""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
import pyscipopt
from pyomo.core.expr.numeric_expr import UnaryFunctionExpression
from pyomo.gdp import Disjunct


@dataclass
class ScipResult:
    status: str
    objective: float | None
    seconds: float


def solve_with_scip(
    model: Any, gap: float = 1e-3, seconds: float = 60, tolerance: float = 1e-6
) -> ScipResult:
    """Loads the best point. The time is SCIP's own, without building its model."""
    scip = pyscipopt.Model()
    scip.hideOutput()
    variables = list(model.component_data_objects(pyo.Var, descend_into=(pyo.Block, Disjunct)))
    twins = {
        id(v): scip.addVar(vtype="I" if v.is_integer() else "C", lb=v.lb, ub=v.ub)
        for v in variables
    }

    def translate(node: Any) -> Any:
        if not pyo.is_potentially_variable(node) or (node.is_variable_type() and node.fixed):
            return pyo.value(node)
        if node.is_variable_type():
            return twins[id(node)]
        parts = [translate(argument) for argument in node.args]
        if isinstance(node, UnaryFunctionExpression) and node.getname() == "tanh":
            return 1 - 2 / (pyscipopt.exp(2 * parts[0]) + 1)
        if isinstance(node, UnaryFunctionExpression) and node.getname() != "abs":
            return getattr(pyscipopt, node.getname())(*parts)
        return node._apply_operation(parts)

    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        body = translate(constraint.body) + pyscipopt.Expr()
        scip.addCons(pyscipopt.ExprCons(body, constraint.lb, constraint.ub))
    for objective in model.component_data_objects(pyo.Objective, active=True):
        value = translate(objective.expr) + pyscipopt.Expr()
        if objective.expr.polynomial_degree() not in (0, 1):
            body, value = value, scip.addVar(lb=None)
            scip.addCons(body <= value if objective.is_minimizing() else body >= value)
        scip.setObjective(value, "minimize" if objective.is_minimizing() else "maximize")
    scip.setParams({"limits/gap": gap, "limits/time": seconds, "numerics/feastol": tolerance})
    started = time.perf_counter()
    scip.optimize()
    elapsed = time.perf_counter() - started
    for variable in variables if scip.getNSols() else ():
        if not variable.fixed:
            variable.set_value(scip.getVal(twins[id(variable)]), skip_validation=True)
    status = "optimal" if scip.getStatus() == "gaplimit" else scip.getStatus()
    return ScipResult(status, scip.getObjVal() if scip.getNSols() else None, elapsed)
