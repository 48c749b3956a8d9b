"""The problem near a point, with each function replaced by its difference quotients."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..problem import Array, Rows
from ..subsolvers.highs import HighsSubsolver
from ..subsolvers.milp import Milp
from .state import State
from .tangents import Tangents, tangents_at
from .verification import Place

# What a violation costs, for each range of an argument that it amounts to, in objective ranges.
PENALTY = 1e3


@dataclass
class Step:
    point: Array
    # How much violation the tangents expect to remain there.
    slack: float


@dataclass
class Forecast:
    """What repairing a point would take, to first order."""

    # The repaired objective; infinity if there is no repair.
    objective: float
    # What each constraint's violation costs.
    costs: dict[Place, float]


class LocalModel:
    """Builds LPs whose solutions are steps: elastic in the tangents, and as short as can be."""

    def __init__(self, state: State) -> None:
        self.state = state
        problem = state.problem
        columns = [family.columns[: family.inputs].ravel() for family in state.families]
        arguments = np.unique(np.concatenate([np.empty(0, int), *columns]))
        width = problem.upper - problem.lower
        self._lp = HighsSubsolver(state.clock) if state.is_mostly_linear else state.local_lp
        self._core: Array | None = None
        self.arguments = arguments[(width[arguments] > 0) & ~problem.integer[arguments]]

    def refresh(self) -> None:
        """Measure distances by the ranges that are still in question."""
        state, problem = self.state, self.state.problem
        full = problem.upper - problem.lower
        self.width = np.maximum(state.upper - state.lower, 1e-3 * np.minimum(full, 1e3))
        self.objective_range = (
            float(np.abs(problem.cost) @ np.where(np.isinf(self.width), 1.0, self.width)) or 1.0
        )

    def focus(self, point: Array) -> None:
        """Get ready for steps from this point. A large linear part keeps its idle columns fixed."""
        state, problem = self.state, self.state.problem
        self.refresh()
        if state.is_mostly_linear:
            self._core = (problem.lower < point) & (point < problem.upper) & ~problem.integer
            for family in state.families:
                self._core[family.columns] = True
            self._lp.prepare(state.linear_part().restricted(self._core, point))

    def own(self, point: Array) -> Array:
        """A solver's point on the problem's own columns, rounded and within their bounds."""
        problem = self.state.problem
        point = point[: len(problem.cost)]
        whole = np.where(problem.integer, np.round(point) + 0.0, point)
        return np.clip(whole, problem.lower, problem.upper)

    def step(
        self, point: Array, tangents: list[Tangents], trust: Array | float, minimise: bool = True
    ) -> Step | None:
        return self._solve(self.step_problem(point, tangents, trust, minimise), point, tangents)

    def forecast(self, point: Array, lower: Array, upper: Array) -> Forecast:
        """Repair the point within these bounds, by one LP."""
        problem, point = self.state.problem, self.own(point)
        self.focus(point)
        tangents = tangents_at(self.state, point)
        milp = self.step_problem(point, tangents, np.inf, minimise=True)
        milp.lower[self.arguments] = np.minimum(lower, point)[self.arguments]
        milp.upper[self.arguments] = np.maximum(upper, point)[self.arguments]
        step = self._solve(milp, point, tangents)
        if step is None or not tangents:
            return Forecast(np.inf, {})
        places = [(tangent.family, member) for tangent in tangents for member in tangent.owner]
        violations = np.concatenate([tangent.violations() for tangent in tangents])
        costs = self._lp.duals()[: len(places)] * np.nan_to_num(violations)
        objective = problem.cost @ step.point + problem.offset if step.slack < 1e-9 else np.inf
        return Forecast(float(objective), dict(zip(places, costs.tolist())))

    def _solve(self, milp: Milp, point: Array, tangents: list[Tangents]) -> Step | None:
        padded = np.concatenate([point, np.zeros(len(milp.cost) - len(point))])
        lp, keep = milp.fixed_at(padded), np.ones(len(padded), bool)
        if self._core is not None:
            keep[: len(point)] = self._core
            lp = lp.restricted(keep, padded)
        solution = self._lp.solve(lp)
        if solution.point is None:
            return None
        found = padded
        found[keep] = solution.point
        slacks = 2 * sum(len(tangent.owner) for tangent in tangents)
        return Step(self.own(found), float(found[len(point) : len(point) + slacks].sum()))

    def step_problem(
        self, point: Array, tangents: list[Tangents], trust: Array | float, minimise: bool
    ) -> Milp:
        """Its first extra rows are the tangents, and its first extra columns their slacks."""
        state, problem, arguments = self.state, self.state.problem, self.arguments
        lower, upper = problem.lower.copy(), problem.upper.copy()
        here, width = point[arguments], self.width[arguments]
        lower[arguments] = np.maximum(lower[arguments], here - trust * width)
        upper[arguments] = np.minimum(upper[arguments], here + trust * width)
        parts, first = [], len(lower)
        for tangent in tangents:
            parts.append(self._tangent_rows(tangent, first))
            first += 2 * len(tangent.owner)
        slacks = first - len(lower)
        moves = first + np.arange(2 * len(arguments)).reshape(-1, 2)
        values = np.column_stack([np.ones(len(width)), -width, width])
        parts.append(Rows.from_table(np.column_stack([arguments, moves]), values, here, here))
        gap = state.allowed_gap(float(problem.cost @ point + problem.offset))
        move_cost = np.clip(0.1 * gap / self.objective_range, 1e-6, 1e-4) if minimise else 1e-2
        unit = self.objective_range if minimise else 1.0
        cost = unit * np.repeat([PENALTY, move_cost], [slacks, moves.size])
        milp = replace(state.linear_part(), lower=lower, upper=upper)
        if not minimise:
            milp = replace(milp, cost=0 * milp.cost)
        return milp.extended(
            np.full(len(cost), np.inf), np.zeros(len(cost), bool), Rows.stack(parts), cost
        )

    def _row_units(self, tangent: Tangents) -> Array:
        """The change of F over the range of its most telling argument."""
        width = self.width[tangent.family.columns[:, tangent.owner]]
        steepness = np.maximum(
            np.abs(tangent.slopes), 1e-3 * tangent.family.steepness[:, tangent.owner]
        )
        units = (steepness * width).max(axis=0)
        return np.where(units > 0, units, 1.0)

    def _tangent_rows(self, tangent: Tangents, first: int) -> Rows:
        family, owner = tangent.family, tangent.owner
        slacks = first + np.arange(2 * len(owner)).reshape(2, -1)
        units = self._row_units(tangent)
        level = (tangent.slopes * tangent.points).sum(axis=0) - tangent.values
        known = ~np.isnan(level)
        return Rows.from_table(
            np.vstack([family.columns[:, owner], slacks]).T,
            np.vstack([tangent.slopes, units, -units]).T,
            np.where(known & family.forbids_negative[owner], level, -np.inf),
            np.where(known & family.forbids_positive[owner], level, np.inf),
        )
