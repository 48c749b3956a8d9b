"""Steps through the model's real rows, by MILPs.

Within a trust region, each surrogate is replaced by the sum of its piecewise-linear profiles along
the arguments through the centre. Each formula is replaced by its tangent.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np

from ...functions.implicit import FORBIDDEN_SIGNS
from ...rows import Array, Rows
from ...run.run import Run
from ...subsolvers.highs import POINT_HEURISTICS, HighsSubsolver
from ...subsolvers.lp import Lp
from ...subsolvers.milp import Accuracy, Milp
from .function_models import Models
from .landscape import Landscape
from .ranking import Ranking
from .region import TrustRegion

# A profile's breakpoints, as shares of the way from the centre to each end of the region.
BREAKPOINTS = np.array([0.0, 0.1, 0.3, 0.6, 1.0])
# What a typical violation costs, in typical changes of the objective.
PENALTY = 1e3
# A step is sought to this share of a typical change of the objective, times the region's size.
GAP_SHARE, MOST_NODES = 1e-2, 300
# A profile counts as convex if its slope falls by no more than this share of its steepest.
NEARLY_CONVEX = 1e-2
# From this many free integers on, a step needs the MILP solver's own heuristics.
MANY_INTEGERS = 150

Row = tuple[float, dict[int, float], float]


class _Draft:
    """A MILP that is being extended."""

    def __init__(self, milp: Milp) -> None:
        self.milp, self.rows = milp, list[Row]()
        self._columns: list[tuple[float, bool, float]] = []

    def column(self, upper: float = np.inf, is_integer: bool = False, cost: float = 0.0) -> int:
        self._columns.append((upper, is_integer, cost))
        return len(self.milp.cost) + len(self._columns) - 1

    def equate(self, terms: dict[int, float], level: float) -> None:
        self.rows.append((level, terms, level))

    def finished(self) -> Milp:
        upper, integer, cost = np.array(self._columns).reshape(-1, 3).T
        return self.milp.with_columns(upper, integer > 0, cost).with_rows(
            Rows.from_terms(self.rows)
        )


class MilpSteps:
    def __init__(self, run: Run, landscape: Landscape, models: Models, ranking: Ranking) -> None:
        self._run, self._landscape, self._models, self._ranking = run, landscape, models, ranking
        self._lp, self._solver = Lp(run.clock), HighsSubsolver(run.clock)
        self._thorough_solver = HighsSubsolver(run.clock, None, POINT_HEURISTICS)

    def nearest(self, target: Array, region: TrustRegion | None = None) -> Array | None:
        """The point within the linear rows whose arguments are nearest to the target's."""
        landscape = self._landscape
        lower, upper = (
            (landscape.lower, landscape.upper) if region is None else (region.lower, region.upper)
        )
        milp = self._run.given_milp(lower, upper)
        rows, is_nonlinear = milp.rows, landscape.problem.row_is_nonlinear
        rows = replace(
            rows,
            lower=np.where(is_nonlinear, -np.inf, rows.lower),
            upper=np.where(is_nonlinear, np.inf, rows.upper),
        )
        draft, scale = _Draft(replace(milp, cost=0 * milp.cost, rows=rows)), landscape.scale(target)
        for column in np.flatnonzero(landscape.is_argument & np.isfinite(target)).tolist():
            above, below = draft.column(cost=1.0), draft.column(cost=1.0)
            terms = {column: 1.0, above: -scale[column], below: scale[column]}
            draft.equate(terms, target[column])
        return self._solve(draft.finished(), Accuracy(rel_gap=0.2, node_limit=MOST_NODES // 10))

    def completed(self, point: Array) -> Array | None:
        """The best values of the other columns, given the functions' arguments and results."""
        landscape, problem = self._landscape, self._landscape.problem
        is_fixed = landscape.is_input | landscape.is_argument
        results = [part.result for part in problem.nonlinear_parts if part.result is not None]
        is_fixed[results] = True
        lower, upper = (
            np.where(is_fixed, point, end) for end in (landscape.lower, landscape.upper)
        )
        draft = self._elastic(lower, upper, np.zeros(len(landscape.tolerance)))
        found = self._solve(
            draft.finished(),
            Accuracy(rel_gap=0.1 * self._run.settings.rel_gap, node_limit=MOST_NODES),
        )
        return None if found is None else np.where(is_fixed, point, found)

    def step(self, region: TrustRegion, centre: Array, radius: float) -> Array | None:
        """`centre` is the region's, as the surrogates complete it."""
        problem = self._landscape.problem
        lower, upper = region.lower.copy(), region.upper.copy()
        profiles, bases = self._profiles(region)
        for number, implicit in enumerate(problem.implicits):
            if implicit.result is not None:
                # Conditional rows need finite ranges for their big-M.
                own = [
                    profiles[c][1][number]
                    for c in set(implicit.arguments.tolist())
                    if c in profiles
                ]
                ends = (
                    bases[number] + sum(side(rises) for rises in own) for side in (np.min, np.max)
                )
                lower[implicit.result], upper[implicit.result] = ends
        draft = self._elastic(lower, upper, region.margin)
        sums = self._add_profiles(draft, profiles)
        self._add_black_boxes(draft, region, sums, bases)
        self._add_formulas(draft, np.clip(np.nan_to_num(centre), lower, upper))
        gap = GAP_SHARE * self._ranking.objective_size * min(radius, 0.1)
        return self._solve(draft.finished(), Accuracy(abs_gap=gap, node_limit=MOST_NODES))

    def _solve(self, milp: Milp, accuracy: Accuracy) -> Array | None:
        free = np.count_nonzero(milp.integer & (milp.lower < milp.upper))
        self._lp.load(milp)
        point = self._lp.guess().point
        if free and point is not None and np.abs(point - np.rint(point))[milp.integer].max() > 1e-9:
            solver = self._thorough_solver if free > MANY_INTEGERS else self._solver
            point = solver.guess(milp, accuracy).point
        return None if point is None else self._run.verifier.snapped(point)

    def _elastic(self, lower: Array, upper: Array, margin: Array) -> _Draft:
        """The linear part, in which each side of a nonlinear row may be violated at a price."""
        landscape, ranking, count = self._landscape, self._ranking, len(self._landscape.row)
        milp = self._run.given_milp(lower, upper)
        rows, signs = milp.rows, landscape.row_sign
        sides = rows.lower.copy(), rows.upper.copy()
        for side, sign in zip(sides, (-1, 1)):
            side[landscape.row[signs == sign]] -= sign * margin[:count][signs == sign]
        slacks = Rows(
            landscape.row, len(lower) + np.arange(count), -signs * ranking.sizes[:count], *sides
        )
        milp = replace(milp, rows=replace(rows, lower=sides[0], upper=sides[1]).plus(slacks))
        return _Draft(
            milp.with_columns(np.full(count, np.inf), False, PENALTY * ranking.objective_size)
        )

    def _profiles(
        self, region: TrustRegion
    ) -> tuple[dict[int, tuple[Array, dict[int, Array]]], list[float]]:
        """By column, its breakpoints and each black box's rise there; and its central value."""
        landscape, centre = self._landscape, region.centre
        profiles: dict[int, tuple[Array, dict[int, Array]]] = {}
        requests, layouts = [], []
        for number, implicit in enumerate(landscape.problem.implicits):
            blocks, layout = [centre[implicit.arguments, None]], []
            for column in dict.fromkeys(implicit.arguments.tolist()):
                if region.lower[column] < region.upper[column]:
                    if column not in profiles:
                        profiles[column] = (
                            _breakpoints(region, column, landscape.integer[column]),
                            {},
                        )
                    places = profiles[column][0]
                    blocks.append(
                        np.where((implicit.arguments == column)[:, None], places, blocks[0])
                    )
                    layout.append(column)
            requests.append((number, np.hstack(blocks)))
            layouts.append(layout)
        bases = []
        for number, (layout, values) in enumerate(zip(layouts, self._models.predict(requests))):
            bases.append(float(values[0]))
            ends = np.cumsum([1, *(len(profiles[column][0]) for column in layout)])
            for column, start, end in zip(layout, ends, ends[1:]):
                profiles[column][1][number] = values[start:end] - values[0]
        return profiles, bases

    def _add_profiles(
        self, draft: _Draft, profiles: dict[int, tuple[Array, dict[int, Array]]]
    ) -> dict[int, tuple[float, dict[int, float]]]:
        """The incremental formulation. Returns each black box's rise, as a constant and terms."""
        sums: dict[int, tuple[float, dict[int, float]]] = {}
        for column, (places, rises) in profiles.items():
            lengths = np.diff(places)
            is_ordered = all(
                self._fills_in_order(n, np.diff(r) / lengths) for n, r in rises.items()
            )
            is_stepped = not is_ordered and self._landscape.integer[column] and lengths.max() == 1
            fills = [draft.column(1.0, is_stepped) for _ in lengths]
            draft.equate({column: 1.0, **dict(zip(fills, -lengths))}, places[0])
            for first, second in pairwise(fills):
                between = first if is_ordered or is_stepped else draft.column(1.0, True)
                draft.rows.append((0.0, {between: 1.0, second: -1.0}, np.inf))
                if between != first:
                    draft.rows.append((0.0, {first: 1.0, between: -1.0}, np.inf))
            for number, rise in rises.items():
                constant, terms = sums.get(number, (0.0, {}))
                sums[number] = constant + rise[0], terms | dict(zip(fills, np.diff(rise)))
        return sums

    def _fills_in_order(self, number: int, slopes: Array) -> bool:
        """Whether the profile bends the way that its black box is pushed, so needs no binaries."""
        turns = np.diff(slopes) / (np.abs(slopes).max() + 1e-300)
        signs = FORBIDDEN_SIGNS[self._landscape.problem.implicits[number].sense]
        return all((sign * turns).min(initial=0.0) >= -NEARLY_CONVEX for sign in signs)

    def _add_black_boxes(
        self,
        draft: _Draft,
        region: TrustRegion,
        sums: dict[int, tuple[float, dict[int, float]]],
        bases: list[float],
    ) -> None:
        landscape, ranking = self._landscape, self._ranking
        for number, implicit in enumerate(landscape.problem.implicits):
            if implicit.result is not None:
                constant, terms = sums.get(number, (0.0, {}))
                draft.equate({**terms, implicit.result: -1.0}, -constant - bases[number])
        sides = zip(landscape.black_box, landscape.black_box_sign)
        for k, (place, sign) in enumerate(sides, len(landscape.row)):
            number = self._run.verifier.constraints[place]
            constant, terms = sums.get(number, (0.0, {}))
            terms = {c: sign * v for c, v in terms.items()}
            side = -sign * (constant + bases[number]) - region.margin[k]
            if (when := landscape.problem.implicits[number].when) is not None:
                terms[when] = max(sum(max(value, 0.0) for value in terms.values()) - side, 0.0)
                side += terms[when]
            terms[draft.column(cost=PENALTY * ranking.objective_size)] = -ranking.sizes[k]
            draft.rows.append((-np.inf, terms, side))

    def _add_formulas(self, draft: _Draft, centre: Array) -> None:
        for group in self._run.formulas:
            values, slopes = group.linearize(centre)
            for columns, slope, value in zip(group.columns.T, np.nan_to_num(slopes).T, values):
                level = slope @ centre[columns] - value
                size = np.abs(slope) @ self._landscape.scale(centre)[columns]
                if np.isfinite(level):
                    price = PENALTY * self._ranking.objective_size
                    terms = {
                        **dict(zip(columns.tolist(), slope)),
                        draft.column(cost=price): size,
                        draft.column(cost=price): -size,
                    }
                    draft.equate(terms, level)


def _breakpoints(region: TrustRegion, column: int, is_whole: bool) -> Array:
    low, centre, high = region.lower[column], region.centre[column], region.upper[column]
    if is_whole and high - low <= 2 * len(BREAKPOINTS):
        return np.arange(low, high + 1)
    places = np.clip(
        centre + np.concatenate([-BREAKPOINTS, BREAKPOINTS]) * region.reach[column], low, high
    )
    places = np.unique(np.rint(places) if is_whole else np.concatenate([places, [low, high]]))
    return places[np.concatenate([[True], np.diff(places) > 1e-9 * (high - low)])]
