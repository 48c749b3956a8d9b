"""Run a search from start to end, and say honestly how it ended."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..oracle.audit import EstimateRaised, check_all_kept
from ..oracle.probing import probe
from ..outcome import ConstraintReport, Outcome, Region, Status, Stop
from ..problem import Problem
from ..subsolvers.milp import Milp, Verdict
from .algorithm1 import BoxSearch
from .hull import HullSearch
from .incumbents import LocalSearch
from .opening import look_around, try_start, warn_if_hard
from .propagation import Exhausted
from .state import Resources, State


class _MayBeUnbounded(Exception):
    """The linear part has an improving ray. Arguments are bounded, so every solution has it too."""


def solve(problem: Problem, resources: Resources) -> Outcome:
    try:
        return _Run(problem, resources).outcome()
    except _MayBeUnbounded:
        outcome = _Run(problem.without_objective(), resources).outcome()
    if outcome.status is Status.INFEASIBLE:
        infinite = problem.sign * math.inf
        return replace(outcome, lower_bound=infinite, upper_bound=infinite)
    if outcome.point is not None:
        infinite, message = -problem.sign * math.inf, "The model is feasible and unbounded."
        outcome = replace(
            outcome, status=Status.UNBOUNDED, message=message, point=None, objective=None
        )
        return replace(outcome, lower_bound=infinite, upper_bound=infinite)
    return replace(outcome, lower_bound=-math.inf, upper_bound=math.inf)


def first_master(problem: Problem, resources: Resources) -> Milp | None:
    """A relaxation of the problem, whatever its objective. None if there is no solution."""
    state = State(problem, resources)
    try:
        _set_up(state)
        return HullSearch(state, LocalSearch(state)).relax()
    except Exhausted:
        return None
    finally:
        _audit(state)


def _set_up(state: State) -> None:
    state.set_up()
    for family in state.families:
        probe(family)


def _audit(state: State) -> None:
    for family in state.families:
        check_all_kept(family)


class _Run:
    def __init__(self, problem: Problem, resources: Resources) -> None:
        self._state = State(problem, resources)
        self._search: HullSearch | BoxSearch | None = None

    def outcome(self) -> Outcome:
        state = self._state
        while True:
            try:
                stop = self._attempt()
                _audit(state)
                break
            except EstimateRaised:
                state.finish_iteration()
                state.forget_proofs()
                self._search = None
        status, message = (stop.status, str(stop)) if stop else self._conclusion()
        record = state.finish_iteration()
        if record and state.settings.callback:
            state.settings.callback(record)
        incumbent = state.incumbent
        return Outcome(
            status,
            message,
            incumbent.point if incumbent else None,
            state.given.sign * incumbent.objective + 0.0 if incumbent else None,
            *state.bounds_as_reported(),
            state.resources.history,
            {state.given.implicits[n].name: self._report(n) for n in state.accounts},
            state.resources.evaluator.total,
            state.clock.elapsed(),
            state.given.sign,
        )

    def _attempt(self) -> Stop | None:
        """Search until nothing is left to find, or return what stopped it."""
        state = self._state
        try:
            _set_up(state)
            self._bound_objective()
            local = LocalSearch(state)
            try_start(state, local)
            is_hard = warn_if_hard(state)
            is_hull = state.settings.strategy == "hull"
            may_fail = any(implicit.function.may_fail for implicit in state.given.implicits)
            if state.settings.max_evaluations is not None or (is_hull and (is_hard or may_fail)):
                look_around(state, local)
            self._search = (HullSearch if is_hull else BoxSearch)(state, local)
            if not state.is_closed():
                self._search.run()
        except Exhausted:
            state.raise_bound(math.inf)
        except Stop as stop:
            return None if state.is_closed() else stop
        except KeyboardInterrupt:
            return Stop(Status.INTERRUPTED, "The run was interrupted.")
        return None

    def _bound_objective(self) -> None:
        state, cost = self._state, self._state.problem.cost
        used = cost != 0
        least = float(cost[used] @ np.where(cost > 0, state.lower, state.upper)[used])
        if least > -math.inf:
            state.raise_bound(least + state.problem.offset)
            return
        solution = state.lp.solve(state.linear_part().relaxed())
        if solution.verdict is Verdict.INFEASIBLE:
            raise Exhausted
        if solution.verdict is Verdict.UNBOUNDED:
            raise _MayBeUnbounded
        if solution.point is None:
            state.clock.check()
            raise Stop(Status.UNPROVEN, "The linear part could not be solved. Check its scaling.")

    def _conclusion(self) -> tuple[Status, str]:
        state = self._state
        found = "A solution was found" if state.incumbent else "No solution was found"
        if estimated := [i.name for i in state.given.implicits if i.knowledge.estimated]:
            return Status.UNPROVEN, (
                f"{found}, but nothing is proven: "
                f"the constants of {_listed(estimated)} were estimated."
            )
        state.bound = min(state.bound, state.bound_ceiling)
        if state.is_closed():
            return Status.OPTIMAL, "The point is optimal within the gap."
        if state.bound_ceiling == math.inf:
            return Status.INFEASIBLE, "The model has no solution."
        failing = [
            state.given.implicits[n].name for n in state.accounts if self._report(n).unproven
        ]
        return Status.UNPROVEN, (
            f"{found}, but the parts of the domain in which {_listed(failing)} failed stay "
            "unproven. They are listed in results.constraints[name].unproven."
        )

    def _report(self, number: int) -> ConstraintReport:
        state, account = self._state, self._state.accounts[number]
        incumbent, is_estimated = state.incumbent, state.given.implicits[number].knowledge.estimated
        residual = float(incumbent.residuals[number]) if incumbent else math.nan
        report = ConstraintReport(
            None if math.isnan(residual) else residual,
            account.evaluations,
            account.failures,
            tuple(account.estimate.tolist()) if is_estimated else None,
        )
        if self._search is None:
            return report
        family, member = place = state.places[number]
        columns = family.columns[:, member]
        names = tuple(state.given.names[column] for column in columns)
        abandoned = (
            self._search.covers[place].abandoned if isinstance(self._search, HullSearch) else []
        )
        unproven = tuple(
            dict(zip(names, zip(p.lower.tolist(), p.upper.tolist()))) for p in abandoned
        )
        region = Region(
            names,
            family.lower[:, member],
            family.upper[:, member],
            *self._search.patches(place),
            incumbent.point[columns] if incumbent else None,
        )
        return replace(report, unproven=unproven, region=region)


def _listed(names: list[str]) -> str:
    shown = ", ".join(f"'{name}'" for name in names[:3])
    return shown + (f" and {len(names) - 3} more" if len(names) > 3 else "")
