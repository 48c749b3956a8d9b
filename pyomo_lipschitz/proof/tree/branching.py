"""Choose where to split a node: on an integer, on a switch, or on the range of a term's argument.

Each column's pseudo-cost is the bound that splitting it has gained so far. An integer without a
record gets strong branching: both children's LPs are solved first. This is reliability branching,
from Achterberg, Koch and Martin, "Branching rules revisited" (2005).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from ...rows import Array
from ...run.node.node import Node
from ...run.roles import RelaxationSolution
from ...run.run import Run
from ...subsolvers.lp import Lp
from ...tolerances import FINEST_SPLIT, INTEGRALITY
from ..relaxation.encoded_rows import encoded_groups
from ..relaxation.prices import column_prices

# The most candidates for strong branching in one node.
MOST_TRIALS = 6
# A range is split this share of the way from the point to its middle, and no nearer to an end.
TOWARDS_MIDDLE, EDGE = 0.3, 0.15
# A range this many times wider than the point's size is split at a multiple of that size instead.
WIDE, GROWTH = 1e4, 10.0
# An infinite range is not split any further out than this.
FARTHEST = 1e9
# What a violation counts for by its size alone, beside what the LP's duals say that it costs.
UNPRICED_WEIGHT = 0.1


@dataclass
class Branch:
    column: int
    at: float
    prefers_upper: bool
    # What each side's gain is measured against.
    distances: tuple[float, float] = (1.0, 1.0)


class Branching:
    def __init__(self, run: Run, lp: Lp) -> None:
        self._run, self._lp = run, lp
        count = len(run.problem.cost)
        self._gain, self._tries = np.zeros((2, count)), np.zeros((2, count))
        self._origins: WeakKeyDictionary[Node, tuple[int, int, float, float]] = WeakKeyDictionary()
        self._size = np.where(np.isinf(run.problem.upper - run.problem.lower), run.unit, 1.0)
        self._is_argument = np.zeros(count, bool)
        for group in run.terms:
            self._is_argument[group.factors()] = True

    def split(self, node: Node, relaxed: RelaxationSolution | None) -> list[Node] | None:
        """The two children, the more promising first. None if nothing is left to split."""
        with self._run.statistics.measure("branching"):
            branch = None
            if relaxed is not None:
                branch = (
                    self._on_open_range(node, relaxed)
                    or self._on_fraction(node, relaxed)
                    or self._on_switched_row(node, relaxed)
                    or self._on_term(node, relaxed)
                )
            branch = branch or self._on_anything(node, relaxed)
            if branch is None:
                return None
            children = self._run.gate.branch(node, branch.column, branch.at)
        for side, child in enumerate(children):
            self._origins[child] = side, branch.column, branch.distances[side], node.bound
        return children[::-1] if branch.prefers_upper else children

    def has_switch(self, node: Node, relaxed: RelaxationSolution) -> bool:
        return len(self._fractional(node, relaxed)) > 0

    def learn(self, node: Node) -> None:
        """Take in what the split that made this node has gained."""
        if (origin := self._origins.pop(node, None)) is not None:
            side, column, distance, before = origin
            self._record(side, column, (node.bound - before) / distance)

    def _record(self, side: int, column: int, gain: float) -> None:
        if math.isfinite(gain):
            self._gain[side, column] += max(gain, 0.0)
            self._tries[side, column] += 1

    def _pseudo_costs(self, columns: Array, peers: Array) -> Array:
        tries, gain = self._tries[:, columns], self._gain[:, columns]
        usual = self._gain[:, peers].sum() / max(self._tries[:, peers].sum(), 1.0) or 1.0
        return np.where(tries > 0, gain / np.maximum(tries, 1.0), usual) + 1e-3 * usual

    def _fractional(self, node: Node, relaxed: RelaxationSolution) -> Array:
        point = relaxed.lp_point[: len(node.lower)]
        is_between = (node.lower < point) & (point < node.upper)
        return np.flatnonzero(
            self._run.problem.integer & is_between & (np.abs(point - np.rint(point)) > INTEGRALITY)
        )

    def _on_fraction(self, node: Node, relaxed: RelaxationSolution) -> Branch | None:
        columns = self._fractional(node, relaxed)
        if not len(columns):
            return None
        point = relaxed.lp_point[columns]
        distances = np.array([point - np.floor(point), np.ceil(point) - point])
        untried = np.flatnonzero(self._tries[:, columns].min(axis=0) == 0)
        if len(columns) > 1 and relaxed.certificate is not None:
            for k in untried[np.argsort(-distances.min(axis=0)[untried], kind="stable")][
                :MOST_TRIALS
            ]:
                self._strong_branch(
                    columns[k], point[k], distances[:, k], relaxed.certificate.bound
                )
        gains = self._pseudo_costs(columns, self._run.problem.integer) * distances
        k = int(gains.prod(axis=0).argmax())
        prefers_upper = relaxed.point[columns[k]] - math.floor(point[k]) > 0.5
        return Branch(columns[k], point[k], prefers_upper, (distances[0, k], distances[1, k]))

    def _strong_branch(self, column: int, value: float, distances: Array, before: float) -> None:
        run, lp = self._run, self._lp
        low, high = lp.milp.lower[column], lp.milp.upper[column]
        room = run.cost_cutoff - before if run.incumbent else abs(before) + 1.0
        for side, ends in enumerate([(low, math.floor(value)), (math.ceil(value), high)]):
            lp.set_bounds(column, *ends)
            solution = lp.guess()
            gain = room if solution.point is None else min(solution.value - before, room)
            self._record(side, column, gain / distances[side])
        lp.set_bounds(column, low, high)

    def _on_open_range(self, node: Node, relaxed: RelaxationSolution) -> Branch | None:
        """While a node has no bound, a box is cut out of it. The rest recedes from the origin."""
        is_open = (
            self._is_argument
            & (node.upper - node.lower == np.inf)
            & (self._shares(node, relaxed.point) > 0)
        )
        if node.bound > -math.inf or not is_open.any():
            return None
        # Arguments come before the results that they bound.
        distance = (np.maximum(node.lower, -node.upper) / self._size).clip(min=GROWTH / 2)
        column = int(np.where(is_open, distance, np.inf).argmin())
        return self._near(node, column, 0.0)

    def _on_switched_row(self, node: Node, relaxed: RelaxationSolution) -> Branch | None:
        """A row whose big-M is infinite, or lost in the solver's tolerance, holds once it is on."""
        problem = self._run.problem
        when = problem.row_when
        is_open = (when >= 0) & (node.lower[when] < node.upper[when]) & (relaxed.point[when] > 0.5)
        if not is_open.any():
            return None
        excess = np.where(is_open, problem.rows.excess(relaxed.point), 0.0)
        return Branch(when[excess.argmax()], 0.5, True) if excess.max() > INTEGRALITY else None

    def _on_term(self, node: Node, relaxed: RelaxationSolution) -> Branch | None:
        if not relaxed.term_violations:
            return None
        run, score, poles = self._run, np.zeros(len(node.lower)), np.full(len(node.lower), np.nan)
        share = self._shares(node, relaxed.point)
        size = np.where(
            np.isfinite(full := run.problem.upper - run.problem.lower),
            full,
            np.abs(relaxed.point) + self._size,
        )
        groups = list(relaxed.term_violations)
        results = np.concatenate([group.columns[-1] for group in groups])
        violations = np.concatenate(list(relaxed.term_violations.values()))
        violations = np.where(violations < np.inf, violations, size[results] + 1.0)
        weight = _relative(violations * column_prices(relaxed)[results])
        weight += UNPRICED_WEIGHT * _relative(violations / (size[results] + 1e-300))
        for group, own in zip(
            groups, np.split(weight, np.cumsum([g.columns.shape[1] for g in groups]))
        ):
            factors = group.factors()
            np.add.at(score, factors, own * share[factors] / (share[factors].sum(axis=0) + 1e-300))
            np.fmax.at(poles, factors[-1], group.poles(node.lower, node.upper))
        columns = np.flatnonzero(score > 0)
        if not len(columns):
            return None
        costs = self._pseudo_costs(columns, self._is_argument & ~run.problem.integer)
        costs = np.where(run.problem.integer[columns], costs.max(), costs)
        column = int(columns[(score[columns] * np.sqrt(costs.prod(axis=0))).argmax()])
        if not math.isnan(poles[column]) and not run.problem.integer[column]:
            return Branch(column, poles[column], relaxed.point[column] > poles[column])
        return self._near(node, column, relaxed.point[column])

    def _shares(self, node: Node, point: Array) -> Array:
        """What is left of each range, from 1 down; 0 for one that cannot be split."""
        problem, width = self._run.problem, node.upper - node.lower
        nearest = np.abs(np.clip(0.0, node.lower, node.upper))
        full = np.minimum(problem.upper - problem.lower, WIDE * (np.abs(point) + self._size))
        share = np.minimum(width / (full + 1e-300), 1.0)
        is_too_far = (width == np.inf) & (
            np.maximum(node.lower, -node.upper) >= FARTHEST * self._size
        )
        return np.where(
            (width > FINEST_SPLIT * (nearest + self._run.unit)) & ~is_too_far, share, 0.0
        )

    def _on_anything(self, node: Node, relaxed: RelaxationSolution | None) -> Branch | None:
        """The relaxation shows no fault, and yet its point or its bound is of no use."""
        run = self._run
        point = np.clip(0.0, node.lower, node.upper) if relaxed is None else relaxed.point
        share, width = self._shares(node, point), node.upper - node.lower
        is_wide = (width > WIDE * (np.abs(point) + self._size)) & (
            (width < np.inf) | self._is_argument
        )
        is_switch = run.problem.integer & (width == 1)
        for kind in (
            is_switch,
            run.problem.integer & (width < np.inf),
            is_wide,
            self._is_argument & (relaxed is None or any(encoded_groups(run.terms))),
        ):
            if (share * kind).any():
                column = int((share * kind).argmax())
                return self._near(node, column, point[column])
        return None

    def _near(self, node: Node, column: int, value: float) -> Branch:
        low, high = float(node.lower[column]), float(node.upper[column])
        value = min(max(value, low), high)
        anchor = min(max(0.0, low), high)
        reach = GROWTH * max(abs(anchor), self._size[column])
        if high - low == math.inf or high - low > WIDE * (abs(value) + self._size[column]):
            # The part that reaches further is cut off at a multiple of the distance from 0.
            reach = max(reach, min(2 * abs(value), reach * GROWTH**2))
            goes_up = high - anchor > anchor - low or (high == math.inf and value >= anchor)
            at = anchor + reach if goes_up else anchor - reach
            if low < at < high:
                return Branch(column, at, not goes_up)
        edge = EDGE * (high - low)
        at = min(max(value + TOWARDS_MIDDLE * ((low + high) / 2 - value), low + edge), high - edge)
        if self._run.problem.integer[column]:
            # At the point, the envelopes of both children are exact.
            whole = round(value)
            at = whole - 0.5 if whole > (low + high) / 2 else whole + 0.5
            at = at if high - low <= 1 / EDGE**2 else min(max(at, low + edge), high - edge)
        return Branch(column, at, value > at)


def _relative(sizes: Array) -> Array:
    return sizes / (sizes.max() or 1.0)
