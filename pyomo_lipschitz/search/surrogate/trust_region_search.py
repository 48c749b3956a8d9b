"""Descents on surrogates in a trust region, from one start after another."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from itertools import count, islice

import numpy as np

from ...outcome import Status, Stop
from ...rows import Array
from ...run.run import Run
from .flights import Flights
from .function_models import Models
from .landscape import Landscape
from .metric import MOST_AXES, Metric
from .proposals import Proposals
from .ranking import Ranking, Trial
from .region import TrustRegion

Trials = Generator[Array, None, list[Trial]]

# The radius, as a share of the ranges: at the start of a descent, at most, and at least.
FIRST_RADIUS, LARGEST_RADIUS, SMALLEST_RADIUS = 0.3, 1.0, 1e-9
# A descent ends below this radius once its centre is feasible, or cannot be made so.
FINE_RADIUS = 2e-4
# A step that gains less than this share of the allowed gap, or of the violation, is no success.
LEAST_GAIN, LEAST_REPAIR = 0.02, 1e-3
# A descent ends after this many steps an input, and so many more, that gain less than the gap.
PATIENCE_PER_INPUT, PATIENCE = 2, 12
# The search ends after so many restarts in a row without a gain; more if nothing is feasible yet.
FRUITLESS_RESTARTS, RESTARTS_WITHOUT_POINT = 4, 12
# It gives up after so many restarts in a row that find no point to evaluate.
IDLE_RESTARTS = 8
# A restart along the trend takes so many steps an input, and ignores detail below this share.
TREND_STEPS, GRAIN = 6, 0.1
# Points of one batch lie at least this share of the region apart.
LEAST_NOVELTY = 0.05


class SurrogateSearch:
    """`points` yields the best of each batch of evaluated points, for verification."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._landscape = landscape = Landscape(run)
        self.models, self._ranking = Models(run), Ranking(landscape)
        self._proposals = Proposals(run, landscape, self.models, self._ranking)
        # The most arguments that one function has free.
        self._size = max(
            (int(landscape.is_argument[m.calls].sum(axis=1).max()) for m in self.models.all),
            default=0,
        )
        self._batch = max(run.evaluator.width // max(self.models.cost, 1), 1)
        # Points that no descent has started from or passed.
        self._starts: list[Trial] = []
        self._trials, self._is_replaying = 0, bool(run.settings.store)
        self.best: Trial | None = None
        self._follows_trends = not landscape.is_coupled and not len(landscape.tolerance)
        self.restart, self._paid = 0, run.evaluator.total
        is_asynchronous = run.settings.asynchronous and run.evaluator.width > 1
        self._flights = Flights(run, landscape, self.models.cost) if is_asynchronous else None

    def points(self, most_fruitless: float, insists: bool = True) -> Iterator[Array]:
        """If it `insists`, it restarts more often while it has no feasible point."""
        run, proposals, fruitless, idle = self._run, self._proposals, 0, 0
        first = [self._given_start(), *proposals.design(self._design_size(2 * self._size + 2))]
        self._starts = yield from self._evaluate([point for point in first if point is not None])
        for restart in count():
            self.restart = restart
            self._ranking.rescale()
            self._reset_metric()
            before, trials = run.cutoff, self._trials
            if (start := (yield from self._next_start(restart))) is not None:
                yield from self._descend(start)
            fruitless = 0 if run.objective < before else fruitless + 1
            idle = idle + 1 if self._trials == trials else 0
            most = (
                most_fruitless
                if run.incumbent or not insists
                else max(most_fruitless, RESTARTS_WITHOUT_POINT)
            )
            if fruitless >= most or idle >= IDLE_RESTARTS:
                break
        while self._flights is not None and len(self._flights):
            yield from self._evaluate([])

    def _reset_metric(self) -> None:
        if len(self.models.all) != 1:
            return
        landscape, model = self._landscape, self.models.all[0]
        inputs = np.flatnonzero(landscape.is_input)
        is_alone = len(model.outputs) == 1 and len(model.calls) == 1
        is_plain = np.array_equal(np.sort(model.calls[0]), inputs) and not landscape.is_coupled
        if is_alone and is_plain and 1 < len(inputs) <= MOST_AXES:
            model.metric = Metric(len(inputs))

    @property
    def violation(self) -> float | None:
        """The best point's largest."""
        if self._run.incumbent:
            return float(np.nanmax(self._run.incumbent.violations, initial=0.0))
        return None if self.best is None else max(float(self.best.excess.max(initial=0.0)), 0.0)

    def _design_size(self, wanted: int) -> int:
        """A function that is called in many places learns from each of them."""
        calls = min((len(model.calls) for model in self.models.all), default=1)
        return max(math.ceil(wanted / calls), 1, self._batch)

    def _given_start(self) -> Array | None:
        landscape, start = self._landscape, self._run.given.start
        if np.isnan(start[landscape.is_input]).any() or not landscape.is_input.any():
            return None
        point = np.where(np.isnan(start), np.clip(0.0, landscape.lower, landscape.upper), start)
        point = self._run.verifier.snapped(point)
        if landscape.is_coupled:
            is_defined = self._run.verifier.completion.is_defined
            point = np.where(is_defined, self._proposals.predicted(point), point)
        return self._proposals.within_rows(point, None)

    def _next_start(self, restart: int) -> Generator[Array, None, Trial | None]:
        """In turn: a fresh point, and one from a coarse model or a random step from the best."""
        run, proposals, near = self._run, self._proposals, list[Trial]()
        if (
            run.incumbent
            and (self.best is None or run.incumbent.objective < self.best.objective - run.abs_gap)
            and self._trials
        ):
            # It came from elsewhere, such as the store.
            self._starts += yield from self._evaluate([run.incumbent.point])
        elif restart % 4 == 2 and self.best is not None and self._follows_trends:
            near = yield from self._along_the_trend()
        elif restart % 2 == 0 and restart and self.best is not None:
            points = self._promised_elsewhere(self.best) or self._random_steps(self.best)
            near = yield from self._evaluate(points)
        elif restart:
            self._starts += yield from self._evaluate(
                proposals.design(self._design_size(self._size // 2 + 2), fills_gaps=True)
            )
        if near := self._ranked(near):
            return near[0]
        self._starts = self._ranked(self._starts)
        return self._starts.pop(0) if self._starts else None

    def _ranked(self, trials: list[Trial]) -> list[Trial]:
        """The best first, and without those that failed."""
        return sorted((t for t in trials if not math.isnan(t.objective)), key=self._ranking.key)

    def _along_the_trend(self) -> Trials:
        """Steps on a coarse model of all points, each well away from those that were tried.

        This follows DYCORS (Regis and Shoemaker, Engineering Optimization 45, 2013).
        """
        proposals, found = self._proposals, []
        for _ in range(-(-TREND_STEPS * self._size // self._batch)):
            assert self.best is not None
            margin = np.zeros(len(self.best.excess))
            region, points = self._region(self.best, FIRST_RADIUS, margin, GRAIN), []
            for point in proposals.best(region, FIRST_RADIUS, GRAIN):
                # The points of one batch keep their distance too.
                if proposals.novelty(point[:, None], region.reach)[0] > GRAIN:
                    proposals.mark_tried(point)
                    points.append(point)
                if len(points) >= (self._batch if self._flights is None else self._flights.free):
                    break
            found += yield from self._evaluate(points)
        return found

    def _promised_elsewhere(self, best: Trial) -> list[Array]:
        """The least point of a coarse model of all points, if it is new and promises a gain.

        Under constraints this takes the trend's place. Where it promises nothing, it costs nothing.
        """
        if self._follows_trends or self._landscape.is_coupled:
            return []
        region = self._region(best, LARGEST_RADIUS, np.zeros(len(best.excess)), GRAIN)
        point = self._proposals.least_from_starts(region, GRAIN * FIRST_RADIUS)
        return [] if point is None or self._expected_excess(best, point) is None else [point]

    def _random_steps(self, best: Trial) -> list[Array]:
        radius = self._proposals.random.uniform(0.3, 1.0) * FIRST_RADIUS
        region = self._region(best, radius, np.zeros(len(best.excess)))
        points = [self._proposals.unknown(region) for _ in range(self._batch)]
        return [point for point in points if point is not None]

    def _descend(self, centre: Trial) -> Iterator[Array]:
        ranking, radius = self._ranking, FIRST_RADIUS
        margin, failures, waited, milestone = np.zeros(len(centre.excess)), 0, 0, centre
        # By the inputs of each step that is under way, the excess that is expected there.
        hopes, inputs, arrived = dict[bytes, Array](), self._landscape.is_input, 0
        while waited < PATIENCE + PATIENCE_PER_INPUT * self._size:
            region = self._region(centre, radius, margin)
            points, expected = self._steps(centre, region, radius, failures)
            if points and expected is not None:
                hopes[points[0][inputs].tobytes()] = expected
            trials, has_missed = (yield from self._evaluate(points)), False
            for trial in trials:
                if (hope := hopes.pop(trial.point[inputs].tobytes(), None)) is not None:
                    has_missed = self._adapt(margin, trial, hope)
            best, arrived = (
                min(trials, key=ranking.key, default=centre),
                arrived + max(len(trials), 1),
            )
            is_early = self._flights is not None and arrived < self._batch
            if is_early and not self._gains(centre, best, LEAST_GAIN):
                # One answer says less than the batch that a step would otherwise have.
                centre = min(centre, best, key=ranking.key)
                continue
            arrived = 0
            if self._gains(centre, best, LEAST_GAIN):
                radius, failures = self._radius_after(best, region, radius), 0
            else:
                failures += 1
                if expected is None or failures % self._failures_per_halving(has_missed) == 0:
                    radius, margin = radius / 2, margin / 2
            if ranking.key(best) < ranking.key(centre):
                centre = best
            waited += 1
            if self._gains(milestone, centre, 1.0):
                milestone, waited = centre, 0
            if radius < (SMALLEST_RADIUS if self._is_violated(centre) else FINE_RADIUS) and waited:
                return

    def _radius_after(self, success: Trial, region: TrustRegion, radius: float) -> float:
        """About twice the step that succeeded."""
        step = np.abs(success.point - region.centre) / region.reach
        longest = np.nan_to_num(step[self._landscape.is_argument]).max(initial=0.0)
        return min(radius * float(np.clip(2 * longest, 0.5, 2.0)), LARGEST_RADIUS)

    def _failures_per_halving(self, has_missed: bool) -> int:
        return 1 + has_missed + self._size // 5

    def _region(
        self, centre: Trial, radius: float, margin: Array, grain: float = 0.0
    ) -> TrustRegion:
        landscape = self._landscape
        region = TrustRegion.around(landscape, centre.point, radius, margin)
        # An integer's step is no further than the region reaches, however small that is.
        scale = np.where(
            landscape.lower < landscape.upper,
            np.sqrt(region.reach * landscape.scale(centre.point)),
            0.0,
        )
        for model in self.models.all:
            model.fit(centre.point, scale, landscape.lower, landscape.upper, grain)
        return region

    def _steps(
        self, centre: Trial, region: TrustRegion, radius: float, failures: int
    ) -> tuple[list[Array], Array | None]:
        """A batch of points, and the excess that is expected at the first if it is a true step."""
        proposals, landscape = self._proposals, self._landscape
        points = list(islice(proposals.best(region, radius), 1))
        expected = self._expected_excess(centre, points[0]) if points else None
        is_sparse = proposals.tried_within(region.centre, 2 * region.reach) <= self._size
        if expected is None or (is_sparse and failures % 3 == 2):
            # The models promise nothing, or are not to be trusted: the next point is for learning.
            expected = None
            if not (points and landscape.integer[landscape.is_input].all()):
                is_worth_a_look = is_sparse or not points or failures % 2
                other = proposals.unknown(region) if is_worth_a_look else None
                points = [] if other is None else [other]
        return self._filled(points, region, radius), expected

    def _expected_excess(self, centre: Trial, point: Array) -> Array | None:
        """What the models expect at the point, if that is a gain."""
        ranking = self._ranking
        values = self._proposals.predict(np.column_stack([centre.point, point]))
        excess = values.excess[: len(centre.excess)]
        here, there = map(Trial, values.points.T, values.objective, excess.T)
        ranking.make_room_for(centre, there.objective, there.excess)
        is_repair = self._is_violated(centre) and ranking.key(there) < ranking.key(centre)
        is_gain = is_repair or any(self._gains(old, there, LEAST_GAIN) for old in (here, centre))
        return there.excess if is_gain else None

    def _filled(self, points: list[Array], region: TrustRegion, radius: float) -> list[Array]:
        """Idle workers get the steps of a smaller and a larger region, and then unknown points."""
        proposals, flights = self._proposals, self._flights
        first, wanted = 1, self._batch
        if flights is not None and len(flights):
            if points and proposals.novelty(points[0][:, None], region.reach)[0] < LEAST_NOVELTY:
                # All but the same point is under way.
                points = []
            first, wanted = len(points), flights.free
        for extra in range(first, wanted):
            for point in points[-1:]:
                proposals.mark_tried(point)
            found, turn = None, extra if flights is None else proposals.random.integers(1, 4)
            if turn <= 2:
                other = min(radius / 2 if turn == 1 else 2 * radius, LARGEST_RADIUS)
                around = TrustRegion.around(self._landscape, region.centre, other, region.margin)
                found = next(proposals.best(around, other), None)
            if found is None or proposals.novelty(found[:, None], region.reach)[0] < LEAST_NOVELTY:
                found = proposals.unknown(region)
            points += [] if found is None else [found]
        return points

    def _is_violated(self, trial: Trial) -> bool:
        return bool(self._ranking.violations(trial.excess[:, None])[1][0] > 0)

    def _adapt(self, margin: Array, trial: Trial, expected: Array) -> bool:
        """Widen the margin of each inequality that was missed by surprise; narrow the others."""
        landscape = self._landscape
        is_missed = (
            (trial.excess > landscape.tolerance)
            & (expected <= landscape.tolerance)
            & ~landscape.is_equation
        )
        surprise = np.minimum(trial.excess - expected, self._ranking.sizes)
        margin[:] = np.where(is_missed, np.maximum(1.5 * margin, 0.5 * surprise), 0.4 * margin)
        return bool(is_missed.any()) or math.isnan(trial.objective)

    def _gains(self, old: Trial, new: Trial, share: float) -> bool:
        """Whether `new` is better by this share of the allowed gap, or clearly less violated."""
        ranking = self._ranking
        (old_violation, old_merit), (new_violation, new_merit) = ranking.key(old), ranking.key(new)
        if old_violation > 0 or new_violation > 0:
            return new_violation < (1 - max(LEAST_REPAIR, 0.05 * share)) * old_violation
        before, after = ranking.violations(np.column_stack([old.excess, new.excess]))[1]
        if after < 0.5 * before and new_merit < old_merit:
            return True
        gap = min(self._run.allowed_gap(new.objective), 1e-2 * ranking.objective_size)
        return (old_merit - new_merit) * ranking.objective_size > share * gap

    def _evaluate(self, points: list[Array]) -> Trials:
        if self._flights is not None and (len(self._flights) or self._flights.affordable >= 1):
            return (yield from self._exchange(self._flights, points))
        run, trials = self._run, []
        while points:
            wanted = max(self._batch, len(points)) if run.evaluator.width > 1 else 1
            size = int(min(wanted, max(run.evaluator.left // max(self.models.cost, 1), 1)))
            trials += yield from self._assess(points[:size])
            points = points[size:]
        return trials

    def _exchange(self, flights: Flights, points: list[Array]) -> Trials:
        """Send these out, and wait until a worker is free. Returns this restart's new trials."""
        points, trials = points[: int(min(len(points), flights.affordable))], []
        for point in points:
            self._proposals.mark_tried(point)
        flights.send(points, self.restart)
        while len(flights):
            landed, labels = zip(*flights.landed())
            found = yield from self._assess(list(landed), is_last=not len(flights))
            trials += [trial for trial, label in zip(found, labels) if label == self.restart]
            if flights.free:
                break
        return trials

    def _assess(self, points: list[Array], is_last: bool = True) -> Trials:
        run, landscape, spent = self._run, self._landscape, self._paid
        values = landscape.at(np.array(points).T.copy(), self.models.evaluate)
        found = list(map(self._trial, values.points.T, values.objective, values.excess.T))
        self._paid = run.evaluator.total
        if self._is_replaying and self._paid > spent:
            # The store has nothing more on this path, so now all that it holds may guide.
            self._is_replaying = False
            for model in self.models.all:
                model.learn_stored()
        feasible = [
            trial
            for trial in found
            if (trial.excess <= landscape.tolerance).all() and trial.objective < math.inf
        ]
        yield min(feasible or found, key=lambda trial: trial.objective if feasible else 0).point
        if run.evaluator.left < 1 and is_last:
            raise Stop(Status.EVALUATION_LIMIT, "The evaluation budget was spent.")
        return found

    def _trial(self, point: Array, objective: float, excess: Array) -> Trial:
        landscape, proposals = self._landscape, self._proposals
        proposals.mark_tried(point)
        if (landscape.is_free & ~landscape.is_input).any() and not math.isnan(objective):
            completed = proposals.milps.completed(point)
            if completed is not None:
                values = landscape.at(completed[:, None], self.models.evaluate)
                point, objective, excess = completed, values.objective[0], values.excess[:, 0]
        trial = Trial(point, math.nan if np.isnan(excess).any() else float(objective), excess)
        self._trials += 1
        self._ranking.note(trial)
        if not math.isnan(trial.objective) and (
            self.best is None or self._ranking.key(trial) < self._ranking.key(self.best)
        ):
            self.best = trial
        return trial
