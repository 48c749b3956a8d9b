"""Any MILP solver that Pyomo knows. Each master is handed over as a new Pyomo model."""

from __future__ import annotations

import copy
import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.appsi.base import Solver as AppsiSolver
from pyomo.contrib.solver.common.base import LegacySolverWrapper, SolverBase

from ..errors import SubsolverError
from ..outcome import Clock
from .export import as_model
from .harmless_options import harmless
from .highs import HighsSubsolver
from .interface import Subsolver
from .interrupts import deferred_ctrl_c
from .milp import Accuracy, Milp, Solution, Verdict

# Termination conditions of all three of Pyomo's solver interfaces, by name.
_SOLVED = ("optimal", "globallyOptimal", "convergenceCriteriaSatisfied")
_LIMITED = ("maxTimeLimit", "maxIterations", "iterationLimit", "feasible", "maxEvaluations")
_INTERRUPTED = ("interrupted", "userInterrupt", "resourceInterrupt")
_VERDICTS = {
    "infeasible": Verdict.INFEASIBLE,
    "provenInfeasible": Verdict.INFEASIBLE,
    "unbounded": Verdict.UNBOUNDED,
    "infeasibleOrUnbounded": Verdict.UNBOUNDED,
}


# Solvers that answer through text files round to about eight digits.
PRINTED_ROUNDING = 1e-7
# Solvers report a missing bound as a number beyond this.
NO_BOUND = 1e19


# By a part of the solver's name, the options that switch its presolve off.
_WITHOUT_PRESOLVE: dict[str, dict[str, Any]] = {
    "highs": {"presolve": "off"},
    "gurobi": {"Presolve": 0},
    "scip": {"presolving/maxrounds": 0, "presolving/maxrestarts": 0},
    "cbc": {"preprocess": "off", "presolve": "off"},
    "glpk": {"nointopt": None},
    "cplex": {"preprocessing_presolve": 0},
    "xpress": {"presolve": 0},
}


