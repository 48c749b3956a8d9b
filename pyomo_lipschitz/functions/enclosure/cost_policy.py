"""How dear a function's evaluations are, and every choice that follows from that.

A cheap function is vectorized: a thousand points cost less than the bookkeeping that could save
them. A dear one takes one point a call, or has declared knowledge that is meant to save calls, or
is about to use up the budget. None of these choices affects what is valid.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from ..evaluation.evaluator import Evaluator
from ..implicit import Implicit


@dataclass(frozen=True)
class Effort:
    """How the samples and the proofs on pieces spend evaluations."""

    # The cells that a proof may examine before anything says that it is worth more.
    cells: float
    # Beyond this many cells a proof, smaller pieces are the cheaper way on.
    most_cells: float
    # Sample points along each input, by the number of inputs. Beyond the table it is two.
    grid: Mapping[int, int]
    # Steps of false position towards a root between two samples.
    root_steps: int
    # Whether to look for roots on both sides of a point, or only where the samples lead.
    looks_uphill: bool
    # A cut aims to lose no more than this share of its depth.
    tightness: float
    # From this many cells on, it pays to drop those that the piece's cuts exclude.
    least_cells_to_screen: int
    # The share of an axis's looseness that halving it leaves.
    looseness_left: float
    # Whether pieces are only fitted where the bound depends on it. That takes more iterations.
    is_frugal: bool = False


@dataclass(frozen=True)
class CostPolicy:
    # For a function of which only slopes are known.
    effort: Effort
    # Whether a cell is first tried with the nearest cached evaluations. If not, it is halved
    # several times a round, since each round has a fixed cost.
    reuses_evaluations: bool
    # Quadratic surrogates stand in for samples in a batch of more pieces than this.
    pieces_for_surrogates: int
    # A round of a proof takes so many further pieces along, at no extra time.
    free_riders: int
    # From this effort on, a proof costs more than the LPs that could first shrink its piece.
    effort_for_obbt: float
    # Sample points an axis for the cuts of a surface, by its number of inputs.
    facet_grid: Mapping[int, int]
    # Whether a descent predicts slopes from earlier ones, instead of measuring them.
    predicts_slopes: bool
    # A descent is due once proofs have taken this many times the last one's evaluations.
    proof_per_descent: float
    # The final polish may add this share to the evaluations.
    polish_share: float
    # The audit: the points at which it measures slopes, the evaluations that may wait to be
    # compared, the evaluations that it keeps, and the pairs of them that it compares in the end.
    audit_starts: int
    audit_backlog: int
    most_kept: int
    audit_pairs: int


CHEAP = CostPolicy(
    effort=Effort(
        cells=256,
        most_cells=math.inf,
        grid={1: 17, 2: 7, 3: 5, 4: 4, 5: 3},
        root_steps=3,
        looks_uphill=True,
        tightness=0.05,
        least_cells_to_screen=2048,
        looseness_left=0.5,
    ),
    reuses_evaluations=False,
    pieces_for_surrogates=6,
    free_riders=4,
    effort_for_obbt=9,
    facet_grid={1: 17, 2: 7, 3: 4},
    predicts_slopes=False,
    proof_per_descent=2000,
    polish_share=math.inf,
    audit_starts=48,
    audit_backlog=2000,
    most_kept=100_000,
    audit_pairs=20_000,
)
DEAR = CostPolicy(
    effort=replace(
        CHEAP.effort,
        cells=48,
        grid={1: 5, 2: 3, 3: 3, 4: 3},
        tightness=0.2,
        least_cells_to_screen=8,
        is_frugal=True,
    ),
    reuses_evaluations=True,
    pieces_for_surrogates=0,
    free_riders=0,
    effort_for_obbt=3,
    facet_grid={1: 9, 2: 5, 3: 3},
    predicts_slopes=True,
    proof_per_descent=200,
    polish_share=0.05,
    audit_starts=18,
    audit_backlog=0,
    most_kept=1_000_000,
    audit_pairs=400_000,
)


def cost_policy(implicit: Implicit, evaluator: Evaluator) -> CostPolicy:
    """It can turn from cheap to dear during a run, as the budget runs short."""
    knowledge = implicit.knowledge
    saves_calls = knowledge.curvature is not None or knowledge.local is not None
    is_dear = not implicit.function.vectorized or saves_calls or evaluator.is_budget_short
    return DEAR if is_dear else CHEAP
