"""Optimization-based bound tightening: minimise and maximise single columns over the relaxation.

An LP is skipped if an earlier one's point shows that it cannot gain: the filtering of Gleixner,
Berthold, Mueller and Weltge, "Three enhancements for optimization-based bound tightening",
J. Global Optimization 67 (2017).
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np

from ...rows import Array
from ...run.backoff import Backoff
from ...run.node.node import Node
from ...run.node.reductions import Bounds, Empty, Reduction
from ...run.roles import RelaxationSolution, Tightener
from ...run.run import Run
from ...subsolvers.lp import Lp, LpSolution
from ...subsolvers.milp import Milp, Verdict
from ...tolerances import FINEST_SPLIT
from ..relaxation.formulation import formulate

# The most LPs in one call, at the root and below it.
ROOT_LPS, NODE_LPS = 400, 20
# A bound that an LP's point comes within this share of cannot move much.
NEAR = 0.03
# A call has paid if the ranges in question shrank by this share on average.
LEAST_GAIN = 0.08
# A call ends after so many LPs in a row without a gain.
MOST_MISSES = 8
# What a side's last gain recovers with each call, so that every side gets its turn again.
RECOVERY = 0.02


class Obbt(Tightener):
    name = "OBBT"
    # Whether a call ends as soon as its first few LPs show that the others would gain little.
    gives_up_early = False

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._lp = Lp(run.clock)
        self._backoff = Backoff()
        # How much an LP last gained, by side and column. Untried ones come first.
        self._gain = np.ones((2, len(run.problem.cost)))

    def is_due(self, node: Node, relaxed: RelaxationSolution) -> bool:
        return self._is_wanted(relaxed) and not self.run.is_mostly_linear and self._backoff.is_due()

    def _is_wanted(self, relaxed: RelaxationSolution) -> bool:
        return bool(relaxed.piece_violations or relaxed.term_violations)

    def reduce(self, node: Node, relaxed: RelaxationSolution) -> Iterator[Reduction]:
        columns = [piece.box.columns for piece in relaxed.piece_violations]
        for group, violations in relaxed.term_violations.items():
            columns.append(group.factors()[:, violations > 0].ravel())
        milp = formulate(self.run, node).milp
        yield from self.tighten(node, milp, np.concatenate(columns), relaxed.lp_point)

    def tighten(
        self, node: Node, milp: Milp, columns: Iterable[int], point: Array | None = None
    ) -> Iterator[Reduction]:
        """Bound these columns over the LP. `point` is one of its solutions, if any is known."""
        run = self.run
        sides = Sides(self._lp, run.below_cutoff(milp), self._open_sides(node, columns), point)
        wanted, gained, misses, solved = max(int(sides.is_open[0].sum()), 1), 0.0, 0, 0
        side, column = np.nonzero(sides.is_open)
        order = np.argsort(-self._gain[side, column], kind="stable")
        order = order[: NODE_LPS if node.depth else ROOT_LPS]
        self._gain += RECOVERY
        most_iterations = self._lp.iterations + len(milp.rows)
        self._backoff.report(True)
        for s, j in zip(side[order].tolist(), column[order].tolist()):
            self._gain[s, j] = 0.0
            if not sides.is_open[s, j]:
                continue
            solution, gain = sides.push(s, j)
            if solution.verdict is Verdict.INFEASIBLE:
                yield Empty([j])
            self._gain[s, j], gained, solved = gain, gained + gain, solved + 1
            misses = misses + 1 if gain < NEAR else 0
            is_futile = solved >= MOST_MISSES and gained < LEAST_GAIN * solved
            is_futile |= self._lp.iterations > most_iterations
            if (is_futile and self.gives_up_early) or (misses >= MOST_MISSES and node.depth):
                break
        yield Bounds(sides.lower, sides.upper)
        self._backoff.report(gained > LEAST_GAIN * wanted)

    def _open_sides(self, node: Node, columns: Iterable[int]) -> Array:
        """By side and column, whether it is one of these and its range is not tiny."""
        is_open = np.zeros((2, len(node.lower)), bool)
        is_open[:, list(columns)] = True
        size = np.abs(np.clip(0.0, node.lower, node.upper)) + self.run.unit
        return is_open & (node.upper - node.lower > 1e4 * FINEST_SPLIT * size)


class BlockObbt(Obbt):
    """Among many blocks these LPs gain little, so only small problems get them, and late."""

    gives_up_early, most_rows = True, 2500

    def _is_wanted(self, relaxed: RelaxationSolution) -> bool:
        is_late = self.run.incumbent is not None and relaxed.is_integral
        is_small = len(relaxed.milp.rows) <= self.most_rows
        return is_late and is_small and any(map(len, relaxed.uncut.values()))


class Sides:
    """The bounds of an LP's first columns, and which of them may still move."""

    def __init__(self, lp: Lp, milp: Milp, is_open: Array, point: Array | None) -> None:
        count = is_open.shape[1]
        self._lp, self.is_open = lp, is_open
        self.lower, self.upper = milp.lower[:count].copy(), milp.upper[:count].copy()
        lp.load(milp)
        self._filter(point)

    def push(self, side: int, column: int) -> tuple[LpSolution, float]:
        """Move the lower (0) or the upper (1) bound. Also returns the share of the range gained."""
        sign, ends = 1.0 - 2 * side, self.upper if side else self.lower
        width, old = self.upper[column] - self.lower[column], sign * ends[column]
        useful = old + 0.1 * NEAR * width if width < math.inf else old
        solution, gain = self._lp.lowest(column, sign, useful), 0.0
        if solution.bound > old:
            ends[column] = sign * solution.bound
            gain = min((solution.bound - old) / width, 1.0) if width < math.inf else 1.0
        self._filter(solution.point)
        return solution, gain

    def _filter(self, point: Array | None) -> None:
        if point is not None:
            width, point = self.upper - self.lower, point[: len(self.lower)]
            near = np.where(width < math.inf, NEAR * width, 0.0)
            self.is_open &= [point > self.lower + near, point < self.upper - near]
