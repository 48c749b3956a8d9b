"""Shrink the bounds and the pieces, each by what the other has learned."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..problem import Array, Rows
from ..relaxation.formulation import cut_rows, formulate, sole_pieces
from ..relaxation.pieces import Cover, Piece, batches
from ..relaxation.shaping import shape
from ..subsolvers.milp import Verdict
from .propagation import Exhausted, propagate
from .state import State

# A piece is fitted anew when its box has shrunk to this share along an axis that matters.
STALE, STALE_FORMULA = 0.7, 0.9
MOST_ROUNDS = 4
MOST_LPS = 200


class Tightener:
    def __init__(self, state: State, covers: Sequence[Cover]) -> None:
        self._state = state
        self._covers = covers
        # How much an LP bound last gained, by column and side; untried ones come first.
        self._gain = np.ones((2, len(state.lower)))

    def contract(self) -> None:
        """Alternate between the rows and the pieces until little changes."""
        state = self._state
        for _ in range(MOST_ROUNDS):
            self.synchronize()
            parts = [state.problem.rows, cut_rows(sole_pieces(self._covers, state.lower))]
            rows = Rows.stack([*parts, state.below_cutoff(state.linear_part()).extra])
            propagate(rows, state.lower, state.upper, state.problem.integer, sweeps=100)
            stale = self._clip_pieces()
            if not stale:
                break
            shape(stale, state.settings.max_cells)
        self.synchronize()
        state.rescale_if_needed()

    def synchronize(self) -> None:
        """Drop empty pieces, and narrow each argument to the pieces that are left."""
        lower, upper = self._state.lower, self._state.upper
        for cover in self._covers:
            cover.pieces = pieces = [piece for piece in cover.pieces if not piece.is_empty]
            if not pieces:
                if cover.must_hold(lower):
                    raise Exhausted
                upper[cover.when] = 0.0
            elif cover.must_hold(lower):
                columns, low, high = cover.columns, pieces[0].lower, pieces[0].upper
                for piece in pieces[1:]:
                    low, high = np.minimum(low, piece.lower), np.maximum(high, piece.upper)
                lower[columns] = np.maximum(lower[columns], low)
                upper[columns] = np.minimum(upper[columns], high)
        self._mend_crossings()

    def _mend_crossings(self) -> None:
        lower, upper = self._state.lower, self._state.upper
        crossed = np.flatnonzero(lower > upper)
        if np.any(lower[crossed] - upper[crossed] > self._rounding(crossed)):
            raise Exhausted
        lower[crossed], upper[crossed] = upper[crossed], lower[crossed]

    def _rounding(self, columns: Array) -> Array:
        """How far bounds on these columns may be off from rounding alone."""
        problem = self._state.problem
        size = np.maximum(np.abs(problem.lower[columns]), np.abs(problem.upper[columns]))
        return np.where(problem.integer[columns], 0.0, 1e-11 * size)

    def _clip_pieces(self) -> list[Piece]:
        """Clip the pieces to the bounds. Returns those that deserve a new fit."""
        state, stale = self._state, []
        live = (p for cover in self._covers if cover.may_hold(state.upper) for p in cover.pieces)
        for batch in batches(live):
            family, columns = batch.family, batch.family.columns[:, batch.owner]
            lower = np.maximum(batch.lower, state.lower[columns])
            upper = np.minimum(batch.upper, state.upper[columns])
            outside = (lower - upper > self._rounding(columns)).any(axis=0)
            lower, upper = np.minimum(lower, upper), np.maximum(lower, upper)
            width = upper - lower
            never = np.full(family.axes, np.inf)
            before = np.array(
                [never if p.shaped_at is None else p.shaped_at for p in batch.pieces]
            ).T
            effect = (family.steepness[:, batch.owner] + 1e-100) * before
            matters = (effect >= 0.02 * effect.max(axis=0)) & (
                effect > family.tolerance[batch.owner]
            )
            shrunk = (
                (width < (STALE_FORMULA if family.is_formula else STALE) * before) & matters
            ).any(axis=0)
            for k, piece in enumerate(batch.pieces):
                piece.lower, piece.upper = lower[:, k].copy(), upper[:, k].copy()
                piece.is_empty = bool(outside[k])
                if shrunk[k] and not piece.is_empty:
                    stale.append(piece)
        return stale

    def bound_by_lp(self, covers: Sequence[Cover]) -> float:
        """Bound these covers' arguments over the master's LP. Returns the mean gain."""
        state = self._state
        problem, lower, upper = state.problem, state.lower, state.upper
        wanted = np.zeros(len(lower), bool)
        for cover in covers:
            wanted[cover.columns] = True
        wanted &= upper - lower > 1e-6 * (problem.upper - problem.lower)
        todo = np.stack([wanted, wanted])
        side, column = np.nonzero(todo)
        order = np.argsort(-self._gain[side, column], kind="stable")[:MOST_LPS]
        self._gain += 0.02
        state.lp.load_lp(state.below_cutoff(formulate(state.linear_part(), self._covers).milp))
        gains = []
        for s, j in sorted(zip(side[order].tolist(), column[order].tolist())):
            self._gain[s, j] = 0.0
            if not todo[s, j]:
                continue
            solution = state.lp.extreme(j, 1 - 2 * s)
            if solution.verdict is Verdict.INFEASIBLE:
                raise Exhausted
            if solution.point is None:
                continue
            width = upper[j] - lower[j]
            bound = solution.bound - 1e-6 * width
            bound = np.ceil(bound) if problem.integer[j] else bound
            if s == 0:
                lower[j] = max(lower[j], bound)
            else:
                upper[j] = min(upper[j], -bound)
            self._gain[s, j] = 1 - (upper[j] - lower[j]) / width if width else 0.0
            gains.append(self._gain[s, j])
            # A bound that this LP's point comes close to cannot move much.
            point, near = solution.point[: len(lower)], 0.02 * (upper - lower)
            with np.errstate(invalid="ignore"):
                todo &= np.stack([point > lower + near, point < upper - near])
        self._mend_crossings()
        return float(np.sum(gains) / max(wanted.sum(), 1))
