"""Tell the user why a node had to be given up, and what would help."""

from __future__ import annotations

import math

import numpy as np

from ...errors import listed
from ...run.node.node import Node
from ...run.run import Run
from ...tolerances import LARGEST_BOUND
from ..relaxation.bounding import Relaxation


def obstacle(run: Run, node: Node, relaxation: Relaxation) -> str:
    """Why a node that cannot be split is not settled either."""
    if run.misread:
        return (
            f"a point that solves the model as it was read fails in Pyomo's own arithmetic, since "
            f"{run.misread}. Write that part so that no large terms cancel, or widen the tolerance"
        )
    is_infinite, has_no_bound = np.isinf(node.upper - node.lower), node.bound == -math.inf
    is_open = is_infinite.copy()
    is_open[: len(run.given.cost)] &= ~run.verifier.completion.is_defined
    if is_open.any() and (run.terms or has_no_bound):
        distance = np.where(is_open, np.maximum(node.lower, -node.upper).clip(min=0), -1.0)
        farthest = np.flatnonzero(distance == distance.max()).tolist()
        names = listed(run.problem.names[c] for c in farthest)
        own = [c for c in farthest if c < len(run.given.cost)]
        if own and np.isfinite([run.given.lower[own], run.given.upper[own]]).all():
            return f"a proof needs bounds below {LARGEST_BOUND:g} on {names}"
        return f"a proof needs finite bounds on {names}"
    if has_no_bound and (poles := [t.name for t in run.problem.terms if is_infinite[t.result]]):
        return f"a term of {listed(poles)} is unbounded near its pole. Bound it away from there"
    if culprit := relaxation.masters.badly_scaled_part(node) or relaxation.badly_scaled:
        return f"'{culprit}' is badly scaled. Tighten its variables' bounds, or change their units"
    if run.verifier.has_errors:
        return "the functions' declared error is too large for the gap. Widen the gap"
    return "the run stalled at the limit of its precision. Widen the gap or the tolerance"
