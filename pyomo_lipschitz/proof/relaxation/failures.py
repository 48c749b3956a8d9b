"""Close in on a point at which the function fails, and give up the part that stays in doubt."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...rows import Array
from ...run.node.node import Node
from ...run.node.pieces import Batch, Piece
from ...run.node.reductions import Abandon, Reduction, Split
from .fitting import fit
from .piece_samples import sample

# A piece is given up at this share of the domain: if all its samples fail, if none of them is a
# solution, and if some are.
ALL_FAIL, NO_SOLUTION, SOME_SOLUTION = 0.13, 0.04, 2e-4


def isolate_failure(node: Node, piece: Piece, point: Array, max_cells: int) -> Iterator[Reduction]:
    """Halve the piece until the point is excluded or given up."""
    box, family = piece.box, piece.box.family
    domain = (family.upper - family.lower + 1e-200)[: family.inputs, box.member]
    while True:
        share = (piece.upper - piece.lower)[: family.inputs] / domain
        values = sample(Batch(box.enclosure, [piece])).values[0]
        has_solution = np.any(family.violation(np.full(len(values), box.member), values) <= 0)
        size = SOME_SOLUTION if has_solution else NO_SOLUTION
        if share.max() <= (ALL_FAIL if np.isnan(values).all() else size):
            yield Abandon(piece)
            return
        axis, others = int(share.argmax()), set(node.pieces[box])
        yield Split(piece, axis, (piece.lower[axis] + piece.upper[axis]) / 2)
        halves = [half for half in node.pieces[box] if half not in others]
        yield from fit(halves, max_cells)
        holders = [half for half in halves if half.is_live and half.contains(point)]
        if not holders:
            return
        piece = holders[0]
