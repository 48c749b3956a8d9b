"""Outer approximation: cut a point off by the terms that it violates.

A cut is a plane under the term's graph within the node's bounds. Where the term is convex, it is a
tangent, as in Kelley, "The cutting-plane method for solving convex programs", Journal of the SIAM 8
(1960). Otherwise it is a facet of the convex hull of samples, lowered by a proven error bound.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...rows import NO_ROWS, Rows
from ...run.node.node import Node
from ...run.node.reductions import Cuts, Reduction
from ...run.roles import RelaxationSolution, Separator
from .prices import resolutions

# A cut is kept if it takes at least this share off the violation.
LEAST_DEPTH = 0.1
# Cuts at a master's point are slack in the LP, and yet the next masters need them. They may be
# slack in so many more LPs.
MASTER_GRACE = 40


class TermCuts(Separator):
    name = "term cuts"
    # Whether violations that hardly move the objective are left alone, and all cuts are kept long.
    is_selective = False

    def is_due(self, node: Node, relaxed: RelaxationSolution) -> bool:
        return bool(relaxed.term_violations)

    def reduce(self, node: Node, relaxed: RelaxationSolution) -> Iterator[Reduction]:
        parts, minor = [], {}
        if self.is_selective or any(g.has_costly_cuts for g in relaxed.term_violations):
            minor = resolutions(self.run, relaxed)
        for group, violations in relaxed.term_violations.items():
            resolution = minor.get(group, 0 * violations)
            members = np.flatnonzero(violations > resolution * self.is_selective)
            rows = (
                group.cuts(node.lower, node.upper, relaxed.point, members, resolution[members])
                if len(members)
                else NO_ROWS
            )
            depth = rows.excess(relaxed.point) if len(rows) else np.zeros(len(members))
            sizes = np.where(violations < np.inf, violations, 0.0)[members]
            relaxed.uncut[group] = members[~(depth > sizes / 2)]
            if len(rows):
                parts.append(rows.select(depth > LEAST_DEPTH * sizes))
        if len(cuts := Rows.stack(parts)):
            yield Cuts(cuts, MASTER_GRACE * (relaxed.is_from_master or self.is_selective))


class BlockCuts(TermCuts):
    """Among many blocks, most violations are minor, and each LP is too large for many rounds."""

    is_selective = True
