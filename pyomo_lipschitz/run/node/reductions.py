"""What techniques may propose to take from a node. Each keeps every solution below the cutoff."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ...rows import Array, Rows
from ..terms.group import Terms
from .partitions import Partition
from .pieces import Piece, PieceOwner


@dataclass
class Bounds:
    """Bounds on all columns. Those that are no tighter than the node's change nothing."""

    lower: Array
    upper: Array


@dataclass
class DualBound:
    value: float


@dataclass
class Empty:
    """The node holds no solution below the cutoff. `columns` are those at which that showed."""

    columns: Sequence[int] = ()


@dataclass
class Envelope:
    """Replaces the node's envelope."""

    rows: Rows


@dataclass
class Cuts:
    rows: Rows
    # In how many more LPs than usual they may be slack before they are dropped.
    grace: int = 0


@dataclass
class Trim:
    """normal.x <= offset in this piece."""

    piece: Piece
    normal: Array
    offset: float
    # It follows from the function alone, so it holds for solutions beyond the cutoff too.
    by_function: bool


@dataclass
class Shrink:
    """Smaller boxes for these pieces, one a column."""

    pieces: Sequence[Piece]
    lower: Array
    upper: Array
    by_function: bool


@dataclass
class Discard:
    piece: Piece
    by_function: bool


@dataclass
class Split:
    piece: Piece
    axis: int
    at: float


@dataclass
class Repartition:
    """Replaces the partition of a group of terms. `splits` of its parts are new."""

    terms: Terms
    partition: Partition
    splits: int


@dataclass
class Abandon:
    """Give the piece up without a proof. The node's present bound then limits every claim."""

    piece: Piece


@dataclass
class Exclude:
    """The paper's step: no solution of the black box is within `radius` of `centre`."""

    box: PieceOwner
    centre: Array
    radius: float


Reduction = (
    Bounds
    | DualBound
    | Empty
    | Envelope
    | Cuts
    | Trim
    | Shrink
    | Discard
    | Split
    | Repartition
    | Abandon
    | Exclude
)
