"""A column cannot move further from its bound than its reduced cost leaves below the cutoff."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...rows import Array
from ...run.node.node import Node
from ...run.node.reductions import Bounds, Reduction
from ...run.roles import RelaxationSolution, Tightener
from ...subsolvers.certificate import Certificate
from ...subsolvers.milp import Milp
from ...tolerances import FORMULA_ROUNDING


class ReducedCosts(Tightener):
    name = "reduced-cost fixing"

    def is_due(self, node: Node, relaxed: RelaxationSolution) -> bool:
        return relaxed.certificate is not None and self.run.incumbent is not None

    def reduce(self, node: Node, relaxed: RelaxationSolution) -> Iterator[Reduction]:
        assert relaxed.certificate is not None
        lower, upper = within_reach(relaxed.certificate, relaxed.milp, self.run.cost_cutoff)
        yield Bounds(lower[: len(node.lower)], upper[: len(node.lower)])


def within_reach(certificate: Certificate, milp: Milp, cutoff: float) -> tuple[Array, Array]:
    room = cutoff - certificate.bound + FORMULA_ROUNDING * (abs(cutoff) + abs(certificate.bound))
    slope = certificate.slope
    end = np.where(slope > 0, milp.lower, milp.upper)
    step = max(room, 0.0) / np.abs(slope) + FORMULA_ROUNDING * np.abs(end)
    return np.where(slope < 0, end - step, -np.inf), np.where(slope > 0, end + step, np.inf)
