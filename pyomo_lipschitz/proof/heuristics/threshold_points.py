"""A master's point may lie on a tree's threshold, and count the leaf on the wrong side of it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...rows import Array
from ...run.node.node import Node
from ...run.roles import Heuristic, RelaxationSolution
from ...subsolvers.lp import Lp
from ..relaxation.encoded_rows import encoded_groups
from ..relaxation.formulation import formulate

# How far operands keep from the thresholds, as shares of their ranges: each is tried in turn.
MARGINS = 2e-6, 2e-7


class ThresholdPoints(Heuristic):
    """An LP moves it inside the leaves that it chose."""

    name = "threshold points"

    def is_due(self, node: Node, relaxed: RelaxationSolution | None) -> bool:
        if relaxed is None or not relaxed.is_integral or relaxed.is_follow_up:
            return False
        return any(group in relaxed.term_violations for group in encoded_groups(self.run.terms))

    def propose(self, node: Node, relaxed: RelaxationSolution | None) -> Iterator[Array]:
        assert relaxed is not None
        for margin in MARGINS:
            milp, lp = formulate(self.run, node, margin).milp, Lp(self.run.clock)
            whole = np.rint(relaxed.whole_point)
            lower, upper = (np.where(milp.integer, whole, end) for end in (milp.lower, milp.upper))
            lp.load(replace(milp, lower=lower, upper=upper))
            if (point := lp.guess().point) is not None:
                yield point
                return
