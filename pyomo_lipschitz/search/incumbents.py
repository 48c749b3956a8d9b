"""Find and polish solutions by sequential linear programming."""

from __future__ import annotations

import numpy as np

from ..problem import Array
from ..subsolvers.milp import Accuracy
from .linearization import LocalModel
from .state import State
from .tangents import Tangents, misleading_columns, roughness, tangents_at, total_violation
from .verification import Candidate

MOST_DESCENT_STEPS = 40
MOST_REPAIR_STEPS = 12
MOST_INTEGER_CHOICES = 15
# Under a budget, the descent leaves enough evaluations for this many repair steps.
RESERVED_STEPS = 7
# A residual below this share of the tolerance needs no more polish.
POLISHED = 1e-3
# The first move limit, as a share of each argument's range.
FIRST_TRUST = 0.3


class LocalSearch:
    def __init__(self, state: State) -> None:
        self._state = state
        self.model = LocalModel(state)
        # Where the last search ended, feasible or not.
        self._last: Array | None = None
        self._last_violation = np.inf

    def try_point(self, point: Array, search: bool = True, span: Array | None = None) -> bool:
        """Take a better incumbent from this point if it is one, or if `search` finds one nearby.

        `span` holds the widths of the neighbourhood to start in, if not the whole ranges.
        """
        state, before = self._state, self._state.cutoff
        rough = state.verifier.verify(point)
        try:
            if rough and rough.roughness <= POLISHED and self._meets_bound(rough):
                state.accept(rough)
            elif search or (rough and rough.objective < state.cutoff):
                state.accept(self._search(point, span))
        finally:
            # A rough point may be better than any exact one. It counts where the gap needs it.
            if rough and rough.objective < state.cutoff and not state.is_closed():
                state.accept(rough)
        return state.objective < before

    def try_other_integers(self) -> bool:
        """Let linearized MILPs choose the integers anew, while that leads somewhere."""
        state, before = self._state, self._state.cutoff
        integer = state.problem.integer
        point = state.incumbent.point if state.incumbent else self._last
        if point is None or not np.any(integer & (state.lower < state.upper)):
            return False
        # A failed descent may have been trapped, so its integers get another chance from afar.
        tried, misses = {point[integer].tobytes()} if state.incumbent else set(), 0
        while misses < 3 and len(tried) <= MOST_INTEGER_CHOICES and not state.is_closed():
            self.model.refresh()
            tangents = tangents_at(state, point, move_integers=True)
            milp = self.model.step_problem(point, tangents, np.inf, minimise=True)
            found = state.local_lp.solve(milp, Accuracy(rel_gap=0.05, node_limit=20)).point
            if found is None:
                break
            point = self.model.own(found)
            is_worse = state.problem.cost @ point + state.problem.offset >= state.cutoff
            if is_worse or point[integer].tobytes() in tried:
                break
            tried.add(point[integer].tobytes())
            violation = self._last_violation
            if state.accept(self._search(point)):
                misses = 0
            elif self._last_violation > 0.9 * violation:
                misses += 1
            point = self._last
            assert point is not None
        return state.objective < before

    def _meets_bound(self, candidate: Candidate) -> bool:
        """Whether polishing could gain next to nothing."""
        state = self._state
        share = 0.01 if state.families else 1.0
        return candidate.objective - state.bound <= share * state.allowed_gap(candidate.objective)

    def _search(self, point: Array, span: Array | None = None) -> Candidate | None:
        model = self.model
        point = model.own(point)
        model.focus(point)
        trust = np.full(len(model.arguments), FIRST_TRUST)
        if span is not None:
            trust *= np.clip(span[model.arguments] / model.width[model.arguments], 0.05, 1.0)
        self._last, tangents, is_promising = self._descend(point, trust)
        self._last_violation = total_violation(tangents)
        return self._repair(self._last, tangents) if is_promising else None

    def _descend(self, point: Array, trust: Array) -> tuple[Array, list[Tangents], bool]:
        """Follow the objective, with a move limit on each argument that halves when it turns."""
        state, model = self._state, self.model
        problem, arguments = state.problem, model.arguments
        last_move, tangents = np.zeros(len(arguments)), tangents_at(state, point)
        least_slack, stuck, settled = np.inf, 0, 0
        evaluator = state.resources.evaluator
        reserve = RESERVED_STEPS * sum(
            t.points.size + len(t.owner) for t in tangents if not t.family.is_formula
        )
        for count in range(MOST_DESCENT_STEPS):
            if evaluator.budget - evaluator.total < reserve:
                break
            step = model.step(point, tangents, trust) or model.step(point, tangents, np.inf)
            if step is None:
                return point, tangents, False
            trial_tangents = tangents_at(state, step.point)
            move = (step.point - point)[arguments] / model.width[arguments]
            misled = np.isin(arguments, misleading_columns(tangents, trial_tangents)) & (move != 0)
            if misled.any() and not total_violation(trial_tangents) <= total_violation(tangents):
                trust[misled] = 0.4 * np.minimum(trust, np.abs(move) + 0.1 * trust)[misled]
                continue
            turned, at_limit = move * last_move < 0, np.abs(move) > 0.99 * trust
            trust = np.where(turned, 0.5 * np.minimum(trust, 2 * np.abs(move) + 0.1 * trust), trust)
            trust = np.where(at_limit & (move * last_move > 0), 1.5 * trust, trust)
            change = abs(problem.cost @ (step.point - point))
            point, tangents, last_move = step.point, trial_tangents, move
            objective = float(problem.cost @ point + problem.offset)
            gap = max(state.allowed_gap(objective), 1e-9 * model.objective_range)
            if step.slack > 1e-9:
                stuck = stuck + 1 if step.slack > 0.9 * least_slack else 0
                least_slack = min(least_slack, step.slack)
                if stuck >= 3 or not move.any():
                    return point, tangents, step.slack < 1e-4
                continue
            # Steps to and fro across a valley leave the objective as it is, but not the violation.
            unrest = change + 0.1 * total_violation(tangents) * model.objective_range
            settled = settled + 1 if unrest <= 0.05 * gap else 0
            if settled >= 2 or (settled and roughness(tangents) <= 1):
                break
            if count > 1 and objective - 5 * change > state.objective:
                return point, tangents, False
        return point, tangents, True

    def _repair(self, point: Array, tangents: list[Tangents]) -> Candidate | None:
        """Newton's method: the shortest steps that satisfy the tangents."""
        state, best = self._state, None
        for _ in range(MOST_REPAIR_STEPS):
            candidate = state.verifier.verify(point) if roughness(tangents) <= 1 else None
            if candidate:
                if best and candidate.roughness > 0.7 * best.roughness:
                    break
                best = candidate
                if candidate.roughness <= POLISHED:
                    break
            step = self.model.step(point, tangents, np.inf, minimise=False)
            if step is None or np.array_equal(step.point, point):
                break
            point = step.point
            tangents = tangents_at(state, point)
        return best or state.verifier.verify(point)
