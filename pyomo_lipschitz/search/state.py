"""What the parts of one search share: the problem, its bounds, the incumbent and the history."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ..errors import ModelError
from ..oracle.evaluator import Account, Evaluator
from ..oracle.family import Family, kind_of
from ..oracle.oracle import Oracle
from ..outcome import Clock, Iteration, Status, Stop
from ..problem import Array, Problem
from ..settings import Settings
from ..subsolvers.base import Subsolver
from ..subsolvers.highs import HighsSubsolver
from ..subsolvers.milp import Accuracy, Milp, Solution, Verdict
from .presolve import linear_part, presolve
from .propagation import Exhausted
from .verification import Candidate, Place, Verifier


@dataclass
class Resources:
    """What outlasts a restart of the search."""

    settings: Settings
    clock: Clock
    evaluator: Evaluator
    subsolver: Subsolver
    on_iteration: Callable[[Iteration], None]
    on_warning: Callable[[str], None]
    write_master: Callable[[Milp, float, Path], None]
    history: list[Iteration] = field(default_factory=list)


class State:
    def __init__(self, problem: Problem, resources: Resources) -> None:
        self.given = problem
        self.resources = resources
        self.settings, self.clock = resources.settings, resources.clock
        self.incumbent: Candidate | None = None
        self.abs_gap = self.settings.abs_gap or 0.0
        self.accounts: dict[int, Account] = {}
        for number, implicit in enumerate(problem.implicits):
            if implicit.knowledge.formula is None:
                integer = problem.integer[implicit.arguments]
                self.accounts[number] = resources.evaluator.open_account(implicit, integer)
        self.forget_proofs()

    def forget_proofs(self) -> None:
        self.bound = -math.inf
        # The bound from the moment at which part of the domain was first given up.
        self.bound_ceiling = math.inf
        self.families: list[Family] = []
        self.places: dict[int, Place] = {}
        # The last master's binaries, rows and seconds, until its iteration is recorded.
        self._master: tuple[int, int, float] | None = None
        self.master_residual: float | None = None

    def set_up(self) -> None:
        """Presolve, and build the families, the verifier and the solvers on the result."""
        evaluator = self.resources.evaluator
        tolerances = [self._tolerance(number) for number in range(len(self.given.implicits))]
        self.problem = problem = presolve(self.given, evaluator, self.accounts)
        self.lower, self.upper = problem.lower.copy(), problem.upper.copy()
        if self.settings.abs_gap is None:
            width = np.where(np.isinf(self.upper - self.lower), 1.0, self.upper - self.lower)
            self.abs_gap = min(1e-6 * float(np.abs(problem.cost) @ width), 1e-4)
        groups: dict[tuple[object, ...], dict[int, Oracle]] = {}
        for number, implicit in enumerate(problem.implicits):
            oracle = Oracle(implicit, self.accounts.get(number), problem.lower, problem.upper)
            groups.setdefault(kind_of(oracle), {})[number] = oracle
        for group in groups.values():
            family = Family(list(group.values()), problem, evaluator)
            family.tolerance = np.array([tolerances[number] for number in group])
            self.families.append(family)
            self.places.update({number: (family, member) for member, number in enumerate(group)})
        self.verifier = Verifier(self.given, problem, self.settings, self.places)
        # The many small LPs of tightening and polishing always go to HiGHS, which is always there.
        self.lp, self.local_lp = HighsSubsolver(self.clock), HighsSubsolver(self.clock)
        self._prepare_solvers()
        # Whether one LP costs so much that the search does better without the optional ones.
        arguments = sum(family.columns.size for family in self.families)
        self.is_mostly_linear = len(problem.cost) > max(5000, 50 * arguments)

    def _tolerance(self, number: int) -> float:
        implicit = self.given.implicits[number]
        tolerance, error = implicit.tolerance or self.settings.tolerance, implicit.knowledge.error
        if tolerance <= 2 * error:
            raise ModelError(
                f"'{implicit.name}' cannot reach the tolerance {tolerance:g} with error={error:g}: "
                "a point could be neither accepted nor excluded. "
                f"Set a tolerance above {2 * error:g}."
            )
        # A result's error is passed on, and perhaps magnified, by the rows that use it.
        return tolerance - error if implicit.result is None else 1e-5 * tolerance

    def _prepare_solvers(self) -> None:
        for solver in (self.resources.subsolver, self.lp, self.local_lp):
            solver.prepare(self.linear_part())

    def rescale_if_needed(self) -> None:
        if self.lp.scaling.is_too_coarse(self.lower, self.upper):
            self._prepare_solvers()

    def linear_part(self) -> Milp:
        return linear_part(self.problem, self.lower, self.upper)

    @property
    def objective(self) -> float:
        return self.incumbent.objective if self.incumbent else math.inf

    def allowed_gap(self, objective: float) -> float:
        return max(self.abs_gap, self.settings.rel_gap * abs(objective))

    @property
    def cutoff(self) -> float:
        """Only solutions below this are sought: if there are none, the gap is closed."""
        if self.incumbent is None:
            return math.inf
        # A relative gap above 1 would let the cutoff rise as the objective falls.
        most = max(self.abs_gap, abs(self.objective))
        return self.objective - 0.98 * min(self.allowed_gap(self.objective), most)

    def below_cutoff(self, milp: Milp) -> Milp:
        return milp.with_cutoff(self.cutoff - self.problem.offset)

    def is_closed(self) -> bool:
        if self.incumbent is None:
            return False
        # Even a gap of zero has to allow for the subsolver's arithmetic.
        noise = 1e-9 * abs(self.objective) + 1e-14 * abs(self.given.offset)
        return self.objective - self.bound <= max(self.allowed_gap(self.objective), noise)

    def accept(self, candidate: Candidate | None) -> bool:
        if candidate is None or candidate.objective >= self.objective:
            return False
        self.incumbent = candidate
        return True

    def raise_bound(self, bound: float) -> None:
        """Take in a bound on the solutions that are still sought."""
        self.bound = max(self.bound, min(bound, self.cutoff))

    def solve_master(self, milp: Milp, accuracy: Accuracy) -> Solution:
        """Solve the next master, and raise the bound by it."""
        done, settings = len(self.resources.history), self.settings
        if settings.iteration_limit is not None and done >= settings.iteration_limit:
            raise Stop(Status.ITERATION_LIMIT, "The iteration limit was reached.")
        if settings.write_masters:
            path = Path(settings.write_masters) / f"master_{done + 1:04}.lp"
            self.resources.write_master(milp, self.problem.offset, path)
        started = self.clock.elapsed()
        solution = self.resources.subsolver.solve(milp, accuracy)
        if accuracy.time_share < 1 and solution.verdict is Verdict.OPEN and solution.point is None:
            solution = self.resources.subsolver.solve(milp, replace(accuracy, time_share=1.0))
        binaries = int(np.sum(milp.integer & (milp.lower == 0) & (milp.upper <= 1)))
        self._master = binaries, len(milp.base) + len(milp.extra), self.clock.elapsed() - started
        self.master_residual = None
        # The objective is known to be bounded, so "infeasible or unbounded" means infeasible.
        if solution.verdict is not Verdict.OPEN:
            raise Exhausted
        self.raise_bound(solution.bound + self.problem.offset)
        if solution.point is None and not self.is_closed():
            self.clock.check()
            raise Stop(Status.UNPROVEN, "The subsolver ended without a solution or a proof.")
        return solution

    def bounds_as_reported(self) -> tuple[float, float]:
        """The lower and upper bound on the optimum, in the model's own sense."""
        is_proven = not any(implicit.knowledge.estimated for implicit in self.given.implicits)
        bound = min(self.bound, self.bound_ceiling, self.objective) if is_proven else -math.inf
        ends = self.given.sign * bound + 0.0, self.given.sign * self.objective + 0.0
        return min(ends), max(ends)

    def finish_iteration(self) -> Iteration | None:
        """Record the iteration whose master was solved last, unless that is done already."""
        if self._master is None:
            return None
        (binaries, rows, master_seconds), self._master = self._master, None
        resources = self.resources
        record = Iteration(
            len(resources.history) + 1,
            *self.bounds_as_reported(),
            self.master_residual,
            binaries,
            rows,
            resources.evaluator.total,
            master_seconds,
            self.clock.elapsed(),
        )
        resources.history.append(record)
        resources.on_iteration(record)
        return record

    def next_iteration(self) -> None:
        """Record the iteration, and let the user's callback stop the run."""
        record, callback = self.finish_iteration(), self.settings.callback
        if record and callback and callback(record):
            raise Stop(Status.INTERRUPTED, "The callback stopped the run.")

    def values_at(self, point: Array) -> list[tuple[Family, Array, Array, Array]]:
        """For each family: its members that are switched on, their coordinates, and F there."""
        found = []
        for family in self.families:
            owner = family.switched_on(point)
            points = family.project(owner, point)
            found.append((family, owner, points, family.evaluate(owner, points)))
        return found
