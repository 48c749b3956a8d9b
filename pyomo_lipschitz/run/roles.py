"""The three roles that a technique can have. None of them can change a node or the incumbent."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field

from ..rows import Array
from ..subsolvers.certificate import Certificate
from ..subsolvers.milp import Milp
from .node.node import Node
from .node.pieces import Piece, PieceOwner
from .node.reductions import Reduction
from .run import Run
from .terms.group import Terms


@dataclass
class Violation:
    """A point in a piece, with the value of F there; NaN if the function failed."""

    point: Array
    value: float
    # The value as a share of F's span over the piece.
    size: float
    # To first order: what its repair would add to the objective, and the cut that would say so.
    cost: float = 0.0
    normal: Array | None = None


@dataclass
class RelaxationSolution:
    """A solution of a node's relaxation, and what it violates."""

    # On the problem's columns.
    point: Array
    is_integral: bool
    # Whether the subsolver chose its integers.
    is_from_master: bool
    # The relaxation, with the point and the certificate of its LP.
    milp: Milp
    lp_point: Array
    certificate: Certificate | None
    # The piece that the point lies in, for each black box that it switches on.
    chosen: dict[PieceOwner, Piece]
    # By group, how far each term is off.
    term_violations: dict[Terms, Array]
    # On the relaxation's columns.
    whole_point: Array
    # By group, the violated members that no cut has got rid of.
    uncut: dict[Terms, Array] = field(default_factory=dict)
    # The violated pieces that hold the bound back.
    piece_violations: dict[Piece, Violation] = field(default_factory=dict)
    # The largest violation of a black box or a term.
    residual: float = 0.0
    # Whether it only keeps the integers and pieces of an earlier master's point.
    is_follow_up: bool = False
    # Whether a first-order repair of the point would beat the cutoff.
    is_promising: bool = False
    # The iterations in a row that have hardly raised the node's bound.
    stalls: int = 0


class Technique:
    """One object serves a whole run, so it can learn when it pays."""

    name: str

    def __init__(self, run: Run) -> None:
        self.run = run


class Propagator(Technique, ABC):
    """A tightener that needs no solution of the relaxation. These take turns while they gain."""

    # Whether a change that it makes is worth another turn for all.
    invites_another_round = False

    def is_due(self, node: Node) -> bool:
        return True

    @abstractmethod
    def propagate(self, node: Node) -> Iterator[Reduction]: ...


class Reducer(Technique, ABC):
    """Each reduction is applied, or ends the node, before the next one is asked for."""

    def is_due(self, node: Node, relaxed: RelaxationSolution) -> bool:
        return True

    @abstractmethod
    def reduce(self, node: Node, relaxed: RelaxationSolution) -> Iterator[Reduction]: ...


class Tightener(Reducer):
    """Proposes tighter bounds, for variables or for pieces."""


class Separator(Reducer):
    """Proposes cuts and splits that take the solution's point out of the relaxation."""


class Heuristic(Technique, ABC):
    """Proposes points. Each is verified before the next one is asked for."""

    def is_due(self, node: Node, relaxed: RelaxationSolution | None) -> bool:
        """`relaxed` is None once, before the first relaxation."""
        return relaxed is not None

    @abstractmethod
    def propose(self, node: Node, relaxed: RelaxationSolution | None) -> Iterator[Array]: ...
