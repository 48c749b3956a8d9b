"""A constraint's solutions lie in its pieces: boxes, each trimmed by proven cuts."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from ..oracle.family import Family
from ..outcome import Patch
from ..problem import Array

MOST_WITNESSES = 6


@dataclass(eq=False)
class Piece:
    cover: Cover
    lower: Array
    upper: Array
    # The cuts, normals @ x <= offsets.
    normals: Array
    offsets: Array
    # Points at which proofs failed. They keep the next guess from repeating the mistake.
    witnesses: list[Array] = field(default_factory=list)
    # The widths at which the box was last fitted to the solutions in it.
    shaped_at: Array | None = None
    # Also true once the piece was split or given up: it holds nothing that is still sought.
    is_empty: bool = False
    # Multiplies what a proof may spend. It grows where the bound depends on it.
    effort: float = 1.0

    def restrict(self, normal: Array, offset: float) -> None:
        """Take in that normal.x <= offset: as a bound if it is one, or else as a cut."""
        axes = normal.nonzero()[0]
        if len(axes) > 1:
            self._add_cut(normal, offset)
            return
        axis = axes[0]
        end, whole = offset / normal[axis], self.cover.family.integer[axis, self.cover.member]
        if normal[axis] > 0:
            self.upper[axis] = min(self.upper[axis], np.floor(end + 1e-9) if whole else end)
        else:
            self.lower[axis] = max(self.lower[axis], np.ceil(end - 1e-9) if whole else end)
        self.is_empty |= bool(self.lower[axis] > self.upper[axis])

    def _add_cut(self, normal: Array, offset: float) -> None:
        """Add a cut, and drop those that it or the box makes redundant."""
        centre, radius = (self.lower + self.upper) / 2, (self.upper - self.lower) / 2
        size = 2 * np.abs(normal).dot(radius)
        if size <= 0 or normal.dot(centre) + size / 2 <= offset:
            self.is_empty |= bool(size == 0 and normal @ self.lower > offset + 1e-9 * abs(offset))
            return
        normal, offset = normal / size, offset / size
        if len(self.offsets):
            # How far each old normal reaches from the centre: in the box, and under the new cut.
            in_box = np.abs(self.normals).dot(radius)
            rest = np.abs(self.normals - 2 * in_box[:, None] * normal).dot(radius)
            under_cut = 2 * in_box * (offset - normal.dot(centre)) + rest
            keep = self.normals.dot(centre) + np.minimum(in_box, under_cut) > self.offsets
            self.normals, self.offsets = self.normals[keep], self.offsets[keep]
        self.normals = np.concatenate([self.normals, normal[None]])
        self.offsets = np.concatenate([self.offsets, [offset]])

    def remember(self, witness: Array) -> None:
        others = [known for known in self.witnesses if not np.array_equal(known, witness)]
        self.witnesses = [witness, *others[: MOST_WITNESSES - 1]]

    def split(self, axis: int, at: float) -> list[Piece]:
        """Replace this piece by the two on either side of `at`; whole numbers go to one only."""
        whole = self.cover.family.integer[axis, self.cover.member]
        children = [
            Piece(self.cover, self.lower.copy(), self.upper.copy(), self.normals, self.offsets)
            for _ in range(2)
        ]
        children[0].upper[axis] = np.floor(at) if whole else at
        children[1].lower[axis] = np.floor(at) + 1 if whole else at
        for child in children:
            child.effort = max(self.effort / 3, 1.0)
            child.witnesses = [w for w in self.witnesses if child.contains(w)]
        self.is_empty = True
        pieces = self.cover.pieces
        place = pieces.index(self)
        pieces[place : place + 1] = children
        return children

    def contains(self, point: Array) -> bool:
        return bool(np.all((self.lower <= point) & (point <= self.upper)))

    def as_patch(self) -> Patch:
        return Patch(self.lower, self.upper, self.normals, self.offsets)


class Cover:
    """The pieces of one constraint."""

    def __init__(self, family: Family, member: int) -> None:
        self.family = family
        self.member = member
        self.columns = family.columns[:, member]
        self.when = int(family.when[member])
        lower, upper = family.lower[:, member].copy(), family.upper[:, member].copy()
        self.pieces = [Piece(self, lower, upper, np.empty((0, family.axes)), np.empty(0))]
        # Pieces that were given up because the function fails in them.
        self.abandoned: list[Piece] = []

    def must_hold(self, lower: Array) -> bool:
        return self.when < 0 or lower[self.when] > 0.5

    def may_hold(self, upper: Array) -> bool:
        return self.when < 0 or upper[self.when] > 0.5


@dataclass
class Batch:
    """Pieces of one family, ordered by member, with their boxes as arrays."""

    family: Family
    pieces: list[Piece]

    def __post_init__(self) -> None:
        self.owner = np.array([piece.cover.member for piece in self.pieces])
        self.lower = np.array([piece.lower for piece in self.pieces]).T
        self.upper = np.array([piece.upper for piece in self.pieces]).T


def batches(pieces: Iterable[Piece]) -> Iterator[Batch]:
    groups: dict[Family, list[Piece]] = {}
    for piece in pieces:
        groups.setdefault(piece.cover.family, []).append(piece)
    for family, group in groups.items():
        group.sort(key=lambda piece: piece.cover.member)
        # Surveys take memory in proportion to the corners of all their pieces.
        size = max(2**16 >> min(family.axes + 4, 14), 1)
        for start in range(0, len(group), size):
            yield Batch(family, group[start : start + size])
