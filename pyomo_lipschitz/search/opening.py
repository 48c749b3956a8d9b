"""Before any proof: try the user's point, foresee trouble, and look for good points first."""

from __future__ import annotations

import math

import numpy as np

from ..oracle.oracle import UNKNOWN_SLOPE
from ..problem import Array
from ..subsolvers.milp import Accuracy, Verdict
from .incumbents import LocalSearch
from .propagation import Exhausted
from .state import State

# Proofs are expected to be slow from this many free arguments on, or this many cells a proof.
MANY_ARGUMENTS = 6
MANY_CELLS = 1e6
MOST_STARTS = 12


def try_start(state: State, local: LocalSearch) -> None:
    """Use the values that the model came with, if they are a solution."""
    given = state.given
    start = np.where(np.isnan(given.start) & (given.lower == given.upper), given.lower, given.start)
    whole = np.where(given.integer, np.round(start), start)
    if np.any(np.abs(start - np.clip(whole, given.lower, given.upper)) > 1e-6):
        return
    candidate = state.verifier.verify(start)
    if candidate:
        local.try_point(candidate.point)


def warn_if_hard(state: State) -> bool:
    hard = []
    for family in state.families:
        if family.is_formula:
            continue
        width = (family.upper - family.lower)[: family.inputs]
        declared = np.maximum(-family.slope_low, family.slope_high)[: family.inputs]
        seen = (family.steepness[: family.inputs] * width).sum(axis=0)
        for member, oracle in enumerate(family.oracles):
            free = int((width[:, member] > 0).sum())
            claimed = min(
                declared[:, member] @ width[:, member],
                family.max_norm[member] * width[:, member].max(),
            )
            known = seen[member] > 0 and claimed < 1e-50 * UNKNOWN_SLOPE and not family.uses_corners
            excess = claimed / seen[member] if known else 1.0
            if free >= MANY_ARGUMENTS:
                hard.append(
                    f"'{oracle.name}' has {free} free arguments, so a proof may take very long. If "
                    "it is a sum or chain of smaller functions, give each its own constraint, "
                    "linked by new variables; or declare curvature= or monotone=."
                )
            elif excess > 5 and free * math.log(10 * excess) > math.log(MANY_CELLS):
                hard.append(
                    f"The constant of '{oracle.name}' is {excess:.0f} times the steepest slope "
                    "that was seen, so a proof may take very long. Give a tighter constant, or "
                    "split the function into parts with fewer arguments."
                )
    for message in hard[:3]:
        state.resources.on_warning(message)
    return bool(hard)


def look_around(state: State, local: LocalSearch) -> None:
    """Search locally from several points, with at most a third of the evaluations."""
    evaluator, milp = state.resources.evaluator, state.linear_part()
    solution = state.local_lp.solve(milp, Accuracy(rel_gap=0.05, node_limit=100))
    if solution.verdict is Verdict.INFEASIBLE:
        raise Exhausted
    if solution.point is None:
        return
    random, fruitless = np.random.default_rng(0), 0
    for attempt in range(MOST_STARTS):
        point = solution.point if attempt == 0 else _scattered(state, solution.point, random)
        improved = local.try_point(point) or local.try_other_integers()
        fruitless = 0 if improved or state.incumbent is None else fruitless + 1
        is_spent = evaluator.total > evaluator.budget / 3 and state.incumbent
        if is_spent or fruitless >= 4 or state.is_closed():
            return


def _scattered(state: State, point: Array, random: np.random.Generator) -> Array:
    point = point.copy()
    for family in state.families:
        columns = family.columns[~family.integer]
        point[columns] = random.uniform(state.lower[columns], state.upper[columns])
    return point