class PyomoSubsolver(Subsolver):
    # Some report their incumbent as the bound when they stop at a gap.
    trusts_gaps = False

    def __init__(
        self, solver: Any, clock: Clock, threads: int | None, options: dict[str, Any]
    ) -> None:
        super().__init__(clock, threads, options)
        self._name = solver if isinstance(solver, str) else str(getattr(solver, "name", solver))
        if self._name == "lipschitz_decomp":
            raise SubsolverError("The subsolver must be a MILP solver, such as 'highs'.")
        with LoggingIntercept(io.StringIO(), "pyomo"):
            self._solver = pyo.SolverFactory(solver) if isinstance(solver, str) else solver
            if not self._is_available():
                raise SubsolverError(
                    f"The subsolver '{self._name}' is unknown to Pyomo or not installed. "
                    "Install it and put it on PATH, or use subsolver='highs'."
                )
        if "scip" in self._name.lower():
            # SCIP holds the GIL, so a long log would fill the pipe that Pyomo's thread drains.
            self.options = {"display/verblevel": 0, **options}

    @property
    def has_risky_options(self) -> bool:
        own = [dict(options.items()) for options in self._objects_options()]
        return super().has_risky_options or any(harmless(o, False) != o for o in own)

    def options_for(self, accuracy: Accuracy) -> dict[str, Any]:
        options = super().options_for(accuracy)
        kind = f"{self._name} {type(self._solver).__name__}".lower()
        off = (own for name, own in _WITHOUT_PRESOLVE.items() if name in kind)
        return {**options, **next(off, {})} if accuracy.is_claim else options

    def _objects_options(self) -> list[Any]:
        """Where a solver object keeps what the user has set on it."""
        solver, names = self._solver, [f"{name}_options" for name in _WITHOUT_PRESOLVE]
        found = [getattr(solver, name, None) for name in ("options", *names)]
        found.append(getattr(getattr(solver, "config", None), "solver_options", None))
        return [*{id(own): own for own in found if hasattr(own, "items")}.values()]

    def _is_available(self) -> bool:
        try:
            return bool(self._solver.available())
        except Exception:
            return False

    def _solve(self, milp: Milp, accuracy: Accuracy) -> Solution:
        model, log = as_model(milp), io.StringIO()
        try:
            with (
                LoggingIntercept(log, "pyomo"),
                self._own_settings_restored(accuracy),
                deferred_ctrl_c(self._cancel) as pressed,
            ):
                condition, bound, has_point = self._call(model, accuracy)
        except Exception as error:
            if pressed.is_set():
                return Solution(Verdict.INTERRUPTED)
            self.clock.check()
            if self._is_known_fault(error, log.getvalue()):
                return HighsSubsolver(self.clock).solve(milp, accuracy)
            raise SubsolverError(
                f"The subsolver '{self._name}' failed on a master: {error}. Check its licence "
                "and subsolver_options, or use subsolver='highs'."
            ) from error
        point = None
        if has_point:
            # A variable that is in no row gets no value.
            values = np.array([x.value or 0.0 for x in model.x.values()])
            point = np.clip(values, milp.lower, milp.upper)
        if pressed.is_set() or condition in _INTERRUPTED:
            return Solution(Verdict.INTERRUPTED, point)
        if condition in _VERDICTS:
            return Solution(_VERDICTS[condition])
        if condition not in _SOLVED + _LIMITED or bound is None or not abs(bound) < NO_BOUND:
            return Solution(point=point)
        if point is not None:
            bound = min(bound, float(milp.cost @ point))
        return Solution(Verdict.OPEN, point, bound - PRINTED_ROUNDING * abs(bound))

    def _is_known_fault(self, error: Exception, log: str) -> bool:
        """Whether the solver has failed on this one master, through no fault of the user's."""
        name = self._name.lower()
        has_crashed = ("cbc" in name or "glpk" in name) and "return code (-" in log
        has_no_solution_to_read = "highs" in name and isinstance(error, IndexError)
        return has_crashed or has_no_solution_to_read or "SCIP: error in LP solver" in str(error)

    def _cancel(self) -> None:
        """Pyomo's HiGHS swallows a KeyboardInterrupt, so it is asked to stop instead."""
        cancel = getattr(getattr(self._solver, "_solver_model", None), "cancelSolve", None)
        if cancel is None:
            raise KeyboardInterrupt
        cancel()

    @contextmanager
    def _own_settings_restored(self, accuracy: Accuracy) -> Iterator[None]:
        """A solver object belongs to the user, and some keep what one call tells them."""
        saved = [(options, dict(options.items())) for options in self._objects_options()]
        try:
            for options, own in saved if accuracy.is_claim else ():
                for name in own.keys() - harmless(own, False).keys():
                    del options[name]
            yield
        finally:
            for options, own in saved:
                for name in set(options) - set(own):
                    del options[name]
                for name, value in own.items():
                    options[name] = value

    def _call(self, model: Any, accuracy: Accuracy) -> tuple[str, float | None, bool]:
        """The termination condition's name, the dual bound, and whether a point was loaded."""
        left = self.seconds_left()
        seconds = left if math.isfinite(left) else None
        solver = self._solver
        if isinstance(solver, SolverBase) and not isinstance(solver, LegacySolverWrapper):
            return self._call_current(model, accuracy, seconds)
        if isinstance(solver, AppsiSolver) and not hasattr(solver, "options"):
            return self._call_appsi(model, accuracy, seconds)
        return self._call_legacy(model, accuracy, seconds)

    def _call_current(
        self, model: Any, accuracy: Accuracy, seconds: float | None
    ) -> tuple[str, float | None, bool]:
        wishes = {"time_limit": seconds, "threads": self.threads, "rel_gap": accuracy.rel_gap}
        results = self._solver.solve(
            model,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            solver_options=self.options_for(accuracy),
            **{k: v for k, v in wishes.items() if v is not None and k in self._solver.config},
        )
        has_point = results.solution_status.name in ("optimal", "feasible")
        if has_point:
            results.solution_loader.load_vars()
        return results.termination_condition.name, results.objective_bound, has_point

    def _call_appsi(
        self, model: Any, accuracy: Accuracy, seconds: float | None
    ) -> tuple[str, float | None, bool]:
        if self.options:
            raise ValueError("set the options of an APPSI solver object on the object itself")
        for options in self._objects_options():
            options.update(self.options_for(accuracy))
        saved = self._solver.config
        self._solver.config = copy.deepcopy(saved)
        self._solver.config.load_solution, self._solver.config.time_limit = False, seconds
        try:
            results = self._solver.solve(model)
        finally:
            self._solver.config = saved
        has_point = results.best_feasible_objective is not None
        if has_point:
            results.solution_loader.load_vars()
        return results.termination_condition.name, results.best_objective_bound, has_point

    def _call_legacy(
        self, model: Any, accuracy: Accuracy, seconds: float | None
    ) -> tuple[str, float | None, bool]:
        options = dict(self.options_for(accuracy))
        keywords: dict[str, Any] = {"load_solutions": False, "options": options}
        is_program = hasattr(self._solver, "executable")
        if seconds is not None:
            keywords["timelimit"] = math.ceil(seconds) if is_program else seconds
        if self.threads and any(
            name in self._name for name in ("cbc", "cplex", "gurobi", "xpress")
        ):
            keywords["options"].setdefault("threads", self.threads)
        if "cbc" in self._name and "preprocess" not in self._solver.options:
            # CBC 2.10's preprocessing calls some feasible masters infeasible.
            keywords["options"].setdefault("preprocess", "off")
        if hasattr(self._solver, "has_instance"):
            self._solver.set_instance(model)
        results = self._solver.solve(model, **keywords)
        condition = results.solver.termination_condition.name
        has_point = len(results.solution) > 0 and condition in _SOLVED + _LIMITED + _INTERRUPTED
        if has_point:
            model.solutions.load_from(results)
        bound = results.problem.lower_bound
        if condition == "other" and "glpk" in self._name and not has_point:
            # GLPK's presolver leaves no solution file. Only the log tells why.
            log = getattr(self._solver, "_log", "")
            if "NO PRIMAL FEASIBLE" in log or "NO INTEGER FEASIBLE" in log or "NO FEASIBLE" in log:
                condition = "infeasible"
        return condition, bound if isinstance(bound, int | float) else None, has_point
