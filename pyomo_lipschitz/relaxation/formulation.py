"""Write covers as rows: plain cuts for one piece, the disaggregated formulation for several.

Piece k gets a binary z_k and unit coordinates t_k <= z_k, with x = sum(lower_k z_k + width_k t_k).
A constraint that can be switched off gets one more piece, the whole box.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..problem import Array, Rows
from ..subsolvers.milp import Milp
from .pieces import Cover, Piece


@dataclass
class Master:
    milp: Milp
    # For each cover with a choice, the column of its first piece's binary.
    selectors: dict[Cover, int]
    pieces: dict[Cover, list[Piece]]

    def chosen(self, point: Array) -> dict[Cover, Piece]:
        """The piece that a solution lies in, for each constraint that it switches on."""
        chosen = {}
        for cover, pieces in self.pieces.items():
            if cover.must_hold(point):
                first = self.selectors.get(cover)
                chosen[cover] = pieces[
                    0 if first is None else point[first : first + len(pieces)].argmax()
                ]
        return chosen


def cut_rows(pieces: Iterable[Piece]) -> Rows:
    """The pieces' cuts, on the problem's own columns."""
    by_size: dict[int, list[Piece]] = {}
    for piece in pieces:
        if len(piece.offsets):
            by_size.setdefault(len(piece.lower), []).append(piece)
    parts = []
    for group in by_size.values():
        columns = np.repeat(
            [p.cover.columns for p in group], [len(p.offsets) for p in group], axis=0
        )
        normals = np.concatenate([piece.normals for piece in group])
        offsets = np.concatenate([piece.offsets for piece in group])
        # Cuts on narrow pieces have huge normals, which would outdo the solver's precision.
        size = np.abs(normals).max(axis=1)
        parts.append(Rows.from_table(columns, normals / size[:, None], -np.inf, offsets / size))
    return Rows.stack(parts)


def sole_pieces(covers: Iterable[Cover], lower: Array) -> list[Piece]:
    """The pieces that are certain to hold the solution."""
    return [c.pieces[0] for c in covers if len(c.pieces) == 1 and c.must_hold(lower)]


def formulate(linear_part: Milp, covers: Sequence[Cover]) -> Master:
    """The master. The linear part's bounds must already lie within each sole piece's box."""
    lower, upper = linear_part.lower, linear_part.upper
    covers = [cover for cover in covers if cover.may_hold(upper)]
    sole = sole_pieces(covers, lower)
    settled = {piece.cover for piece in sole}
    parts, selectors = [cut_rows(sole)], {}
    integer: list[bool] = []
    for cover in covers:
        if cover not in settled:
            selectors[cover] = len(lower) + len(integer)
            rows, count = _choice_rows(cover, selectors[cover], lower, upper)
            parts += rows
            integer += [True] * count + [False] * (count * len(cover.columns))
    milp = linear_part.extended(np.ones(len(integer)), np.array(integer, bool), Rows.stack(parts))
    return Master(milp, selectors, {cover: list(cover.pieces) for cover in covers})


def _choice_rows(cover: Cover, first: int, lower: Array, upper: Array) -> tuple[list[Rows], int]:
    boxes = [(piece.lower, piece.upper) for piece in cover.pieces]
    optional = not cover.must_hold(lower)
    if optional:
        boxes.append((lower[cover.columns], upper[cover.columns]))
    low, high = np.array(boxes).transpose(1, 0, 2)
    (count, axes), width, origin = low.shape, high - low, low.min(axis=0)
    z = first + np.arange(count)
    t = first + count + np.arange(count * axes).reshape(count, axes)
    z_by_axis = np.broadcast_to(z[:, None], t.shape)
    rows = [
        Rows.from_table(z, np.ones((1, count)), 1.0, 1.0),
        Rows.from_table(
            np.vstack([cover.columns, z_by_axis, t]).T,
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
        rows.append(Rows.from_table(np.array([cover.when, z[-1]]), np.ones((1, 2)), 1.0, 1.0))
    which = np.repeat(np.arange(len(cover.pieces)), [len(piece.offsets) for piece in cover.pieces])
    normals = np.concatenate([piece.normals for piece in cover.pieces])
    offsets = np.concatenate([piece.offsets for piece in cover.pieces])
    values = np.column_stack([normals * width[which], (normals * low[which]).sum(axis=1) - offsets])
    bites = np.maximum(values[:, :-1], 0).sum(axis=1) + values[:, -1] > 0
    rows.append(Rows.from_table(np.column_stack([t, z])[which[bites]], values[bites], -np.inf, 0.0))
    return rows, count
