"""Choose the violated pieces that are worth a proof."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ...run.node.pieces import Piece
from ...run.roles import Violation

# A violation is left alone if it costs less than this share of the costliest one.
MINOR = 0.3
# First-order costs can mislead, so every so many stalled iterations all violations count.
FULL_ROUND_EVERY = 3
# Costs that add up to less than this share of the gap do not explain it. Then size counts instead.
LEAST_EXPLAINED = 0.2


def worth_cutting(violations: Mapping[Piece, Violation], gap: float, stalls: int) -> list[Piece]:
    """`gap` is the distance from the violating point's objective to the cutoff."""
    pieces, found = list(violations), violations.values()
    cost, size = np.array([(v.cost, v.size) for v in found]).T
    effort = np.array([piece.notes.effort for piece in pieces])
    is_unexplained = cost.sum() < LEAST_EXPLAINED * gap < np.inf
    weight = size if is_unexplained else cost
    is_full_round = stalls % FULL_ROUND_EVERY == FULL_ROUND_EVERY - 1
    least = 0.0 if is_full_round else MINOR * np.fmax.reduce(weight)
    is_chosen = ~(weight < least) | np.isnan(size)
    for rank, k in enumerate(np.lexsort([-size, -weight]).tolist()):
        is_chosen[k] |= effort[k] == 1 and rank < pieces[k].box.family.policy.free_riders
    return [pieces[k] for k in np.flatnonzero(is_chosen)]
