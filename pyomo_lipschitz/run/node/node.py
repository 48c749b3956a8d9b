"""One subproblem of the branch-and-bound tree."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ...rows import NO_ROWS, Array, Rows
from ...subsolvers.lp import Basis
from ..terms.group import Terms
from .partitions import Partition
from .pieces import Piece, PieceOwner

# About what a piece takes in memory, with its share of the arrays.
PIECE_BYTES = 1000


@dataclass(eq=False)
class Node:
    """Techniques read it, and only the gate reduces it. Arrays are replaced and never changed."""

    lower: Array
    upper: Array
    pieces: dict[PieceOwner, list[Piece]] = field(default_factory=dict)
    # For the boxes strategy: the centres and radii of each black box's excluded boxes.
    excluded: dict[PieceOwner, tuple[tuple[Array, float], ...]] = field(default_factory=dict)
    partitions: dict[Terms, Partition] = field(default_factory=dict)
    # The terms' envelopes at the latest bounds, and further cuts with the age of each.
    envelope: Rows = NO_ROWS
    cuts: Rows = NO_ROWS
    idle: Array = field(default_factory=lambda: np.empty(0))
    # The dual bound: no solution in it below the cutoff has a lower objective.
    bound: float = -math.inf
    depth: int = 0
    basis: Basis | None = None

    def copy(self) -> Node:
        pieces = {box: [piece.copy() for piece in own] for box, own in self.pieces.items()}
        return replace(
            self,
            pieces=pieces,
            excluded=dict(self.excluded),
            partitions=dict(self.partitions),
            envelope=NO_ROWS,
        )

    def forget_cuts(self, forget: Array) -> None:
        self.cuts, self.idle = self.cuts.select(~forget), self.idle[~forget]

    def sole_pieces(self) -> list[Piece]:
        """The pieces that are certain to hold the solution."""
        pairs = self.pieces.items()
        return [own[0] for box, own in pairs if len(own) == 1 and box.must_hold(self.lower)]

    def relevant_pieces(self) -> list[Piece]:
        """Those of the black boxes that are not switched off."""
        return [p for box, own in self.pieces.items() if box.may_hold(self.upper) for p in own]

    def size_in_bytes(self) -> int:
        entries = len(self.cuts.value)
        pieces = sum(map(len, self.pieces.values()))
        basis = sum(self.basis.shape) if self.basis else 0
        return 2 * self.lower.nbytes + 32 * entries + basis + PIECE_BYTES * (pieces + 1)
