"""Write a node as a MILP: its linear part, the terms' envelopes, the pieces, and the cuts.

A black box with one piece gives plain cuts. With several, piece k gets a binary z_k and unit
coordinates t_k <= z_k, with x = sum(lower_k z_k + width_k t_k). This is the disaggregated
formulation of Balas, "Disjunctive programming" (1979), whose LP is the pieces' convex hull. A black
box that can be switched off gets one more piece, the whole box.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from ...rows import Array, Rows
from ...run.node.node import Node
from ...run.node.pieces import Piece, PieceOwner, cut_rows
from ...run.run import Run
from ...subsolvers.milp import Milp
from ...tolerances import FORMULA_ROUNDING
from .encoded_rows import encoded_groups, encoded_rows
from .partition_rows import partition_rows


@dataclass
class Master:
    """The node's cuts are the last rows of `milp`."""

    milp: Milp
    # For each black box with a choice, the column of its first piece's binary.
    selectors: dict[PieceOwner, int]
    pieces: dict[PieceOwner, list[Piece]]

    def chosen(self, point: Array) -> dict[PieceOwner, Piece]:
        """The piece that a solution lies in, for each black box that it switches on."""
        chosen = {}
        for box, pieces in self.pieces.items():
            if box.must_hold(point) and pieces:
                first = self.selectors.get(box)
                chosen[box] = pieces[
                    0 if first is None else point[first : first + len(pieces)].argmax()
                ]
        return chosen


def formulate(run: Run, node: Node, margin: float = 0.0) -> Master:
    """With a `margin`, it is no relaxation: operands keep so far from the trees' thresholds."""
    pieces = {box: list(own) for box, own in node.pieces.items() if box.may_hold(node.upper)}
    sole = node.sole_pieces()
    settled = {piece.box for piece in sole}
    parts, selectors = [node.envelope, cut_rows(sole)], {}
    integer: list[bool] = []
    for box in pieces:
        if box not in settled:
            selectors[box] = len(node.lower) + len(integer)
            rows, count = _choice_rows(box, pieces[box], selectors[box], node.lower, node.upper)
            parts += rows
            integer += [True] * count + [False] * (count * len(box.columns))
    for terms, partition in node.partitions.items():
        rows, is_binary = partition_rows(node, terms, partition, len(node.lower) + len(integer))
        parts += rows
        integer += is_binary.tolist()
    binaries: dict[Hashable, int] = {}
    for terms in encoded_groups(run.terms):
        found = encoded_rows(node, terms, len(node.lower) + len(integer), binaries)
        parts.append(replace(found.rows, upper=found.rows.upper - margin * found.is_side))
        integer += found.is_binary.tolist()
    milp = run.milp(node.lower, node.upper).with_rows(*parts, node.cuts)
    if integer:
        milp = milp.with_columns(np.ones(len(integer)), np.array(integer))
    return Master(milp, selectors, pieces)


def _choice_rows(
    box: PieceOwner, pieces: list[Piece], first: int, lower: Array, upper: Array
) -> tuple[list[Rows], int]:
    boxes = [(piece.lower, piece.upper) for piece in pieces]
    optional = not box.must_hold(lower)
    if optional:
        boxes.append((lower[box.columns], upper[box.columns]))
    low, high = np.array(boxes).transpose(1, 0, 2)
    origin = low.min(axis=0)
    # Differences are rounded, so boxes grow by what that can take away.
    rounding = FORMULA_ROUNDING * (np.abs(low) + np.abs(high) + np.abs(origin)) * (high > low)
    low, high = low - rounding, high + rounding
    (count, axes), width = low.shape, high - low
    z = first + np.arange(count)
    t = first + count + np.arange(count * axes).reshape(count, axes)
    z_by_axis = np.broadcast_to(z[:, None], t.shape)
    rows = [
        Rows.from_table(z, np.ones((1, count)), 1.0, 1.0),
        Rows.from_table(
            np.vstack([box.columns, z_by_axis, t]).T,
            np.vstack([np.ones(axes), origin - low, -width]).T,
            origin,
            origin,
        ),
        Rows.from_table(
            np.stack([t.ravel(), z_by_axis.ravel()], axis=1),
            np.tile([1.0, -1.0], (t.size, 1)),
            -np.inf,
            0.0,
        ),
    ]
    if optional:
        rows.append(Rows.from_table(np.array([box.when, z[-1]]), np.ones((1, 2)), 1.0, 1.0))
    which = np.repeat(np.arange(len(pieces)), [len(piece.offsets) for piece in pieces])
    normals = np.concatenate([piece.normals for piece in pieces])
    offsets = np.concatenate([piece.offsets for piece in pieces])
    offsets = offsets + (np.abs(normals) * rounding[which]).sum(axis=1)
    values = np.column_stack([normals * width[which], (normals * low[which]).sum(axis=1) - offsets])
    bites = np.maximum(values[:, :-1], 0).sum(axis=1) + values[:, -1] > 0
    rows.append(Rows.from_table(np.column_stack([t, z])[which[bites]], values[bites], -np.inf, 0.0))
    return rows, count
