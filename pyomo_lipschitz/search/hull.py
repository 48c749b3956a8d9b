"""The hull strategy: solve a master, look for a solution near its point, cut that point off."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..outcome import Patch, Status, Stop
from ..problem import Array
from ..relaxation.formulation import cut_rows, formulate
from ..relaxation.pieces import Cover, Piece, batches
from ..relaxation.separation import Refinement, Violation, separate
from ..relaxation.shaping import shape
from ..subsolvers.milp import Accuracy, Milp
from .backoff import Backoff
from .fencing import fence
from .incumbents import LocalSearch
from .state import State
from .tightening import Tightener
from .verification import Place

# LPs between two masters, with the last master's choices held fixed.
MOST_LP_ROUNDS = 3
# A point that comes back this often in a row is not being cut off.
MOST_REPEATS = 40
# A violation is left alone if it costs less than this share of the costliest one.
MINOR = 0.3
# From this effort on, a proof costs more than the LPs that fence its piece in.
COSTLY = 3
# From this many pieces on, a master costs more than the LPs that fence them all in.
MANY_PIECES = 12
MOST_PRUNING_ROUNDS = 8
# A local search is always due once proofs have taken this many times its evaluations.
PROOF_PER_SEARCH = 200


@dataclass
class Visit:
    """A point of the relaxation, the pieces that it lies in, and the verdict on it."""

    point: Array
    chosen: dict[Cover, Piece]
    # The widths of the box in which all chosen pieces meet.
    span: Array
    residual: float
    # The violations that hold the bound back.
    relevant: dict[Piece, Violation]
    is_promising: bool


class HullSearch:
    def __init__(self, state: State, local: LocalSearch) -> None:
        self._state = state
        self._local = local
        self.covers = {place: Cover(*place) for place in state.places.values()}
        self._all = list(self.covers.values())
        self._tightener = Tightener(state, self._all)
        self._searches, self._promising_searches = Backoff(7), Backoff(3)
        self._integer_searches, self._lp_bounds = Backoff(15), Backoff(7)
        self._prunings = Backoff(7)
        self._tried: set[bytes] = set()
        self._next_search_at = 0
        self._stalls = 0
        self._strict = False

    def patches(self, place: Place) -> tuple[list[Patch], list[Patch]]:
        """The constraint's live and excluded patches."""
        return [piece.as_patch() for piece in self.covers[place].pieces if not piece.is_empty], []

    def relax(self) -> Milp:
        """The master after the first tightening."""
        for cover in self._all:
            # No later round will make up for weak proofs here.
            cover.pieces[0].effort = 100.0
        self._tighten(self._all)
        return formulate(self._state.linear_part(), self._all).milp

    def run(self) -> None:
        """Returns when the gap is closed. Every other end is an exception."""
        state = self._state
        self._tightener.contract()
        repeats, last_point = 0, np.empty(0)
        while not state.is_closed():
            master = formulate(state.linear_part(), self._all)
            bound, objective, has_choice = state.bound, state.objective, master.milp.integer.any()
            milp = state.below_cutoff(master.milp) if has_choice else master.milp
            point = state.solve_master(milp, self._accuracy()).point
            if point is None or state.is_closed():
                return
            self._stalls = self._stalls + 1 if self._is_stalled(bound) else 0
            visit = self._visit(point[: len(state.lower)], master.chosen(point))
            state.master_residual = visit.residual
            self._look_for_incumbent(visit)
            if state.is_closed():
                return
            done = self._separate(visit)
            repeats = repeats + 1 if np.array_equal(visit.point, last_point) else 0
            last_point = visit.point
            if (not done and state.objective == objective) or repeats > MOST_REPEATS:
                self._handle_standstill()
            if has_choice:
                self._refine_choice(visit, done)
            self._tighten([piece.cover for piece in visit.relevant])
            self._prune_choices()
            state.next_iteration()

    def _accuracy(self) -> Accuracy:
        """Early masters need not be exact: their points are about to be cut off."""
        state, settings = self._state, self._state.settings
        if self._strict:
            return Accuracy(strict=True)
        if not self._all:
            return Accuracy(
                0.0 if state.problem.offset else 0.9 * settings.rel_gap, state.abs_gap / 2
            )
        known = [abs(value) for value in (state.objective, state.bound) if np.isfinite(value)]
        final, gap = (
            0.1 * state.allowed_gap(min(known, default=0.0)),
            state.objective - state.bound,
        )
        if state.incumbent is None:
            # Leave time to turn the master's point into a solution.
            return Accuracy(abs_gap=final, time_share=0.7)
        return Accuracy(abs_gap=max(final, 0.1 * gap if np.isfinite(gap) else 0.0))

    def _is_stalled(self, earlier_bound: float) -> bool:
        state = self._state
        room = state.objective - earlier_bound if state.incumbent else abs(state.bound) + 1e-9
        return bool(np.isfinite(earlier_bound) and state.bound - earlier_bound < 0.02 * room)

    def _box(self, chosen: dict[Cover, Piece]) -> tuple[Array, Array]:
        lower, upper = self._state.lower.copy(), self._state.upper.copy()
        for batch in batches(chosen.values()):
            columns = batch.family.columns[:, batch.owner]
            np.maximum.at(lower, columns, batch.lower)
            np.minimum.at(upper, columns, batch.upper)
        return lower, upper

    def _visit(self, point: Array, chosen: dict[Cover, Piece]) -> Visit:
        violations, residual = {}, 0.0
        for batch in batches(chosen.values()):
            family, owner = batch.family, batch.owner
            points = family.snap(owner, point[family.columns[:, owner]], batch.lower, batch.upper)
            values = family.evaluate(owner, points)
            sizes = family.violation(owner, values)
            residual = float(np.fmax.reduce(sizes, initial=residual))
            tolerances = self._state.verifier.tolerances(family, owner, points)
            for k in np.flatnonzero(~(sizes <= 0.5 * tolerances)):
                violations[batch.pieces[k]] = Violation(points[:, k], values[k])
        lower, upper = self._box(chosen)
        visit = Visit(point, chosen, upper - lower, residual, violations, False)
        if violations:
            forecast = self._local.model.forecast(point, lower, upper)
            visit.is_promising = forecast.objective < self._state.cutoff
            costs = {
                p: forecast.costs.get((p.cover.family, p.cover.member), 0.0) for p in violations
            }
            # First-order costs can mislead, so a stalled search now and then refines everything.
            least = 0.0 if self._stalls % 3 == 2 else MINOR * max(costs.values())
            visit.relevant = {
                piece: found
                for piece, found in violations.items()
                if costs[piece] >= least or np.isnan(found.value)
            }
        return visit

    def _look_for_incumbent(self, visit: Visit) -> None:
        state, local = self._state, self._local
        choice = np.round(visit.point[state.problem.integer]).astype(int).tobytes()
        backoff = self._promising_searches if visit.is_promising else self._searches
        evaluator = state.resources.evaluator
        is_cheap = evaluator.total > self._next_search_at
        is_due = backoff.is_due() or choice not in self._tried or is_cheap
        spent = evaluator.total
        self._tried.add(choice)
        improved = local.try_point(visit.point, is_due, visit.span if state.incumbent else None)
        if is_due:
            backoff.report(improved)
            self._next_search_at = evaluator.total + PROOF_PER_SEARCH * (evaluator.total - spent)
        if not state.is_closed() and self._integer_searches.is_due():
            self._integer_searches.report(local.try_other_integers())

    def _separate(self, visit: Visit) -> Refinement:
        state = self._state
        costly = [piece for piece in visit.relevant if piece.effort >= COSTLY]
        if costly and not state.is_mostly_linear:
            self._tightener.synchronize()
            fence(state, self._all, costly, oblique=True)
        left = {p: v for p, v in visit.relevant.items() if not p.is_empty and p.contains(v.point)}
        for piece in left:
            # Solutions near the incumbent are the ones that samples must not miss.
            if state.incumbent:
                best = state.incumbent.point[piece.cover.columns]
                piece.remember(np.clip(best, piece.lower, piece.upper))
        done = separate(left, state.settings.max_cells)
        done.cuts += len(visit.relevant) - len(left)
        if done.abandoned:
            state.bound_ceiling = min(state.bound_ceiling, state.bound)
        shape((child for pair in done.splits.values() for child in pair), state.settings.max_cells)
        return done

    def _handle_standstill(self) -> None:
        """Cutting has come to an end, and yet the gap is open: the master was not exact enough."""
        if self._strict:
            raise Stop(
                Status.UNPROVEN,
                "The search stalled at the limit of the subsolver's precision. Widen the gap or "
                "the tolerance, or reduce very large coefficients.",
            )
        self._strict = True

    def _refine_choice(self, visit: Visit, done: Refinement) -> None:
        """Go on cutting within the master's choice of integers and pieces, which takes only LPs."""
        state, chosen = self._state, dict(visit.chosen)
        for _ in range(MOST_LP_ROUNDS):
            for parent, children in done.splits.items():
                place = visit.point[parent.cover.columns]
                chosen[parent.cover] = min(children, key=lambda child: _distance(child, place))
            if not done or any(piece.is_empty for piece in chosen.values()):
                return
            lower, upper = self._box(chosen)
            if np.any(lower > upper):
                return
            lp = replace(
                state.linear_part(), lower=lower, upper=upper, extra=cut_rows(chosen.values())
            )
            solution = state.lp.solve(lp.fixed_at(visit.point))
            if solution.point is None or solution.bound + state.problem.offset >= state.cutoff:
                return
            visit = self._visit(solution.point, chosen)
            done = self._separate(visit)

    def _tighten(self, covers: list[Cover]) -> None:
        self._tightener.contract()
        if covers and not self._state.is_mostly_linear and self._lp_bounds.is_due():
            for attempt in range(4):
                gain = self._tightener.bound_by_lp(covers)
                self._tightener.contract()
                if attempt == 0:
                    self._lp_bounds.report(gain > 0.05)
                if gain < 0.25:
                    break

    def _prune_choices(self) -> None:
        """Fence in all pieces that the master chooses among, for as long as they shrink."""
        state = self._state
        for attempt in range(MOST_PRUNING_ROUNDS):
            covers = [c for c in self._all if len(c.pieces) > 1 and c.may_hold(state.upper)]
            pieces = [piece for cover in covers for piece in cover.pieces]
            if len(pieces) < MANY_PIECES or state.is_mostly_linear:
                return
            if attempt == 0 and not self._prunings.is_due():
                return
            paid_off = fence(state, self._all, pieces, oblique=False) > 0.07
            self._tightener.contract()
            if attempt == 0:
                self._prunings.report(paid_off)
            if not paid_off:
                return


def _distance(piece: Piece, point: Array) -> float:
    if piece.is_empty:
        return np.inf
    outside = np.maximum(piece.lower - point, point - piece.upper).clip(min=0)
    return float((outside / (piece.upper - piece.lower + 1e-200)).sum())
