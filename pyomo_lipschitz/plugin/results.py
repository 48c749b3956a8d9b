"""An outcome in the results classes of Pyomo's two solver interfaces."""

from __future__ import annotations

import html
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common import results as current
from pyomo.contrib.solver.common.util import NoDualsError, NoReducedCostsError, NoSolutionError
from pyomo.core.base.block import Block
from pyomo.core.base.suffix import active_import_suffix_generator
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.core.staleflag import StaleFlagManager
from pyomo.gdp import Disjunct
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from ..modeling.reading import Reading
from ..outcome import ConstraintReport, Iteration, Outcome, Status
from ..settings import Settings
from .log import logger, summary
from .shadow_prices import NoPrices, Prices

_Legacy, _Current = TerminationCondition, current.TerminationCondition
_CONDITIONS = {
    Status.OPTIMAL: (SolverStatus.ok, _Legacy.optimal, _Current.convergenceCriteriaSatisfied),
    Status.INFEASIBLE: (SolverStatus.warning, _Legacy.infeasible, _Current.provenInfeasible),
    Status.UNBOUNDED: (SolverStatus.warning, _Legacy.unbounded, _Current.unbounded),
    Status.UNPROVEN: (SolverStatus.ok, _Legacy.feasible, _Current.unknown),
    Status.TIME_LIMIT: (SolverStatus.aborted, _Legacy.maxTimeLimit, _Current.maxTimeLimit),
    Status.ITERATION_LIMIT: (SolverStatus.aborted, _Legacy.maxIterations, _Current.iterationLimit),
    Status.EVALUATION_LIMIT: (
        SolverStatus.aborted,
        _Legacy.maxEvaluations,
        _Current.iterationLimit,
    ),
    Status.INTERRUPTED: (SolverStatus.aborted, _Legacy.userInterrupt, _Current.interrupted),
}


class Details:
    """What this solver's results offer beyond Pyomo's, in both interfaces."""

    _outcome: Outcome

    @property
    def objective(self) -> float | None:
        """The objective at the best verified point; None if there is none."""
        return self._outcome.objective

    @property
    def estimated_bound(self) -> float | None:
        """The best objective that a run on estimates expects to be possible. It is no proof."""
        return self._outcome.estimated_bound

    @property
    def history(self) -> list[Iteration]:
        return self._outcome.history

    @property
    def constraints(self) -> dict[str, ConstraintReport]:
        """A report on each black box, by name."""
        return self._outcome.constraints

    @property
    def evaluations(self) -> int:
        return self._outcome.evaluations

    @property
    def conflict(self) -> list[str] | None:
        """With `diagnose=True`, the constraints that make the model infeasible."""
        return self._outcome.conflict

    @property
    def statistics(self) -> list[dict[str, Any]]:
        """For each technique: its calls, seconds and evaluations, and what it gained."""
        return list(self._outcome.statistics)

    def records(self) -> list[dict[str, Any]]:
        """The history as plain dicts, for JSON, CSV or pandas. A missing bound is None."""
        return [
            {
                name: v if v is None or math.isfinite(v) else None
                for name, v in asdict(record).items()
            }
            for record in self.history
        ]

    def __str__(self) -> str:
        return summary(self._outcome)

    def __repr__(self) -> str:
        return str(self)

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        """IPython would show the dict that Pyomo's results are."""
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


class LegacyResults(Details, SolverResults):
    pass


class CurrentResults(Details, current.Results):
    pass


class Loader:
    """Writes a verified point into the model. It is the only solution."""

    # These do not go into a pickle.
    _reading: Reading | None = None
    _prices: Prices | None = None

    def __init__(
        self, model: Any, reading: Reading | None, outcome: Outcome, settings: Settings
    ) -> None:
        self._reading, self._point = reading, outcome.point
        self._prices = None if reading is None else Prices(reading, outcome, settings)
        self.model = model
        self.pairs = (
            None if reading is None or outcome.point is None else reading.values(outcome.point)
        )

    def __getstate__(self) -> dict[str, Any]:
        return {"model": self.model, "pairs": self.pairs}

    def __enter__(self) -> Loader:
        return self

    def __exit__(self, *_: object) -> None:
        return None

    def get_solution_ids(self) -> list[Any]:
        return [None] * self.get_number_of_solutions()

    def solution(self, solution_id: Any) -> Loader:
        if solution_id is not None:
            raise ValueError(f"There is no solution {solution_id!r}. The only id is None.")
        return self

    def get_number_of_solutions(self) -> int:
        return int(self.pairs is not None)

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        if self.pairs is None:
            raise NoSolutionError()
        values = ComponentMap(self.pairs)
        if vars_to_load is None:
            return values
        return ComponentMap((v, values.get(v, v.value)) for v in vars_to_load)

    def load_vars(self, vars_to_load: Sequence[Any] | None = None) -> None:
        values = self.get_vars(vars_to_load)
        StaleFlagManager.mark_all_as_stale()
        for variable, value in values.items():
            variable.set_value(value, skip_validation=True)
        StaleFlagManager.mark_all_as_stale(delayed=True)

    get_primals = get_vars

    def load_solution(self) -> None:
        self.load_vars()
        if self._reading is not None and self._point is not None:
            self._reading.excuse_idle_calls(self._point)
        self.load_import_suffixes()

    def load_import_suffixes(self) -> None:
        """What another solver left in them does not belong to the new point."""
        for block in self.model.block_data_objects(active=True, descend_into=(Block, Disjunct)):
            for name, suffix in active_import_suffix_generator(block):
                suffix.clear()
                if block is self.model and name in ("dual", "rc"):
                    with suppress(NoDualsError, NoReducedCostsError):
                        suffix.update(
                            self.get_duals() if name == "dual" else self.get_reduced_costs()
                        )

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> Any:
        duals = self._priced(Prices.duals, NoDualsError)
        return duals if cons_to_load is None else {own: duals[own] for own in cons_to_load}

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        costs = self._priced(Prices.reduced_costs, NoReducedCostsError)
        return (
            costs
            if vars_to_load is None
            else ComponentMap((v, costs.get(v, 0.0)) for v in vars_to_load)
        )

    def _priced(self, get: Callable[[Prices], Any], error: type[Exception]) -> Any:
        try:
            if self._prices is None:
                raise NoPrices("the model was not read, or these results come from a pickle")
            return get(self._prices)
        except NoPrices as reason:
            logger.warning(f"There are no duals or reduced costs: {reason}.")
            raise error() from reason


