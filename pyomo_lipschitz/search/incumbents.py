"""Find and polish solutions by sequential linear programming."""

from __future__ import annotations

import numpy as np

from ..oracle.family import Family
from ..problem import Array
from ..subsolvers.milp import Accuracy
from .linearization import LocalModel, Tangents, tangents_at
from .state import State
from .verification import Candidate

MOST_DESCENT_STEPS = 40
MOST_REPAIR_STEPS = 12
# A residual below this share of the tolerance needs no more polish.
POLISHED = 1e-3


class LocalSearch:
    def __init__(self, state: State) -> None:
        self._state = state
        self._model = LocalModel(state)
        # Where the last search ended, feasible or not.
        self.last: Array | None = None

    def try_point(self, point: Array, search: bool = True) -> bool:
        """Take a better incumbent from this point if it is one, or if `search` finds one nearby."""
        state, before = self._state, self._state.objective
        rough = state.verifier.verify(point)
        try:
            if (rough is None and search) or (rough and rough.objective < state.cutoff):
                is_final = rough and rough.roughness <= POLISHED and self._closes_gap(rough)
                state.accept(rough if is_final else self._search(point))
        finally:
            # A rough point may be better than any exact one. It counts where the gap needs it.
            if rough and rough.objective < state.cutoff and not state.is_closed():
                state.accept(rough)
        return state.objective < before

    def try_other_integers(self) -> bool:
        """From where the last search ended, let a linearized MILP choose the integers anew."""
        state = self._state
        if self.last is None:
            return False
        tangents = tangents_at(state, self.last, move_integers=True)
        milp = self._model.step_problem(self.last, tangents, np.inf, minimise=True)
        point = state.local_lp.solve(milp, Accuracy(rel_gap=0.05, node_limit=50)).point
        if point is None:
            return False
        integer = state.problem.integer
        if np.array_equal(np.round(point[: len(integer)][integer]), self.last[integer]):
            return False
        return state.accept(self._search(point))

    def binding(self, point: Array) -> set[tuple[Family, int]]:
        """The constraints whose repair, to first order, costs objective or cannot be had."""
        state = self._state
        self._model.refresh()
        point = self._own(point)
        tangents = tangents_at(state, point)
        milp = self._model.step_problem(point, tangents, np.inf, minimise=True)
        if state.local_lp.solve(self._fixed(milp, point)).point is None:
            return set()
        places = [(tangent.family, member) for tangent in tangents for member in tangent.owner]
        duals = state.local_lp.duals()[: len(places)]
        return {place for place, dual in zip(places, duals) if dual > 1e-3 * duals.max()}

    def _closes_gap(self, candidate: Candidate) -> bool:
        state = self._state
        return candidate.objective - state.bound <= state.settings.allowed_gap(candidate.objective)

    def _own(self, point: Array) -> Array:
        problem = self._state.problem
        point = point[: len(problem.cost)]
        return np.clip(
            np.where(problem.integer, np.round(point), point), problem.lower, problem.upper
        )

    @staticmethod
    def _fixed(milp, point):  # type: ignore[no-untyped-def]
        return milp.fixed_at(np.concatenate([point, np.zeros(len(milp.cost) - len(point))]))

    def _search(self, point: Array) -> Candidate | None:
        self._model.refresh()
        point = self._own(point)
        self.last, tangents, is_promising = self._descend(point)
        return self._repair(self.last, tangents) if is_promising else None

    def _step(
        self, point: Array, tangents: list[Tangents], trust: Array | float, minimise: bool
    ) -> tuple[Array, float] | None:
        """The next point, and how much violation the tangents expect to remain there."""
        milp = self._model.step_problem(point, tangents, trust, minimise)
        found = self._state.local_lp.solve(self._fixed(milp, point)).point
        if found is None:
            return None
        slacks = 2 * sum(len(tangent.owner) for tangent in tangents)
        return self._own(found), float(found[len(point) : len(point) + slacks].sum())

    def _descend(self, point: Array) -> tuple[Array, list[Tangents], bool]:
        """Follow the objective, with a move limit on each argument that halves when it turns."""
        state, model = self._state, self._model
        problem, arguments = state.problem, model.arguments
        trust, last_move = np.full(len(arguments), 0.3), np.zeros(len(arguments))
        tangents, least_slack, stuck, settled = tangents_at(state, point), np.inf, 0, 0
        for _ in range(MOST_DESCENT_STEPS):
            step = self._step(point, tangents, trust, minimise=True)
            if step is None:
                step = self._step(point, tangents, np.inf, minimise=True)
            if step is None:
                return point, tangents, False
            trial, slack = step
            trial_tangents = tangents_at(state, trial)
            if _failures(trial_tangents) > _failures(tangents):
                trust *= 0.4
                continue
            move = (trial - point)[arguments] / model.width[arguments]
            turned, at_limit = move * last_move < 0, np.abs(move) > 0.99 * trust
            trust = np.where(turned, 0.5 * np.minimum(trust, 2 * np.abs(move) + 0.1 * trust), trust)
            trust = np.where(at_limit & (move * last_move > 0), 1.5 * trust, trust)
            change = abs(problem.cost @ (trial - point))
            point, tangents, last_move = trial, trial_tangents, move
            objective = float(problem.cost @ point + problem.offset)
            gap = max(state.settings.allowed_gap(objective), 1e-9 * model.objective_range)
            if slack > 1e-9:
                stuck = stuck + 1 if slack > 0.9 * least_slack else 0
                least_slack = min(least_slack, slack)
                if stuck >= 3 or not move.any():
                    return point, tangents, slack < 1e-4
                continue
            settled = settled + 1 if change <= 0.05 * gap else 0
            if settled >= 2 or (settled and _roughness(tangents) <= 1):
                break
            if objective - 5 * change > state.objective and _ > 1:
                return point, tangents, False
        return point, tangents, True

    def _repair(self, point: Array, tangents: list[Tangents]) -> Candidate | None:
        """Newton's method: the shortest steps that satisfy the tangents."""
        state, best = self._state, None
        for _ in range(MOST_REPAIR_STEPS):
            candidate = state.verifier.verify(point) if _roughness(tangents) <= 1 else None
            if candidate:
                if best and candidate.roughness > 0.7 * best.roughness:
                    break
                best = candidate
                if candidate.roughness <= POLISHED:
                    break
            step = self._step(point, tangents, np.inf, minimise=False)
            if step is None or np.array_equal(step[0], point):
                break
            point = step[0]
            tangents = tangents_at(state, point)
        return best or state.verifier.verify(point)


def _failures(tangents: list[Tangents]) -> int:
    return sum(int(np.isnan(tangent.values).sum()) for tangent in tangents)


def _roughness(tangents: list[Tangents]) -> float:
    """The largest violation as a share of its tolerance. Results are recomputed, so they pass."""
    shares = [
        (tangent.violations() / tangent.family.tolerance[tangent.owner]).max()
        for tangent in tangents
        if not tangent.family.has_result
    ]
    return float(np.max(shares, initial=0.0))
