"""Optimization-based bound tightening in a network: before the first master, and in windows."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from ...rows import Array, Rows
from ...run.node.node import Node
from ...run.node.reductions import Bounds, Empty, Reduction
from ...run.roles import RelaxationSolution
from ...subsolvers.milp import Milp, Verdict
from ..relaxation.formulation import formulate
from .obbt import Obbt, Sides

# An LP with more rows is tightened in windows of so many rows. Each is a relaxation whose LPs are
# quick, and serves the columns among this share of its rows, from its centre outward.
MOST_ROWS_AT_ONCE, WINDOW_ROWS, INNER_SHARE = 6000, 1200, 0.5
# A term is left out if its result spans less than this share of each of its rows.
LEAST_WEIGHT = 0.02


class NetworkObbt(Obbt):
    _last_cutoff = math.nan

    def _is_wanted(self, relaxed: RelaxationSolution) -> bool:
        # Splits leave the LP as it is, so only a new cutoff is worth these many LPs again.
        is_new, self._last_cutoff = self._last_cutoff != self.run.cutoff, self.run.cutoff
        return is_new and super()._is_wanted(relaxed)

    def reduce(self, node: Node, relaxed: RelaxationSolution) -> Iterator[Reduction]:
        # Any term may be violated at the next master's point, but most hardly move their rows.
        matters = _weights(self.run.problem.rows, node) > LEAST_WEIGHT
        parts = [group.factors()[:, matters[group.columns[-1]]].ravel() for group in self.run.terms]
        milp, columns = formulate(self.run, node).milp, np.concatenate(parts)
        if len(milp.rows) <= MOST_ROWS_AT_ONCE:
            yield from self.tighten(node, milp, columns, relaxed.lp_point)
            return
        for rows, inner in windows(milp, columns):
            yield from self._tighten_window(node, replace(milp, rows=rows), inner)

    def _tighten_window(self, node: Node, milp: Milp, columns: Array) -> Iterator[Reduction]:
        """On the columns of these few rows, with what the earlier windows have found."""
        count, is_used = len(node.lower), np.zeros(len(milp.cost), bool)
        is_used[milp.rows.column] = True
        lower, upper = np.r_[node.lower, milp.lower[count:]], np.r_[node.upper, milp.upper[count:]]
        part = replace(milp, lower=lower, upper=upper).restricted(is_used, np.zeros(len(lower)))
        own = np.flatnonzero(is_used[:count])
        sides = Sides(self._lp, part, self._open_sides(node, columns)[:, own], None)
        for s, j in np.argwhere(sides.is_open).tolist():
            if sides.is_open[s, j] and sides.push(s, j)[0].verdict is Verdict.INFEASIBLE:
                yield Empty([own[j]])
        lower[own], upper[own] = sides.lower, sides.upper
        yield Bounds(lower[:count], upper[:count])


def _weights(rows: Rows, node: Node) -> Array:
    """By column, its largest range in any row, as a share of the widest term there."""
    spans = np.abs(rows.value) * (node.upper - node.lower)[rows.column]
    shares = np.nan_to_num(spans / rows.largest(spans)[rows.row], nan=1.0) * (spans > 0)
    weights = np.where(np.bincount(rows.column, minlength=len(node.lower)), 0.0, 1.0)
    np.maximum.at(weights, rows.column, shares)
    return weights


def windows(milp: Milp, columns: Array) -> Iterator[tuple[Rows, Array]]:
    """Sets of rows that hang together, each with those of the columns that lie well inside it."""
    count, graph = len(milp.cost), milp.rows.graph(milp.lower < milp.upper)
    is_left = np.zeros(graph.shape[0], bool)
    is_left[columns] = True
    for centre in np.unique(columns).tolist():
        if is_left[centre]:
            order = breadth_first_order(graph, centre, return_predecessors=False)
            is_row = order >= count
            inner = order[is_left[order] & (np.cumsum(is_row) <= INNER_SHARE * WINDOW_ROWS)]
            is_left[inner] = False
            if is_row.any():
                yield milp.rows.take(order[is_row][:WINDOW_ROWS] - count), inner
