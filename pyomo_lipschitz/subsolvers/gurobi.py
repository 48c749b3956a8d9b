"""Gurobi through gurobipy."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from ..errors import SubsolverError
from ..outcome import Clock
from ..rows import Rows
from ..tolerances import STRICT_FEASIBILITY, SUBSOLVER_FEASIBILITY, SUBSOLVER_OPTIMALITY
from .interface import Subsolver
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
        self._environment.dispose()

    def _solve(self, milp: Milp, accuracy: Accuracy) -> Solution:
        with self._gurobi.Model(env=self._environment) as model:
            kinds = np.where(milp.integer, "I", "C")
            variables = model.addMVar(len(milp.cost), milp.lower, milp.upper, milp.cost, kinds)
            _add_rows(model, milp.rows, variables)
            self._set_parameters(model, accuracy)
            try:
                model.optimize()
            except self._gurobi.GurobiError as error:
                if error.errno == self._gurobi.GRB.Error.SIZE_LIMIT_EXCEEDED:
                    raise SubsolverError(
                        f"The master has {model.NumVars} variables and {model.NumConstrs} rows, "
                        "too many for this Gurobi licence. Use a full licence, or "
                        "subsolver='highs'."
                    ) from error
                raise SubsolverError(f"Gurobi failed: {error}. Try subsolver='highs'.") from error
            return self._solution(model, variables)

    def _set_parameters(self, model: Any, accuracy: Accuracy) -> None:
        options = self.options_for(accuracy)
        chosen = {name.lower().replace("_", ""): value for name, value in options.items()}
        for name in self.options.keys() - options.keys():
            # The model has taken them over from the environment.
            if (info := model.getParamInfo(name)) is not None:
                model.setParam(name, info[-1])
        tolerance = STRICT_FEASIBILITY if accuracy.strict else SUBSOLVER_FEASIBILITY
        for name, value in {
            "mipgap": accuracy.rel_gap,
            "mipgapabs": accuracy.abs_gap,
            "intfeastol": tolerance,
            "feasibilitytol": tolerance,
            "optimalitytol": SUBSOLVER_OPTIMALITY,
            "presolve": 0 if accuracy.is_claim else -1,
            "nodelimit": accuracy.node_limit or math.inf,
        }.items():
            model.setParam(name, chosen.get(name, value))
        model.setParam("TimeLimit", min(self.seconds_left(), chosen.get("timelimit", math.inf)))

    def _solution(self, model: Any, variables: Any) -> Solution:
        codes, iterations = self._gurobi.GRB, int(model.IterCount)
        point = np.array(variables.X) if model.SolCount else None
        if model.Status == codes.INTERRUPTED:
            return Solution(Verdict.INTERRUPTED, point)
        if model.Status == codes.INFEASIBLE:
            return Solution(Verdict.INFEASIBLE, iterations=iterations)
        if model.Status in (codes.UNBOUNDED, codes.INF_OR_UNBD):
            return Solution(Verdict.UNBOUNDED, iterations=iterations)
        orderly = (codes.OPTIMAL, codes.TIME_LIMIT, codes.NODE_LIMIT, codes.SOLUTION_LIMIT)
        is_sound = model.IsMIP and model.Status in orderly and abs(model.ObjBound) < codes.INFINITY
        bound = model.ObjBound if is_sound else -math.inf
        return Solution(Verdict.OPEN, point, bound, iterations, model.Status == codes.NODE_LIMIT)


def _add_rows(model: Any, rows: Rows, variables: Any) -> None:
    matrix = csr_matrix((rows.value, rows.column, rows.starts()), (len(rows), variables.size))
    equal = rows.lower == rows.upper
    for sense, chosen, side in (
        ("=", equal, rows.lower),
        (">", ~equal & np.isfinite(rows.lower), rows.lower),
        ("<", ~equal & np.isfinite(rows.upper), rows.upper),
    ):
        if chosen.any():
            model.addMConstr(matrix[chosen], variables, sense, side[chosen])
