"""A black box's solutions lie in its pieces: boxes, each trimmed by proven cuts."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...functions.enclosure.cell_enclosure import Enclosure
from ...outcome import Patch
from ...rows import Array, Rows
from ...tolerances import FORMULA_ROUNDING

MOST_WITNESSES = 6
# Samples take memory in proportion to the corners of all their pieces. A batch has about so many.
BATCH_SAMPLES = 2**16
# If evaluations are cheap, a batch of up to so many pieces takes about the time of one.
FEW_PIECES = 6


class PieceOwner:
    """A black box that is relaxed by pieces. It is the same in every node."""

    def __init__(self, enclosure: Enclosure, member: int) -> None:
        self.enclosure = enclosure
        self.family = family = enclosure.family
        self.member = member
        self.name = family.members[member].name
        self.columns = family.columns[:, member]
        self.integer = family.integer[:, member]
        self.when = int(family.when[member])

    def whole(self, lower: Array, upper: Array) -> Piece:
        """The piece that these bounds of the problem make."""
        no_cuts = np.empty((0, len(self.columns))), np.empty(0)
        own = self.family.lower[:, self.member], self.family.upper[:, self.member]
        return Piece(
            self, np.clip(lower[self.columns], *own), np.clip(upper[self.columns], *own), *no_cuts
        )

    def must_hold(self, lower: Array) -> bool:
        return self.when < 0 or lower[self.when] > 0.5

    def may_hold(self, upper: Array) -> bool:
        return self.when < 0 or upper[self.when] > 0.5


class Quadratic(NamedTuple):
    """A quadratic in (x - origin) * per_unit, and the most by which it missed a sample of F."""

    origin: Array
    per_unit: Array
    weights: Array
    error: float


@dataclass
class Notes:
    """What techniques remember about a piece. It steers their effort, and no claim rests on it."""

    # Points at which proofs failed. They keep the next guess from repeating the mistake.
    witnesses: list[Array] = field(default_factory=list)
    # The widths at which the box was last fitted to the solutions in it.
    fitted_at: Array | None = None
    # It stands in for F in samples.
    surrogate: Quadratic | None = None
    # Multiplies what a proof may spend. It grows where the bound depends on it.
    effort: float = 1.0
    # The sign of F at the last violation in it that held the bound back; 0 if none has.
    side: float = 0.0
    # Whether a closer fit would have done nothing for the latest bound.
    is_idle: bool = False

    def remember(self, witness: Array) -> None:
        others = [known for known in self.witnesses if not np.array_equal(known, witness)]
        self.witnesses = [witness, *others[: MOST_WITNESSES - 1]]


@dataclass(eq=False, frozen=True)
class Piece:
    """A box with cuts. It is frozen and its arrays are read-only, except to the gate."""

    box: PieceOwner
    lower: Array
    upper: Array
    # The cuts, normals @ x <= offsets.
    normals: Array
    offsets: Array
    # Whether it is still one of its node's pieces.
    is_live: bool = True
    notes: Notes = field(default_factory=Notes)

    def __post_init__(self) -> None:
        for array in (self.lower, self.upper, self.normals, self.offsets):
            array.setflags(write=False)

    def copy(self) -> Piece:
        """It shares the arrays, and has notes of its own."""
        return Piece(**{**vars(self), "notes": Notes(**vars(self.notes))})

    def cuts_with(self, normal: Array, offset: float) -> tuple[Array, Array]:
        """Its cuts and one more, less those that the new one or the box makes redundant."""
        centre, radius = (self.lower + self.upper) / 2, (self.upper - self.lower) / 2
        size, activity = 2 * np.abs(normal).dot(radius), normal.dot(centre)
        if not size > 0 or activity + size / 2 <= offset:
            return self.normals, self.offsets
        offset += FORMULA_ROUNDING * np.abs(normal).dot(np.abs(centre) + radius)
        normal, offset, normals, offsets = normal / size, offset / size, self.normals, self.offsets
        if len(offsets):
            # Each old normal's support value around the centre: in the box, and under the new cut.
            in_box = np.abs(normals).dot(radius)
            rest = np.abs(normals - 2 * in_box[:, None] * normal).dot(radius)
            under_cut = 2 * in_box * (offset - activity / size) + rest
            keep = normals.dot(centre) + np.minimum(in_box, under_cut) > offsets
            normals, offsets = normals[keep], offsets[keep]
        return np.concatenate([normals, normal[None]]), np.concatenate([offsets, [offset]])

    def support(self, directions: Array) -> Array:
        """An estimate of its support value in each direction, from its box and its best cut."""
        normals, weight = np.vstack([self.normals, 0 * self.lower]), (self.upper - self.lower) ** 2
        share = (directions * weight) @ normals.T / (normals**2 @ weight + 1e-300)
        share = np.maximum(share, 0.0)
        rest = directions[:, None] - share[..., None] * normals
        rest = np.maximum(rest * self.lower, rest * self.upper).sum(axis=2)
        return (share * np.append(self.offsets, 0.0) + rest).min(axis=1)

    def contains(self, point: Array) -> bool:
        return bool(((self.lower <= point) & (point <= self.upper)).all())

    def as_patch(self) -> Patch:
        return Patch(self.lower, self.upper, self.normals, self.offsets)


@dataclass
class Batch:
    """Pieces of one family, ordered by member, with their boxes as arrays."""

    enclosure: Enclosure
    pieces: list[Piece]

    def __post_init__(self) -> None:
        self.family = self.enclosure.family
        self.owner = np.array([piece.box.member for piece in self.pieces])
        self.lower = np.array([piece.lower for piece in self.pieces]).T
        self.upper = np.array([piece.upper for piece in self.pieces]).T


def batches(pieces: Iterable[Piece]) -> Iterator[Batch]:
    groups: dict[Enclosure, list[Piece]] = {}
    for piece in pieces:
        groups.setdefault(piece.box.enclosure, []).append(piece)
    for enclosure, group in groups.items():
        group.sort(key=lambda piece: piece.box.member)
        size = BATCH_SAMPLES >> min(enclosure.family.axes + 4, 14)
        for start in range(0, len(group), size):
            yield Batch(enclosure, group[start : start + size])


def cut_rows(pieces: Iterable[Piece]) -> Rows:
    """The pieces' cuts, on the problem's own columns."""
    by_size: dict[int, list[Piece]] = {}
    for piece in pieces:
        if len(piece.offsets):
            by_size.setdefault(len(piece.lower), []).append(piece)
    parts = []
    for group in by_size.values():
        columns = np.repeat([p.box.columns for p in group], [len(p.offsets) for p in group], axis=0)
        normals = np.concatenate([piece.normals for piece in group])
        offsets = np.concatenate([piece.offsets for piece in group])
        parts.append(Rows.from_table(columns, normals, -np.inf, offsets))
    return Rows.stack(parts)
