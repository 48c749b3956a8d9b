"""Choose points to evaluate: the surrogates' best in a region, or ones that show something new."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from ...rows import Array
from ...run.run import Run
from .function_models import Models
from .landscape import Landscape, Values
from .milp_step import MilpSteps
from .ranking import Ranking
from .region import TrustRegion
from .smooth_step import MOST_COLUMNS, smooth_step

# Random points in a cloud, and so many more an input.
CLOUD, CLOUD_PER_INPUT = 100, 20
# A search for several local minima starts from so many of a cloud's best points.
STARTS = 16
# Rounds of the descent among neighbouring integers on the surrogates.
INTEGER_ROUNDS = 4
# A large model's MILP step is refined by LPs, each on this share of the region before.
REFINEMENTS = (0.15, 0.03)
# A step may go this far towards the nearest failure, from -1 at a success to 1 at the failure.
ACCEPTED_RISK = -0.2
# A restart's point in a gap is the best of so many.
GAP_TRIALS = 20
# A point that differs from an earlier one by less than this share of the region shows nothing new.
SAME = 1e-9


class Proposals:
    def __init__(self, run: Run, landscape: Landscape, models: Models, ranking: Ranking) -> None:
        self._landscape, self._models, self._ranking = landscape, models, ranking
        self.milps = MilpSteps(run, landscape, models, ranking)
        self.random = np.random.default_rng(run.settings.seed)
        self._inputs = np.flatnonzero(landscape.is_input)
        # What tells points apart. In a large model, many choices of integers give the same calls.
        is_telling = landscape.is_input
        if landscape.is_coupled:
            is_bounded = np.isfinite(landscape.upper - landscape.lower)
            is_telling = is_telling & ~landscape.integer
            is_telling |= landscape.is_argument & (is_bounded | landscape.is_input)
        self._telling = np.flatnonzero(is_telling)
        self._tried = np.empty((0, len(self._telling)))

    def mark_tried(self, point: Array) -> None:
        self._tried = np.vstack([self._tried, np.nan_to_num(point[self._telling])])

    def novelty(self, points: Array, unit: Array) -> Array:
        """Each point's distance from the nearest one that was tried."""
        if not self._tried.size:
            return np.full(points.shape[1], np.inf * (not len(self._tried)))
        unit = unit[self._telling]
        places = np.nan_to_num(points[self._telling]).T
        return cdist(places / unit, self._tried / unit, "chebyshev").min(axis=1)

    def tried_within(self, centre: Array, reach: Array) -> int:
        is_near = np.abs(self._tried - centre[self._telling]) <= reach[self._telling]
        return int(is_near.all(axis=1).sum())

    def predicted(self, point: Array) -> Array:
        """The point, with the results that the models expect."""
        return self.predict(point[:, None].copy()).points[:, 0]

    def predict(self, points: Array) -> Values:
        """After the constraints come the risks of failure, one line a call that has one."""
        values = self._landscape.at(points, self._models.predict)
        risks = [
            model.risk(np.nan_to_num(points[call])) - ACCEPTED_RISK
            for model in self._models.all
            if model.has_failure_region
            for call in model.calls
        ]
        return replace(values, excess=np.vstack([values.excess, *risks])) if risks else values

    def design(self, count: int, fills_gaps: bool = False) -> list[Array]:
        """A Latin hypercube, moved into the linear rows.

        If it `fills_gaps`, its first point is the farthest of several from all that were tried.
        Distances are then plain ones, also on a range that is otherwise searched by decades.
        """
        landscape = self._landscape
        columns = np.flatnonzero(landscape.is_input | landscape.is_argument)
        strata = self.random.permuted(np.tile(np.arange(count), (len(columns), 1)), axis=1)
        unit = (strata + self.random.uniform(size=strata.shape)) / count
        origin = np.clip(0.0, landscape.lower, landscape.upper)
        reach = landscape.scale(origin) / 2
        lower = np.where(landscape.lower > -np.inf, landscape.lower, origin - reach)[columns, None]
        upper = np.where(landscape.upper < np.inf, landscape.upper, origin + reach)[columns, None]
        whole = landscape.integer[columns, None]
        spread = lower + unit * (upper - lower + whole)
        spread = np.where(whole, np.floor(spread), spread)
        is_logarithmic = self.random.uniform(size=unit.shape) < 0.5
        is_logarithmic &= landscape.spans_decades[columns, None]
        spread = np.where(is_logarithmic, lower * (upper / lower) ** unit, spread)
        points = np.repeat(origin[:, None], count, axis=1)
        points[columns] = np.clip(spread, lower, upper)
        if fills_gaps and (is_wide := landscape.spans_decades[columns]).any():
            others, width = np.repeat(points[:, :1], GAP_TRIALS, axis=1), np.ones(len(origin))
            width[columns] = np.maximum(upper - lower, 1e-300)[:, 0]
            shape = int(is_wide.sum()), GAP_TRIALS
            others[columns[is_wide]] = self.random.uniform(lower[is_wide], upper[is_wide], shape)
            points[:, 0] = others[:, self.novelty(others, width).argmax()]
        return [found for point in points.T if (found := self.within_rows(point, None)) is not None]

    def within_rows(self, point: Array, region: TrustRegion | None) -> Array | None:
        if not self._landscape.is_coupled and self.predict(point[:, None].copy()).keeps_rows[0]:
            return point
        return self.milps.nearest(point, region)

    def best(
        self, region: TrustRegion, radius: float, least_novelty: float = SAME
    ) -> Iterator[Array]:
        """New points, by the surrogates' order."""
        if self._landscape.is_coupled:
            found = self._coupled_steps(region, radius)
        else:
            found = self._direct_steps(region)
        if found.shape[1]:
            values = self.predict(found)
            order = self._order(values, region)
            for block in (order[:3], order[3:]):
                is_new = self.novelty(values.points[:, block], region.reach) > least_novelty
                yield from values.points[:, block[is_new]].T

    def least_from_starts(self, region: TrustRegion, least_novelty: float) -> Array | None:
        """The best new one among the surrogates' local minima in the whole region."""
        middle, half = (region.lower + region.upper) / 2, (region.upper - region.lower) / 2
        middle = np.where(self._landscape.integer, np.rint(middle), middle)
        middle = np.where(self._landscape.is_input, middle, region.centre)
        cloud = self.predict(self._cloud(replace(region, reach=half), middle, moves_all=True))
        starts = cloud.points.T[self._order(cloud, region)[:STARTS]]
        if not len(starts):
            return None
        minima = self.predict(np.column_stack([self._refined(region, start) for start in starts]))
        points = minima.points[:, self._order(minima, region)]
        return next(iter(points.T[self.novelty(points, region.reach) > least_novelty]), None)

    def unknown(self, region: TrustRegion) -> Array | None:
        """A point of the region that is far from all that were tried, and likely to work."""
        cloud = self._cloud(region, region.centre, moves_all=True)
        values = self.predict(cloud)
        novelty, count = self.novelty(values.points, region.reach), len(region.margin)
        score = novelty * np.where((values.excess[count:] > -ACCEPTED_RISK).any(axis=0), 0.1, 1.0)
        if not self._landscape.is_coupled and (score * values.keeps_rows).max() > SAME:
            return values.points[:, (score * values.keeps_rows).argmax()]
        is_derived = self._landscape.is_argument & ~self._landscape.is_input
        columns = np.flatnonzero(is_derived & np.isfinite(region.upper - region.lower))
        for target in cloud.T[np.argsort(-score, kind="stable")[:3]]:
            if self._landscape.is_coupled:
                target[columns] = self.random.uniform(region.lower[columns], region.upper[columns])
            point = self.milps.nearest(target, region)
            if point is not None and self.novelty(point[:, None], region.reach)[0] > SAME:
                return point
        return None

    def _order(self, values: Values, region: TrustRegion) -> Array:
        count = len(region.margin)
        order = self._ranking.order(replace(values, excess=values.excess[:count]), region.margin)
        is_risky = np.any(values.excess[count:, order] > 0.1, axis=0)
        return np.concatenate([order[~is_risky], order[is_risky]])

    def _refined(self, region: TrustRegion, start: Array, relaxes: bool = False) -> Array:
        landscape = self._landscape
        columns = landscape.is_free & (relaxes | ~landscape.integer) & (region.lower < region.upper)
        return smooth_step(landscape, self.predict, region, start, np.flatnonzero(columns))

    def _direct_steps(self, region: TrustRegion) -> Array:
        landscape, centre = self._landscape, region.centre
        is_whole = landscape.integer[self._inputs]
        relaxed = self._refined(region, centre, relaxes=True)
        rounded = np.where(landscape.integer, np.rint(relaxed), relaxed)
        found = [rounded[:, None], self._cloud(region, centre)]
        for _ in range(INTEGER_ROUNDS if is_whole.any() else 0):
            values = self.predict(np.hstack(found))
            order = self._order(values, region)
            found = [values.points[:, order[: CLOUD // 2]], self._neighbours(region, rounded)]
            rounded = values.points[:, order[0]] if len(order) else rounded
            found.append(self._neighbours(region, rounded))
        if not is_whole.all():
            values = self.predict(np.hstack(found))
            starts = [*values.points.T[self._order(values, region)[:1]]]
            if is_whole.any():
                starts += [np.where(landscape.integer, np.rint(relaxed), relaxed), centre]
            elif starts and np.array_equal(starts[0][self._inputs], relaxed[self._inputs]):
                starts = []
            distinct = {start[landscape.integer].tobytes(): start for start in starts[::-1]}
            found += [self._refined(region, start)[:, None] for start in distinct.values()]
        return np.hstack(found)

    def _coupled_steps(self, region: TrustRegion, radius: float) -> Array:
        landscape, found = self._landscape, []
        point = self.milps.step(region, self.predicted(region.centre), radius)
        is_small = np.count_nonzero(landscape.is_free & ~landscape.integer) <= MOST_COLUMNS
        starts = [] if point is None else [point]
        for start in [*starts, region.centre] if is_small else starts:
            found += [start, self._refined(region, start)]
        if point is not None and not is_small:
            finer = list(self._refined_by_lps(region, radius, point))
            found = [*finer[::-1], *found]
        return np.array(found).reshape(-1, len(region.centre)).T.copy()

    def _refined_by_lps(self, region: TrustRegion, radius: float, point: Array) -> Iterator[Array]:
        integer = self._landscape.integer
        for share in REFINEMENTS:
            near = TrustRegion.around(self._landscape, point, share * radius, region.margin)
            lower = np.maximum(np.where(integer, point, near.lower), region.lower)
            upper = np.minimum(np.where(integer, point, near.upper), region.upper)
            near = replace(near, lower=lower, upper=upper)
            if (finer := self.milps.step(near, self.predicted(point), share * radius)) is None:
                return
            yield (point := finer)

    def _cloud(self, region: TrustRegion, around: Array, moves_all: bool = False) -> Array:
        """Random points, most of which move a few inputs by a part of the region."""
        inputs, random = self._inputs, self.random
        is_whole = self._landscape.integer[inputs, None]
        shape = len(inputs), CLOUD + CLOUD_PER_INPUT * min(len(inputs), MOST_COLUMNS)
        steps = random.uniform(-1, 1, shape)
        if (
            moves_all
            and not is_whole.any()
            and self._models.all
            and (metric := self._models.all[0].metric)
        ):
            order = np.searchsorted(inputs, self._models.all[0].calls[0])
            steps[order] = metric.along_the_valley(steps)
        steps *= region.reach[inputs, None] + 0.5 * is_whole
        if not moves_all:
            lots, share = random.uniform(size=shape), random.uniform(size=shape[1]) ** 2
            steps *= lots < np.maximum(share, 1.5 / max(len(inputs), 1))
            steps *= np.where(is_whole, 1.0, random.uniform(size=shape[1]))
        return self._moved(region, around, steps)

    def _neighbours(self, region: TrustRegion, around: Array) -> Array:
        """One step of one integer, and of random pairs."""
        whole = np.flatnonzero(self._landscape.integer[self._inputs])
        count = 2 * len(whole)
        singles = np.zeros((len(self._inputs), count))
        singles[np.tile(whole, 2), np.arange(count)] = np.repeat([1.0, -1.0], len(whole))
        first, second = self.random.integers(count, size=(2, min(count**2, 2 * CLOUD)))
        steps = np.hstack([singles, singles[:, first] + singles[:, second]])
        return self._moved(region, around, steps)

    def _moved(self, region: TrustRegion, around: Array, steps: Array) -> Array:
        inputs, points = self._inputs, np.repeat(around[:, None], steps.shape[1], axis=1)
        moved = points[inputs] + np.where(
            self._landscape.integer[inputs, None], np.rint(steps), steps
        )
        points[inputs] = np.clip(moved, region.lower[inputs, None], region.upper[inputs, None])
        return points
