"""The one place at which a node loses anything."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..rows import Array, Rows
from ..tolerances import FORMULA_ROUNDING
from .global_bounds import GlobalBounds
from .known_points import KnownPoints
from .node.node import Node
from .node.pieces import Piece
from .node.ranges import intersect
from .node.reductions import (
    Abandon,
    Bounds,
    Cuts,
    Discard,
    DualBound,
    Empty,
    Envelope,
    Exclude,
    Reduction,
    Repartition,
    Shrink,
    Split,
    Trim,
)

# The halves of a piece start with this share of its effort.
INHERITED_EFFORT = 1 / 3


class Pruned(Exception):
    """The node holds no solution below the cutoff."""


class Gate:
    """Applies reductions, counts them for the technique at work, and guards the known solutions."""

    def __init__(self, run: GlobalBounds) -> None:
        self._run = run
        self.known = KnownPoints(run)
        # How many reductions have changed a node.
        self.changes = 0
        # The columns on which the last node was found to be empty, if that is known.
        self.last_conflict: list[int] = []

    def apply(self, technique: str, node: Node, reductions: Iterable[Reduction]) -> bool:
        """Apply each reduction as it is proposed. Returns whether any changed the node."""
        before = self.changes
        with self._run.statistics.measure(technique):
            for reduction in reductions:
                self._apply(node, reduction)
        return self.changes > before

    def update_bound(self) -> None:
        """Take over the tree's bound. Each node must be in its place when this is called."""
        run = self._run
        run.bound = max(run.bound, min(run.open_bound(), run.abandoned_bound))

    def _apply(self, node: Node, reduction: Reduction) -> None:
        match reduction:
            case Trim():
                self._trim(node, reduction)
            case Bounds():
                self._tighten(node, reduction)
            case DualBound(value):
                self._raise_bound(node, value)
            case Empty(columns):
                self._prune(node, columns)
            case Envelope(rows):
                self.known.check_rows(node, rows)
                node.envelope = rows
            case Cuts(rows, grace):
                self.known.check_rows(node, rows)
                node.cuts = Rows.stack([node.cuts, rows])
                node.idle = np.concatenate([node.idle, np.full(len(rows), -grace)])
                self._count("cuts", len(rows))
            case Shrink():
                self._shrink(node, reduction)
            case Discard(piece, by_function):
                self._discard(node, piece, by_function)
            case Split():
                self._split(node, reduction)
            case Repartition(terms, partition, splits):
                self.known.check_partition(node, terms, partition)
                node.partitions[terms] = partition
                self._count("splits" if splits else "cuts", splits or 1)
            case Abandon(piece):
                self.known.release(piece)
                self._run.abandon(node, piece)
                self._replace(node, piece, [])
            case Exclude(box, centre, radius):
                self.known.check_exclusion(node, box, centre, radius)
                node.excluded[box] = (*node.excluded.get(box, ()), (centre, radius))
                self._count("cuts")

    def _count(self, gain: str, count: int = 1) -> None:
        tally = self._run.statistics.current
        setattr(tally, gain, getattr(tally, gain) + count)
        self.changes += count

    def _prune(self, node: Node, columns: Iterable[int] = ()) -> None:
        self.known.check_node(node, columns := list(columns))
        self.last_conflict = columns
        node.bound = max(node.bound, self._run.cutoff)
        self.update_bound()
        self._count("pruned")
        raise Pruned

    def _raise_bound(self, node: Node, value: float) -> None:
        """What was removed under the cutoff is only known to be above it, and so is the bound."""
        if value >= self._run.cutoff:
            self._prune(node)
        self.known.check_bound(node, value)
        if value > node.bound:
            node.bound = value
            self.update_bound()

    def _tighten(self, node: Node, bounds: Bounds) -> None:
        run, old = self._run, np.array([-node.lower, node.upper])
        proposed = np.array([-bounds.lower, bounds.upper])
        new, is_empty = intersect(old, proposed, run.problem.integer, run.unit)
        if is_empty is not None:
            self._prune(node, np.flatnonzero(is_empty))
        moved = int(np.count_nonzero(new < old))
        if moved:
            new[0] = 0.0 - new[0]
            new.setflags(write=False)
            self.known.check_bounds(node, new[0], new[1])
            node.lower, node.upper = new
            self._count("bounds", moved)

    def _trim(self, node: Node, trim: Trim) -> None:
        piece, axes = trim.piece, trim.normal.nonzero()[0]
        if not piece.is_live:
            return
        if len(axes) > 1:
            self.known.check_piece(node, piece, trim.by_function, trim.normal[None], trim.offset)
            normals, offsets = piece.cuts_with(trim.normal, trim.offset)
            if offsets is not piece.offsets:
                _overwrite(piece, normals=normals, offsets=offsets)
                self._count("cuts")
            return
        axis = axes[0]
        end = trim.offset / abs(trim.normal[axis])
        end += FORMULA_ROUNDING * abs(end)
        lower, upper = piece.lower.copy(), piece.upper.copy()
        if trim.normal[axis] > 0:
            upper[axis] = min(upper[axis], end)
        else:
            lower[axis] = max(lower[axis], -end)
        if piece.box.integer[axis] or lower[axis] > upper[axis]:
            self._shrink(node, Shrink([piece], lower[:, None], upper[:, None], trim.by_function))
        else:
            self._set_box(node, piece, lower, upper, trim.by_function)

    def _shrink(self, node: Node, shrink: Shrink) -> None:
        pieces, columns = shrink.pieces, np.array([p.box.columns for p in shrink.pieces])
        old = np.array([[p.lower for p in pieces], [p.upper for p in pieces]])
        old[0] *= -1
        proposed = np.array([-shrink.lower.T, shrink.upper.T])
        new, is_empty = intersect(
            old, proposed, self._run.problem.integer[columns], self._run.unit[columns]
        )
        lower, upper = 0.0 - new[0], new[1]
        emptied = set() if is_empty is None else set(np.flatnonzero(is_empty.any(axis=1)).tolist())
        for k in np.flatnonzero((new < old).any(axis=(0, 2))).tolist():
            if k in emptied:
                self._discard(node, pieces[k], shrink.by_function)
            elif pieces[k].is_live:
                self._set_box(node, pieces[k], lower[k], upper[k], shrink.by_function)

    def _set_box(
        self, node: Node, piece: Piece, lower: Array, upper: Array, by_function: bool
    ) -> None:
        self.known.check_box(node, piece, by_function, lower, upper)
        _overwrite(piece, lower=lower, upper=upper)
        self._count("bounds")

    def _discard(self, node: Node, piece: Piece, by_function: bool) -> None:
        if piece.is_live:
            self.known.check_piece(node, piece, by_function, np.zeros((1, len(piece.lower))), -1.0)
            self._count("pruned")
            self._replace(node, piece, [])

    def _split(self, node: Node, split: Split) -> None:
        """The halves share their border, except that a whole number goes to one only."""
        piece, axis = split.piece, split.axis
        upper, lower = _split_ends(piece, axis, split.at, piece.box.integer[axis])
        halves = [replace(piece.copy(), upper=upper), replace(piece.copy(), lower=lower)]
        self.known.check_split(node, piece, halves)
        for half in halves:
            notes = half.notes
            notes.effort, notes.fitted_at = max(INHERITED_EFFORT * notes.effort, 1.0), None
            notes.witnesses = [point for point in notes.witnesses if half.contains(point)]
        self._count("splits")
        self._replace(
            node, piece, [half for half in halves if half.lower[axis] <= half.upper[axis]]
        )

    def _replace(self, node: Node, piece: Piece, successors: list[Piece]) -> None:
        box, own = piece.box, node.pieces[piece.box]
        place = own.index(piece)
        own[place : place + 1] = successors
        _overwrite(piece, is_live=False)
        self.changes += 1
        if own:
            return
        if box.when < 0:
            self._prune(node, box.columns)
        upper = node.upper.copy()
        upper[box.when] = 0.0
        self._tighten(node, Bounds(node.lower, upper))

    def branch(self, node: Node, column: int, at: float) -> list[Node]:
        """The two nodes on either side of `at`. Together they hold all that this one does."""
        left, right = children = [node.copy(), node.copy()]
        left.upper, right.lower = _split_ends(node, column, at, self._run.problem.integer[column])
        self.known.check_branch(node, children, column)
        left.depth = right.depth = node.depth + 1
        self._count("splits")
        return children


def _split_ends(whole: Node | Piece, axis: int, at: float, is_integer: bool) -> tuple[Array, Array]:
    """The upper bounds of the left part, and the lower bounds of the right one."""
    upper, lower = whole.upper.copy(), whole.lower.copy()
    upper[axis], lower[axis] = (np.floor(at), np.floor(at) + 1) if is_integer else (at, at)
    return upper, lower


def _overwrite(piece: Piece, **fields: Array | bool) -> None:
    """The one place that changes a piece. Techniques hold on to pieces, so they keep identity."""
    vars(piece).update(fields)
    piece.__post_init__()