def legacy_results(
    model: Any, reading: Reading | None, outcome: Outcome, name: str
) -> LegacyResults:
    results = LegacyResults()
    results._outcome = outcome
    status, condition, _ = _CONDITIONS[outcome.status]
    if outcome.status is Status.UNPROVEN and outcome.point is None:
        status, condition = SolverStatus.warning, _Legacy.noSolution
    results.solver.name = name
    results.solver.status = status
    results.solver.termination_condition = condition
    results.solver.message = results.solver.termination_message = outcome.message
    results.solver.wallclock_time = results.solver.time = outcome.seconds
    results.problem.name = model.name
    results.problem.lower_bound = outcome.lower_bound
    results.problem.upper_bound = outcome.upper_bound
    if reading is not None:
        results.problem.sense = "minimize" if outcome.sign > 0 else "maximize"
        problem, columns = reading.problem, list(reading.variables)
        is_whole = problem.integer[columns]
        is_binary = is_whole & (problem.lower[columns] >= 0) & (problem.upper[columns] <= 1)
        results.problem.number_of_variables = len(columns)
        results.problem.number_of_binary_variables = int(is_binary.sum())
        results.problem.number_of_integer_variables = int((is_whole & ~is_binary).sum())
        results.problem.number_of_continuous_variables = int((~is_whole).sum())
        results.problem.number_of_constraints = len(reading.restrictions)
        results.problem.number_of_objectives = int(reading.objective is not None)
    return results


def hand_over(model: Any, results: LegacyResults, reading: Reading, settings: Settings) -> None:
    """Put the point where Pyomo's tools look: in the model, or else in the results."""
    outcome, load = results._outcome, settings.load_solutions
    loader, solution, symbols = Loader(model, reading, outcome, settings), Solution(), SymbolMap()
    solution.status = SolutionStatus["optimal" if outcome.status is Status.OPTIMAL else "feasible"]
    solution.gap = outcome.upper_bound - outcome.lower_bound
    variables = solution.variable
    entries = [(variables, *pair) for pair in loader.pairs or []]
    if reading.objective is not None:
        entries.append((solution.objective, reading.objective, outcome.objective))
    for number, (section, component, value) in enumerate(entries):
        # Names are slow to make, and only shown if the results keep the solution.
        symbol = str(number) if load else component.name
        symbols.addSymbol(component, symbol)
        section[symbol] = {"Value": value}
    if not load:
        results.solution.insert(solution)
        results._smap = symbols
        return
    loader.load_solution()
    if hasattr(model, "solutions"):
        model.solutions.clear(clear_symbol_maps=False)
        model.solutions.add_symbol_map(symbols)
        model.solutions.add_solution(solution, id(symbols))


def current_results(
    model: Any, reading: Reading | None, outcome: Outcome, settings: Settings
) -> CurrentResults:
    results = CurrentResults()
    object.__setattr__(results, "_outcome", outcome)
    results.termination_condition = _CONDITIONS[outcome.status][2]
    if outcome.point is not None:
        is_optimal = outcome.status is Status.OPTIMAL
        results.solution_status = current.SolutionStatus["optimal" if is_optimal else "feasible"]
    results.incumbent_objective = outcome.objective
    results.objective_bound = outcome.lower_bound if outcome.sign > 0 else outcome.upper_bound
    results.solution_loader = Loader(model, reading, outcome, settings)
    results.timing_info.wall_time = outcome.seconds
    results.extra_info.message = outcome.message
    return results
