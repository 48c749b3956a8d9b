"""A master's point may lie on a tree's threshold, and count the leaf on the wrong side of it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..node.node import Node
from ..node.roles import Heuristic, Visit
from ..relaxation.master import formulate
from ..relaxation.unfolded_rows import unfolding_groups
from ..rows import Array
from ..subsolvers.lp import Lp

# How far operands keep from the thresholds, as shares of their ranges: each is tried in turn.
MARGINS = 2e-6, 2e-7


class ThresholdPoints(Heuristic):
    """An LP moves it inside the leaves that it chose."""

    name = "threshold points"

    def is_due(self, node: Node, visit: Visit | None) -> bool:
        if visit is None or not visit.is_integral or visit.is_follow_up:
            return False
        return any(group in visit.term_violations for group in unfolding_groups(self.run.terms))

    def propose(self, node: Node, visit: Visit | None) -> Iterator[Array]:
        assert visit is not None
        for margin in MARGINS:
            milp, lp = formulate(self.run, node, margin).milp, Lp(self.run.clock)
            whole = np.rint(visit.whole_point)
            lower, upper = (np.where(milp.integer, whole, end) for end in (milp.lower, milp.upper))
            lp.load(replace(milp, lower=lower, upper=upper))
            if (point := lp.guess().point) is not None:
                yield point
                return
