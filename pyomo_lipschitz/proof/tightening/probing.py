"""Probing: fix a switch both ways, propagate, and keep what both sides share.

See Savelsbergh, "Preprocessing and probing techniques for mixed integer programming problems",
ORSA Journal on Computing 6 (1994).
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...run.node.node import Node
from ...run.node.reductions import Bounds, Empty, Reduction
from ...run.roles import RelaxationSolution, Tightener
from ...run.run import Run
from .fbbt import Fixpoint, node_rows

# The most switches in one call, and the sweeps on each side of one.
MOST_PROBES, SWEEPS = 60, 6
# A call ends after so many switches in a row that gained nothing.
MOST_MISSES = 10
# A probe has gained if some range shrank by this share.
LEAST_GAIN = 0.02


class Probing(Tightener):
    """At the root, when the bound has stalled, and again under each better cutoff."""

    name = "probing"

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._fixpoint = Fixpoint(run)
        self._cutoff: float | None = None

    def is_due(self, node: Node, relaxed: RelaxationSolution) -> bool:
        is_nonlinear = bool(relaxed.term_violations or relaxed.piece_violations)
        is_new = self._cutoff != self.run.cutoff
        return (
            is_nonlinear
            and is_new
            and node.depth == 0
            and relaxed.stalls > 0
            and bool(self._switches(node).any())
        )

    def reduce(self, node: Node, relaxed: RelaxationSolution) -> Iterator[Reduction]:
        self._cutoff, misses = self.run.cutoff, 0
        rows = self._fixpoint.sweep_for(node_rows(node))
        switches = np.flatnonzero(self._switches(node))
        undecided = np.abs(relaxed.lp_point[switches] - node.lower[switches] - 0.5)
        for column in switches[np.argsort(undecided, kind="stable")][:MOST_PROBES].tolist():
            if misses >= MOST_MISSES:
                return
            sides = []
            for value in {node.lower[column], node.upper[column]}:
                lower, upper = node.lower.copy(), node.upper.copy()
                lower[column] = upper[column] = value
                sides.append(self._fixpoint.tighten(lower, upper, SWEEPS, rows))
            left = [side for side in sides if isinstance(side, Bounds)]
            width = node.upper - node.lower
            if not left:
                yield Empty([column])
            yield Bounds(np.min([s.lower for s in left], 0), np.max([s.upper for s in left], 0))
            has_gained = (node.upper - node.lower < (1 - LEAST_GAIN) * width).any()
            misses = 0 if has_gained else misses + 1

    def _switches(self, node: Node) -> np.ndarray:
        return self.run.problem.integer & (node.upper - node.lower == 1)
