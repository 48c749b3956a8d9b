"""Feasibility-based bound tightening: interval propagation through rows, cutoff and terms."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ...rows import NO_ROWS, Array, Rows
from ...run.node.node import Node
from ...run.node.pieces import cut_rows
from ...run.node.ranges import intersect
from ...run.node.reductions import Bounds, Empty, Reduction
from ...run.roles import Propagator
from ...run.run import Run
from ...tolerances import EMPTY_MARGIN
from .row_sweep import RowSweep

# Sweeps go on while some range shrinks by this share, up to the limits at the root and below it.
PROGRESS, ROOT_SWEEPS, NODE_SWEEPS = 0.05, 30, 8


class Fixpoint:
    """It only computes: what it finds is for its caller to propose."""

    def __init__(self, run: Run) -> None:
        self._run, problem = run, run.problem
        # The cutoff comes first, so that it stays the first row when the sides are sorted out.
        cutoff = Rows.from_table(np.arange(len(problem.cost)), problem.cost[None], -np.inf, 0.0)
        when = np.concatenate([[-1], problem.row_when])
        self._rows = RowSweep(Rows.stack([cutoff, problem.rows]), when, run.unit)
        self._integer = problem.integer if problem.integer.any() else None

    def sweep_for(self, rows: Rows) -> RowSweep | None:
        return RowSweep(rows, None, self._run.unit) if len(rows) else None

    def tighten(
        self, lower: Array, upper: Array, sweeps: int, extra: RowSweep | None = None
    ) -> Bounds | Empty:
        """A sweep that makes a bound finite is free, so the order of declaration is no matter."""
        run, bounds = self._run, np.array([-lower, upper])
        self._rows.side[0] = run.cost_cutoff
        while sweeps > 0:
            run.clock.check()
            old, new = bounds, bounds.copy()
            for rows in (self._rows, extra):
                if rows is not None and (columns := rows.sweep(bounds, new)) is not None:
                    return Empty(columns.tolist())
            bounds, is_empty = intersect(bounds, new, self._integer, run.unit)
            if is_empty is None and run.terms:
                bounds, is_empty = intersect(
                    bounds, self._by_terms(bounds), self._integer, run.unit
                )
            if is_empty is not None:
                return Empty(np.flatnonzero(is_empty).tolist())
            gain = old - bounds
            if np.count_nonzero(gain == math.inf):
                continue
            width = old[0] + old[1]
            width = np.where(width < math.inf, width, np.abs(old).min(axis=0) + 1.0)
            if not np.count_nonzero((gain > PROGRESS * width) & (width > 1e-9 * run.unit)):
                break
            sweeps -= 1
        return Bounds(-bounds[0], bounds[1])

    def _by_terms(self, bounds: Array) -> Array:
        lower, upper, new = -bounds[0], bounds[1], bounds.copy()
        for group in self._run.terms:
            columns, least, most = group.implied_bounds(lower, upper)
            np.fmin.at(new[0], columns, -least)
            np.fmin.at(new[1], columns, most)
        return new


def node_rows(node: Node) -> Rows:
    """The rows beyond the problem's that are worth propagating."""
    return cut_rows(node.sole_pieces()) if node.pieces else NO_ROWS


class Propagation(Propagator):
    name = "FBBT"

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._fixpoint = Fixpoint(run)

    def propagate(self, node: Node) -> Iterator[Reduction]:
        sweeps = NODE_SWEEPS if node.depth else ROOT_SWEEPS
        extra = self._fixpoint.sweep_for(self._rows(node))
        yield self._fixpoint.tighten(node.lower, node.upper, sweeps, extra)

    def _rows(self, node: Node) -> Rows:
        return node_rows(node)


class NetworkPropagation(Propagation):
    """With the row objective >= bound, since a network's masters prove far more than its LP."""

    def _rows(self, node: Node) -> Rows:
        problem, rows = self.run.problem, node_rows(node)
        if node.bound == -math.inf:
            return rows
        least = node.bound - problem.offset - EMPTY_MARGIN * (abs(node.bound) + abs(problem.offset))
        objective = Rows.from_table(np.arange(len(problem.cost)), problem.cost[None], least, np.inf)
        return Rows.stack([rows, objective])
