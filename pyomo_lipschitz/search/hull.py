"""The hull strategy: solve a master, look for a solution near its point, then cut that point off."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..outcome import Patch, Status, Stop
from ..problem import Array
from ..relaxation.formulation import Master, cut_rows, formulate
from ..relaxation.pieces import Cover, Piece, batches
from ..relaxation.separation import Refinement, Violation, separate
from ..relaxation.shaping import shape
from ..subsolvers.milp import Accuracy
from .incumbents import LocalSearch
from .state import State
from .tightening import Tightener

# LPs between two masters, with the last master's choices held fixed.
MOST_LP_ROUNDS = 4


class Backoff:
    """Says when to try again something that did not pay off: after 1, 2, 4, ... chances."""

    def __init__(self, longest: int) -> None:
        self._longest = longest
        self._pause = self._left = 0

    def is_due(self) -> bool:
        self._left -= 1
        return self._left < 0

    def report(self, paid_off: bool) -> None:
        self._pause = 0 if paid_off else min(2 * self._pause + 1, self._longest)
        self._left = self._pause


class HullSearch:
    def __init__(self, state: State, local: LocalSearch) -> None:
        self._state = state
        self._local = local
        self.covers = {place: Cover(*place) for place in state.places.values()}
        self._all = list(self.covers.values())
        self._tightener = Tightener(state, self._all)
        self._searches, self._integer_searches, self._lp_bounds = (
            Backoff(7),
            Backoff(15),
            Backoff(7),
        )
        self._tried: set[bytes] = set()
        self._stalls = 0
        self._strict = False

    def patches(self, place: tuple) -> tuple[list[Patch], list[Patch]]:
        cover = self.covers[place]
        return [piece.as_patch() for piece in cover.pieces if not piece.is_empty], []

    def relax(self) -> Master:
        """The master after the first tightening."""
        self._tighten(self._all)
        return formulate(self._state.linear_part(), self._all)

    def run(self) -> None:
        """Returns when the gap is closed. Every other end is an exception."""
        state = self._state
        self._tightener.contract()
        while not state.is_closed():
            master = formulate(state.linear_part(), self._all)
            before = state.bound
            milp = state.below_cutoff(master.milp) if master.milp.integer.any() else master.milp
            solution = state.solve_master(milp, self._accuracy())
            if solution.point is None or state.is_closed():
                return
            point, chosen = solution.point, master.chosen(solution.point)
            violations = self._violations(point, chosen)
            state.master_residual = max((abs(v.value) for v in violations.values()), default=0.0)
            self._look_for_incumbent(point)
            if state.is_closed():
                return
            self._stalls = self._stalls + 1 if self._is_stalled(before) else 0
            relevant = self._relevant(point, violations)
            done = self._separate({piece: violations[piece] for piece in relevant})
            if not done:
                self._handle_standstill(point)
            if master.milp.integer.any():
                self._refine_choice(point, chosen, done)
            self._tighten([piece.cover for piece in relevant])
            state.next_iteration()

    def _accuracy(self) -> Accuracy:
        """Early masters need not be exact: their points are about to be cut off."""
        state, settings = self._state, self._state.settings
        known = [abs(value) for value in (state.objective, state.bound) if np.isfinite(value)]
        final = 0.1 * settings.allowed_gap(min(known, default=0.0))
        if self._strict:
            return Accuracy(strict=True)
        if not self._all:
            return Accuracy(0.0 if state.problem.offset else 0.5 * settings.rel_gap, final)
        gap = state.objective - state.bound
        return Accuracy(abs_gap=max(final, 0.1 * gap if np.isfinite(gap) else 0.0))

    def _is_stalled(self, before: float) -> bool:
        state = self._state
        room = state.objective - before if state.incumbent else abs(state.bound) + 1e-9
        return bool(np.isfinite(before) and state.bound - before < 0.02 * room)

    def _violations(self, point: Array, chosen: dict[Cover, Piece]) -> dict[Piece, Violation]:
        violations = {}
        for batch in batches(chosen.values()):
            family, owner = batch.family, batch.owner
            points = family.snap(owner, point[family.columns[:, owner]], batch.lower, batch.upper)
            values = family.evaluate(owner, points)
            tolerances = self._state.verifier.tolerances(family, owner, points)
            for k in np.flatnonzero(~(family.violation(owner, values) <= 0.5 * tolerances)):
                violations[batch.pieces[k]] = Violation(points[:, k], values[k])
        return violations

    def _look_for_incumbent(self, point: Array) -> None:
        state, local = self._state, self._local
        integer = state.problem.integer
        choice = np.round(point[: len(integer)][integer]).astype(int).tobytes()
        is_due = self._searches.is_due() or choice not in self._tried
        self._tried.add(choice)
        improved = local.try_point(point, search=is_due)
        if is_due:
            self._searches.report(improved)
        has_choice = np.any(integer & (state.lower < state.upper))
        if is_due and has_choice and state.incumbent is None and self._integer_searches.is_due():
            self._integer_searches.report(any(local.try_other_integers() for _ in range(2)))

    def _relevant(self, point: Array, violations: dict[Piece, Violation]) -> list[Piece]:
        """The violated pieces that hold the bound back; all of them if that is not known."""
        if len(violations) <= 3 or self._stalls % 3 == 2:
            return list(violations)
        binding = self._local.binding(point)
        pieces = [
            piece for piece in violations if (piece.cover.family, piece.cover.member) in binding
        ]
        return pieces or list(violations)

    def _separate(self, violations: dict[Piece, Violation]) -> Refinement:
        state = self._state
        done = separate(violations, state.settings.max_cells)
        if done.abandoned:
            state.bound_ceiling = min(state.bound_ceiling, state.bound)
        shape((child for pair in done.splits.values() for child in pair), state.settings.max_cells)
        return done

    def _handle_standstill(self, point: Array) -> None:
        """Nothing was left to cut, and yet the gap is open: the master was not exact enough."""
        state = self._state
        if (
            point[: len(state.lower)] @ state.problem.cost + state.problem.offset > state.cutoff
            and self._standstill_objective != state.objective
        ):
            self._standstill_objective = state.objective
            return
        if self._strict:
            raise Stop(
                Status.UNPROVEN,
                "The search stalled at the limit of the subsolver's precision. Widen the gap or "
                "the tolerance, or reduce very large coefficients.",
            )
        self._strict = True

    _standstill_objective = np.inf

    def _refine_choice(self, point: Array, chosen: dict[Cover, Piece], done: Refinement) -> None:
        """Go on cutting within the master's choice of integers and pieces, which takes only LPs."""
        state = self._state
        point = point[: len(state.lower)]
        for _ in range(MOST_LP_ROUNDS):
            for parent, children in done.splits.items():
                place = point[parent.cover.columns]
                chosen[parent.cover] = min(children, key=lambda child: _distance(child, place))
            if not done or any(piece.is_empty for piece in chosen.values()):
                return
            lp = state.linear_part().fixed_at(point)
            for cover, piece in chosen.items():
                lp.lower[cover.columns] = np.maximum(lp.lower[cover.columns], piece.lower)
                lp.upper[cover.columns] = np.minimum(lp.upper[cover.columns], piece.upper)
            if np.any(lp.lower > lp.upper):
                return
            solution = state.lp.solve(replace(lp, extra=cut_rows(chosen.values())))
            if solution.point is None or solution.bound + state.problem.offset >= state.cutoff:
                return
            point = solution.point
            violations = self._violations(point, chosen)
            done = self._separate({p: violations[p] for p in self._relevant(point, violations)})

    def _tighten(self, covers: list[Cover]) -> None:
        self._tightener.contract()
        if covers and self._lp_bounds.is_due():
            for attempt in range(4):
                gain = self._tightener.bound_by_lp(covers)
                self._tightener.contract()
                if attempt == 0:
                    self._lp_bounds.report(gain > 0.05)
                if gain < 0.25:
                    break


def _distance(piece: Piece, point: Array) -> float:
    if piece.is_empty:
        return np.inf
    outside = np.maximum(piece.lower - point, point - piece.upper).clip(min=0)
    return float((outside / (piece.upper - piece.lower + 1e-200)).sum())
