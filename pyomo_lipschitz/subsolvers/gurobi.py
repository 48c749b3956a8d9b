"""Gurobi through gurobipy. The linear part stays loaded."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from ..errors import SubsolverError
from ..outcome import Clock
from ..problem import Rows
from .base import Subsolver
from .milp import Accuracy, Milp, Solution, Verdict


class GurobiSubsolver(Subsolver):
    def __init__(self, clock: Clock, threads: int | None, options: dict[str, Any]) -> None:
        super().__init__(clock, threads, options)
        try:
            import gurobipy
        except ImportError as error:
            raise SubsolverError(
                "subsolver='gurobi' needs gurobipy. Install this package's [gurobi] extra, "
                "or use subsolver='highs'."
            ) from error
        self._gurobi = gurobipy
        self._model: Any = None
        self._environment = gurobipy.Env(empty=True)
        try:
            self._environment.setParam("OutputFlag", 0)
            for name, value in {"Threads": threads or 0, **options}.items():
                self._environment.setParam(name, value)
            self._environment.start()
        except (gurobipy.GurobiError, TypeError, ValueError) as error:
            self.close()
            raise SubsolverError(
                f"Gurobi does not start: {error}. Check its licence and subsolver_options, "
                "or use subsolver='highs'."
            ) from error

    def close(self) -> None:
        if self._model is not None:
            self._model.dispose()
        self._environment.dispose()

    def _load(self, linear_part: Milp) -> None:
        if self._model is not None:
            self._model.dispose()
        self._model = self._gurobi.Model(env=self._environment)
        self._own = self._model.addMVar(len(linear_part.cost)).tolist()
        self._add(linear_part.base, self._own)
        self._exchanged: list[Any] = []

    def _add(self, rows: Rows, variables: list[Any]) -> list[Any]:
        matrix = csr_matrix((rows.value, rows.column, rows.starts()), (len(rows), len(variables)))
        equal = rows.lower == rows.upper
        sides = (
            ("=", equal, rows.lower),
            (">", ~equal & np.isfinite(rows.lower), rows.lower),
            ("<", ~equal & np.isfinite(rows.upper), rows.upper),
        )
        return [
            constraint
            for sense, chosen, side in sides
            if chosen.any()
            for constraint in self._model.addMConstr(
                matrix[chosen], variables, sense, side[chosen]
            ).tolist()
        ]

    def _solve(self, milp: Milp, accuracy: Accuracy) -> Solution:
        model = self._model
        model.remove(self._exchanged)
        added = model.addMVar(len(milp.cost) - len(self._own)).tolist()
        variables = self._own + added
        self._exchanged = self._add(milp.extra, variables) + added
        model.setAttr("LB", variables, milp.lower.tolist())
        model.setAttr("UB", variables, milp.upper.tolist())
        model.setAttr("Obj", variables, milp.cost.tolist())
        model.setAttr("VType", variables, np.where(milp.integer, "I", "C").tolist())
        chosen = {name.lower().replace("_", ""): value for name, value in self.options.items()}
        for name, value in {
            "mipgap": accuracy.rel_gap,
            "mipgapabs": accuracy.abs_gap,
            "intfeastol": 1e-9 if accuracy.strict else 1e-7,
            "feasibilitytol": 1e-9 if accuracy.strict else 1e-7,
            "optimalitytol": 1e-8,
        }.items():
            model.setParam(name, chosen.get(name, value))
        model.setParam("TimeLimit", min(self.seconds_left(), chosen.get("timelimit", math.inf)))
        try:
            model.optimize()
        except self._gurobi.GurobiError as error:
            if error.errno == self._gurobi.GRB.Error.SIZE_LIMIT_EXCEEDED:
                raise SubsolverError(
                    f"The master has {model.NumVars} variables and {model.NumConstrs} rows, too "
                    "many for this Gurobi licence. Use a full licence, or subsolver='highs'."
                ) from error
            raise SubsolverError(f"Gurobi failed: {error}. Try subsolver='highs'.") from error
        return self._solution(variables)

    def _solution(self, variables: list[Any]) -> Solution:
        model, codes = self._model, self._gurobi.GRB
        if model.Status == codes.INTERRUPTED:
            raise KeyboardInterrupt
        if model.Status == codes.INFEASIBLE:
            return Solution(Verdict.INFEASIBLE)
        if model.Status in (codes.UNBOUNDED, codes.INF_OR_UNBD):
            return Solution(Verdict.UNBOUNDED)
        point = np.array(model.getAttr("X", variables)) if model.SolCount else None
        orderly = (codes.OPTIMAL, codes.TIME_LIMIT, codes.NODE_LIMIT, codes.SOLUTION_LIMIT)
        bound = -math.inf
        if model.IsMIP and model.Status in orderly and abs(model.ObjBound) < codes.INFINITY:
            bound = model.ObjBound
        elif not model.IsMIP and model.Status == codes.OPTIMAL:
            bound = model.ObjVal
        return Solution(Verdict.OPEN, point, bound)
