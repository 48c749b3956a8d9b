"""One policy for each structure of problem: its techniques in their order, and its effort.

The tree is handed a policy, and no other code asks which structure a problem has.
"""

from __future__ import annotations

from dataclasses import dataclass

from ...run.roles import Heuristic, Propagator, Separator, Tightener
from ...run.run import Run
from ..heuristics.early_descent import EarlyDescent
from ..heuristics.graph_neighbourhood import GraphNeighbourhood
from ..heuristics.local_descent import LocalDescent, RelaxedPoint, Repair
from ..heuristics.other_integers import OtherIntegers
from ..heuristics.rins import Rins
from ..heuristics.segment_points import SegmentPoints
from ..heuristics.starting_point import StartingPoint
from ..heuristics.surrogates import Surrogates
from ..heuristics.threshold_points import ThresholdPoints
from ..presolve.blocks import has_many_blocks, is_large_network
from ..relaxation.master_effort import BlockEffort, MasterEffort, NetworkEffort
from ..relaxation.piece_cuts import PieceCuts
from ..relaxation.term_cuts import BlockCuts, TermCuts
from ..relaxation.term_splits import NetworkSplits, TermSplits
from ..tightening.fbbt import NetworkPropagation, Propagation
from ..tightening.network_obbt import NetworkObbt
from ..tightening.obbt import BlockObbt, Obbt
from ..tightening.piece_obbt import PieceObbt
from ..tightening.piece_ranges import PieceClipping, PieceFitting, PieceHulls
from ..tightening.probing import Probing
from ..tightening.reduced_costs import ReducedCosts
from .tailing_off import BlockTailingOff, NetworkTailingOff, TailingOff


@dataclass
class Policy:
    heuristics: list[type[Heuristic]]
    propagators: list[type[Propagator]]
    tighteners: list[type[Tightener]]
    # These also run between the LPs of one iteration, and may only propose `Cuts`.
    cheap_separators: list[type[Separator]]
    separators: list[type[Separator]]
    # When a master is solved and how exactly, and when a node is split.
    effort: type[MasterEffort]
    tailing_off: type[TailingOff]
    # Whether the cheap separators see an LP's point once more, to tell the splits what is left.
    cuts_before_splits: bool = False
    # Whether cells in the free variables take turns with the tree.
    uses_reduced_space: bool = False


_FIRST_POINTS: list[type[Heuristic]] = [
    StartingPoint,
    Surrogates,
    EarlyDescent,
    RelaxedPoint,
    SegmentPoints,
    ThresholdPoints,
]

# Spatial branch and bound does the work, and masters help. Only this policy meets pieces.
GENERAL = Policy(
    heuristics=[*_FIRST_POINTS, OtherIntegers],
    propagators=[Propagation, PieceClipping, PieceFitting, PieceHulls],
    tighteners=[ReducedCosts, Obbt, Probing],
    cheap_separators=[TermCuts],
    separators=[PieceObbt, PieceCuts],
    effort=MasterEffort,
    tailing_off=TailingOff,
    uses_reduced_space=True,
)
# Many small blocks. The root's terms are split into parts, and masters choose among those.
SCHEDULE = Policy(
    heuristics=[*_FIRST_POINTS, Repair, Rins],
    propagators=[Propagation],
    tighteners=[ReducedCosts, BlockObbt],
    cheap_separators=[BlockCuts],
    separators=[TermSplits],
    effort=BlockEffort,
    tailing_off=BlockTailingOff,
    cuts_before_splits=True,
)
# One large block with many switches. As for a schedule, with few splits and targets for the bound.
NETWORK = Policy(
    heuristics=[*_FIRST_POINTS, LocalDescent, GraphNeighbourhood],
    propagators=[NetworkPropagation],
    tighteners=[ReducedCosts, NetworkObbt],
    cheap_separators=[TermCuts],
    separators=[NetworkSplits],
    effort=NetworkEffort,
    tailing_off=NetworkTailingOff,
)


def policy_for(run: Run) -> Policy:
    """For a run that has been presolved."""
    if has_many_blocks(run):
        return SCHEDULE
    return NETWORK if is_large_network(run) else GENERAL
