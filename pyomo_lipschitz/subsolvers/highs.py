"""HiGHS through highspy. The linear part stays loaded, and LPs start from the last basis."""

from __future__ import annotations

import math
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import highspy
import numpy as np

from ..errors import SubsolverError
from ..outcome import Clock
from ..problem import Array, Rows
from .base import Subsolver
from .milp import Accuracy, Milp, Solution, Verdict

_Status = highspy.HighsModelStatus
_VERDICTS = {
    _Status.kInfeasible: Verdict.INFEASIBLE,
    _Status.kUnbounded: Verdict.UNBOUNDED,
    _Status.kUnboundedOrInfeasible: Verdict.UNBOUNDED,
}
# After these, the branch-and-bound tree is sound and its dual bound holds.
_ORDERLY = (_Status.kOptimal, _Status.kTimeLimit, _Status.kSolutionLimit, _Status.kIterationLimit)
_FEASIBLE = int(highspy.SolutionStatus.kSolutionStatusFeasible)

# Masters are small and many, so the fixed cost of heuristics and restarts outweighs their gain.
_DEFAULTS = {
    "output_flag": False,
    "dual_feasibility_tolerance": 1e-8,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_effort": 0.0,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pool_soft_limit": 1,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_pscost_minreliable": 0,
}


@contextmanager
def _stopped_by_ctrl_c(highs: Any) -> Iterator[None]:
    """HiGHS swallows a KeyboardInterrupt in its callbacks, so it is held back until HiGHS stops."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    pressed = threading.Event()

    def poll(event: Any) -> None:
        event.data_in.user_interrupt = pressed.is_set()

    signal.signal(signal.SIGINT, lambda *_: pressed.set())
    highs.cbMipInterrupt.subscribe(poll)
    try:
        yield
    finally:
        highs.cbMipInterrupt.unsubscribe(poll)
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if pressed.is_set():
        raise KeyboardInterrupt


class HighsSubsolver(Subsolver):
    def __init__(
        self, clock: Clock, threads: int | None = None, options: dict[str, Any] | None = None
    ) -> None:
        super().__init__(clock, threads, options or {})
        self._highs = highspy.Highs()
        for name, value in _DEFAULTS.items():
            self._highs.setOptionValue(name, value)
        if threads is not None:
            self.options = {"threads": threads, **self.options}
        for name, value in self.options.items():
            if self._highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise SubsolverError(
                    f"HiGHS rejects {name}={value!r}. Correct it in subsolver_options."
                )
        if "threads" in self.options:
            # HiGHS refuses to run with another count than its thread pool was started with.
            highspy.Highs.resetGlobalScheduler(True)

    def close(self) -> None:
        if "threads" in self.options:
            highspy.Highs.resetGlobalScheduler(True)

    def load_lp(self, milp: Milp) -> None:
        """Take in an LP over which `lowest` then optimizes."""
        self._exchange(self.scaling.apply(milp.relaxed()))
        count = len(milp.cost)
        self._highs.changeColsCost(count, np.arange(count, dtype=np.int32), np.zeros(count))

    def lowest(self, columns: Array, weights: Array) -> Solution:
        """Minimise weights.x[columns]. The bound allows for the solver's tolerances."""
        scale, shift = self.scaling.scale, self.scaling.shift
        cost = weights * scale[columns]
        size, indices = np.abs(cost).max(), columns.astype(np.int32)
        self._highs.changeColsCost(len(indices), indices, cost / size)
        # Only the objective changed, so the last basis is still primal feasible.
        self._set("simplex_strategy", 4)
        solution = self._run(is_mip=False)
        self._set("simplex_strategy", 1)
        self._highs.changeColsCost(len(indices), indices, 0 * cost)
        bound = size * (solution.bound - 2e-7 - 1e-9 * abs(solution.bound))
        point = None if solution.point is None else shift + scale * solution.point
        return Solution(solution.verdict, point, float(weights @ shift[columns] + bound))

    def extreme(self, column: int, sign: int) -> Solution:
        """Minimise sign * x[column]."""
        return self.lowest(np.array([column]), np.array([float(sign)]))

    @contextmanager
    def chosen(self, binary: int | None) -> Iterator[None]:
        """Hold this column of the loaded LP, if any, at 1."""
        if binary is not None:
            self._highs.changeColBounds(binary, 1.0, 1.0)
        yield
        if binary is not None:
            self._highs.changeColBounds(binary, 0.0, 1.0)

    def duals(self) -> Array:
        """The sizes of the last LP's multipliers on its extra rows."""
        scaled = np.abs(self._highs.getSolution().row_dual[self._base_rows :])
        return scaled * self.scaling.cost_factor / self.scaling.row_factors

    def _load(self, linear_part: Milp) -> None:
        self._highs.clearModel()
        self._columns, self._base_rows = len(linear_part.cost), len(linear_part.base)
        self._highs.addVars(self._columns, linear_part.lower, linear_part.upper)
        self._add(linear_part.base)
        self._had_integers = False
        self._bounds = np.stack([linear_part.lower, linear_part.upper])

    def _solve(self, milp: Milp, accuracy: Accuracy) -> Solution:
        self._exchange(milp)
        is_mip = bool(milp.integer.any())
        if is_mip:
            self._set("mip_rel_gap", accuracy.rel_gap)
            self._set("mip_abs_gap", accuracy.abs_gap)
            self._set("mip_feasibility_tolerance", 1e-9 if accuracy.strict else 1e-7)
            self._set("mip_max_nodes", accuracy.node_limit or highspy.kHighsIInf)
        return self._run(is_mip)

    def _set(self, name: str, value: Any) -> None:
        if name not in self.options:
            self._highs.setOptionValue(name, value)

    def _add(self, rows: Rows) -> None:
        status = self._highs.addRows(
            len(rows),
            rows.lower,
            rows.upper,
            len(rows.value),
            rows.starts()[:-1].astype(np.int32),
            rows.column.astype(np.int32),
            rows.value,
        )
        if status == highspy.HighsStatus.kError:
            raise SubsolverError(
                "HiGHS rejects the master's rows. Rescale the model so that its bounds and "
                "coefficients stay well below 1e15."
            )

    def _exchange(self, milp: Milp) -> None:
        highs, count = self._highs, len(milp.cost)
        rows, columns = highs.getNumRow(), highs.getNumCol()
        same_shape = (rows, columns) == (self._base_rows + len(milp.extra), count)
        basis = highs.getBasis() if same_shape else None
        highs.deleteRows(rows - self._base_rows, np.arange(self._base_rows, rows, dtype=np.int32))
        if columns > count:
            highs.deleteCols(columns - count, np.arange(count, columns, dtype=np.int32))
        elif columns < count:
            highs.addVars(count - columns, milp.lower[columns:], milp.upper[columns:])
        self._add(milp.extra)
        every = np.arange(count, dtype=np.int32)
        shared, changed = min(count, len(self._bounds[0])), np.ones(count, bool)
        bounds = np.stack([milp.lower, milp.upper])
        changed[:shared] = (bounds[:, :shared] != self._bounds[:, :shared]).any(axis=0)
        highs.changeColsBounds(
            int(changed.sum()), every[changed], milp.lower[changed], milp.upper[changed]
        )
        self._bounds = bounds[:, : self._columns]
        highs.changeColsCost(count, every, milp.cost)
        if self._had_integers or milp.integer.any():
            highs.changeColsIntegrality(count, every, milp.integer.astype(np.uint8))
            self._had_integers = bool(milp.integer.any())
        if self._had_integers:
            # Otherwise HiGHS spends time on repairing the last point, which was just cut off.
            highs.clearSolver()
        elif basis is not None and basis.valid:
            highs.setBasis(basis)

    def _run(self, is_mip: bool) -> Solution:
        highs = self._highs
        status = self._attempt(is_mip)
        info = highs.getInfo() if status in _VERDICTS else None
        by_presolve = info and info.simplex_iteration_count <= 0 and info.mip_node_count <= 0
        if by_presolve or (status not in _ORDERLY and status not in _VERDICTS):
            # Presolve is where HiGHS errs on delicate problems, so its word alone is not taken.
            highs.clearSolver()
            self._set("presolve", "off")
            status = self._attempt(is_mip)
            self._set("presolve", "choose")
        if status in _VERDICTS:
            return Solution(_VERDICTS[status])
        if not is_mip:
            if status != _Status.kOptimal:
                return Solution()
            point = np.array(highs.getSolution().col_value)
            return Solution(Verdict.OPEN, point, highs.getObjectiveValue())
        info = highs.getInfo()
        bound = info.mip_dual_bound if status in _ORDERLY else -math.inf
        if info.primal_solution_status != _FEASIBLE:
            return Solution(bound=bound if math.isfinite(bound) else -math.inf)
        return Solution(Verdict.OPEN, np.array(highs.getSolution().col_value), bound)

    def _attempt(self, is_mip: bool) -> Any:
        # An LP's limit counts all runs of this object; a MIP's counts from its own start.
        spent = 0.0 if is_mip else self._highs.getRunTime()
        left = min(self.seconds_left(), float(self.options.get("time_limit", math.inf)))
        self._highs.setOptionValue("time_limit", spent + left)
        with _stopped_by_ctrl_c(self._highs) if is_mip else nullcontext():
            self._highs.run()
        return self._highs.getModelStatus()
