"""Keep a node's bounds and its pieces in step, and fit pieces anew as they shrink."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...run.node.node import Node
from ...run.node.pieces import FEW_PIECES, batches
from ...run.node.reductions import Bounds, Reduction, Shrink
from ...run.roles import Propagator
from ..relaxation.fitting import fit

# A piece is fitted anew when its box has shrunk to this share along an axis that matters.
STALE = 0.7
# An axis matters if it has this share of the largest effect on the function.
LEAST_EFFECT = 0.02


class PieceHulls(Propagator):
    """Narrows each argument to the pieces that are left."""

    name = "piece ranges"

    def is_due(self, node: Node) -> bool:
        return bool(node.pieces)

    def propagate(self, node: Node) -> Iterator[Reduction]:
        held = [(box, own) for box, own in node.pieces.items() if box.must_hold(node.lower)]
        if held:
            columns = np.concatenate([box.columns for box, _ in held])
            lows = (
                own[0].lower if len(own) == 1 else np.min([p.lower for p in own], 0)
                for _, own in held
            )
            highs = (
                own[0].upper if len(own) == 1 else np.max([p.upper for p in own], 0)
                for _, own in held
            )
            lower, upper = node.lower.copy(), node.upper.copy()
            np.maximum.at(lower, columns, np.concatenate([*lows]))
            np.minimum.at(upper, columns, np.concatenate([*highs]))
            yield Bounds(lower, upper)


class PieceClipping(PieceHulls):
    """Clips each piece to the bounds."""

    def propagate(self, node: Node) -> Iterator[Reduction]:
        for batch in batches(node.relevant_pieces()):
            columns = batch.family.columns[:, batch.owner]
            yield Shrink(batch.pieces, node.lower[columns], node.upper[columns], by_function=False)


class PieceFitting(Propagator):
    name = "piece fitting"
    invites_another_round = True

    def is_due(self, node: Node) -> bool:
        return bool(node.pieces)

    def propagate(self, node: Node) -> Iterator[Reduction]:
        stale = []
        for batch in batches(node.relevant_pieces()):
            family, never = batch.family, np.full(batch.family.axes, np.inf)
            before = np.array(
                [never if p.notes.fitted_at is None else p.notes.fitted_at for p in batch.pieces]
            ).T
            effect = (family.steepness[:, batch.owner] + 1e-100) * before
            matters = (effect >= LEAST_EFFECT * effect.max(axis=0)) & (
                effect > family.tolerance[batch.owner]
            )
            has_shrunk = ((batch.upper - batch.lower < STALE * before) & matters).any(axis=0)
            is_crowd = self.run.incumbent and np.count_nonzero(has_shrunk) > FEW_PIECES
            if batch.enclosure.is_frugal or is_crowd:
                has_shrunk &= [
                    p.notes.fitted_at is None or not p.notes.is_idle for p in batch.pieces
                ]
            stale += [batch.pieces[k] for k in np.flatnonzero(has_shrunk)]
        return fit(stale, self.run.settings.max_cells)
