"""Cut a point off by the terms that it violates: tangents, and lines under a table."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..node.node import Node
from ..node.reductions import Cuts, Reduction
from ..node.roles import Separator, Visit
from ..rows import Rows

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
        parts = []
        for group, violations in visit.term_violations.items():
            members = np.flatnonzero(violations)
            rows = group.cuts(node.lower, node.upper, visit.point, members)
            if len(rows):
                needed = LEAST_DEPTH * np.where(violations < np.inf, violations, 0.0)[members]
                parts.append(rows.select(rows.excess(visit.point) > needed))
        if len(cuts := Rows.stack(parts)):
            yield Cuts(cuts, MASTER_GRACE * visit.is_from_master)
