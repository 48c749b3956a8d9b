"""Cut a point off by the terms that it violates: tangents, and lines under a table."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..node.node import Node
from ..node.reductions import Cuts, Reduction
from ..node.roles import Separator, Visit
from ..rows import NO_ROWS, Rows
from .prices import resolutions

# A cut is kept if it takes at least this share off the violation.
LEAST_DEPTH = 0.1
# Cuts at a master's point are slack in the LP, and yet the next masters need them. They may sit
# out so many more LPs.
MASTER_GRACE = 40


class TermCuts(Separator):
    name = "term cuts"

    def is_due(self, node: Node, visit: Visit) -> bool:
        return bool(visit.term_violations)

    def reduce(self, node: Node, visit: Visit) -> Iterator[Reduction]:
        parts, minor = [], {}
        if self.run.has_many_blocks or any(g.has_costly_cuts for g in visit.term_violations):
            minor = resolutions(self.run, visit)
        for group, violations in visit.term_violations.items():
            resolution = minor.get(group, 0 * violations)
            members = np.flatnonzero(violations > resolution * self.run.has_many_blocks)
            rows = (
                group.cuts(node.lower, node.upper, visit.point, members, resolution[members])
                if len(members)
                else NO_ROWS
            )
            depth = rows.excess(visit.point) if len(rows) else np.zeros(len(members))
            sizes = np.where(violations < np.inf, violations, 0.0)[members]
            visit.uncut[group] = members[~(depth > sizes / 2)]
            if len(rows):
                parts.append(rows.select(depth > LEAST_DEPTH * sizes))
        if len(cuts := Rows.stack(parts)):
            yield Cuts(cuts, MASTER_GRACE * (visit.is_from_master or self.run.has_many_blocks))
