"""One surrogate for each function, in its own arguments, shared by all its calls and outputs."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
from scipy.spatial.distance import cdist

from ...functions.evaluation.calling import Point
from ...functions.evaluation.evaluator import Source
from ...functions.implicit import Function
from ...rows import Array
from ...run.run import Run
from .metric import Metric
from .regression import Regression

# A fit takes the nearest points: this many times what a quadratic needs, within these limits, and
# a few more for each further place at which the function is called.
POINTS_PER_COEFFICIENT, LEAST_POINTS, MOST_POINTS = 1.5, 16, 150
POINTS_PER_CALL, MOST_POINTS_FOR_CALLS = 5, 350
# Failures form a region if one's nearest neighbour has failed this much more often than by chance.
CLUSTERING = 0.25


class Model:
    def __init__(self, source: Source, count: int) -> None:
        self._source = source
        # By output: the function that picks it, and its place among the values.
        self.outputs: dict[Hashable, tuple[Function, int]] = {}
        # The argument columns of its calls; one call a line.
        self.calls = np.empty((0, count), int)
        self.points, self.values = np.empty((0, count)), np.empty((0, 0))
        self._known: set[Point] = set()
        self._fit: Regression | None = None
        self.has_failure_region = False
        # For a function that is called once and has one output.
        self.metric: Metric | None = None
        self._learnt_at = 0

    def learn(self, points: Sequence[Point]) -> None:
        """Take in those of these points that the evaluator remembers."""
        memory = self._source.memory
        new = [
            p
            for p in dict.fromkeys(points)
            if p not in self._known and p in memory and len(p) == self.calls.shape[1]
        ]
        if new:
            self._known.update(new)
            values = np.transpose([self._source.values(f, new) for f, _ in self.outputs.values()])
            self.points = np.vstack([self.points, np.array(new, dtype=float)])
            self.values = np.vstack([self.values.reshape(-1, len(self.outputs)), values])

    def learn_stored(self) -> None:
        self.learn(self._source.recalled or [])

    def fit(
        self, centre: Array, scale: Array, lower: Array, upper: Array, grain: float = 0.0
    ) -> None:
        """Around its calls' arguments at this point. `scale` measures each column.

        With a `grain`, only points that lie so far apart count. That shows the trend under ripples.
        """
        centres = np.unique(np.clip(np.nan_to_num(centre), lower, upper)[self.calls], axis=0)
        # An argument that is a constant in each call may still differ between them.
        width = np.maximum(scale[self.calls].max(axis=0), np.ptp(centres, axis=0))
        self._axes = width > 0
        self._origin, self._width = centres.mean(axis=0)[self._axes], width[self._axes]
        self._fit, self.has_failure_region = None, False
        self._matrix = self.metric.matrix if self.metric and not grain else None
        if not len(self.points):
            return
        points, axes = self._own(self.points), int(self._axes.sum())
        distance = cdist(points, self._own(centres)).min(axis=1)
        count = int(
            np.clip(POINTS_PER_COEFFICIENT * (axes + 1) * (axes + 2) / 2, LEAST_POINTS, MOST_POINTS)
        )
        count = min(count + POINTS_PER_CALL * (len(centres) - 1), MOST_POINTS_FOR_CALLS)
        order = np.argsort(distance, kind="stable")
        has_failed = np.isnan(self.values.sum(axis=1))
        chosen = order[~has_failed[order]]
        if grain:
            chosen, count = _thinned(points, chosen, grain), MOST_POINTS
        chosen = _spread_out(points, chosen, count) if len(centres) > 1 else chosen[:count]
        reach = np.linalg.norm(points[chosen], axis=1).max(initial=0.0) or 1.0
        self._width, points = self._width * reach, points / reach
        if len(chosen):
            near = np.sort(distance[chosen])[min(axes + 2 * len(centres), len(chosen) - 1)] or 1.0
            relevance = 1 / (1 + (distance[chosen] / near) ** (1 if grain else 4))
            self._fit = Regression(points[chosen], self.values[chosen], relevance)
        if self.metric and not grain and len(chosen) and len(self.points) > self._learnt_at:
            self._learnt_at = len(self.points)
            self.metric.learn(points[chosen], self.values[chosen, 0])
        around = order[: 2 * count]
        if _are_clustered(points[around], has_failed[around]):
            self._worked, self._failed = (
                points[around[has_failed[around] == flag]] for flag in (False, True)
            )
            self.has_failure_region = True

    def predict(self, arguments: Array) -> Array:
        """By output and point, for arguments with one point a column."""
        if self._fit is None:
            return np.zeros((len(self.outputs), arguments.shape[1]))
        return self._fit(self._own(arguments.T)).T

    def risk(self, arguments: Array) -> Array:
        """From -1 to 1, and above 0 where the nearest evaluation has failed."""
        points = self._own(arguments.T)
        worked, failed = (
            cdist(points, known).min(axis=1) for known in (self._worked, self._failed)
        )
        return (worked - failed) / (worked + failed + 1e-300)

    def _own(self, points: Array) -> Array:
        own = (points[:, self._axes] - self._origin) / self._width
        return own if self._matrix is None else own @ self._matrix


def _spread_out(points: Array, candidates: Array, count: int) -> Array:
    """So many of the nearest candidates, without those that all but repeat a nearer one."""
    candidates = candidates[: 4 * count]
    if len(candidates) <= count:
        return candidates
    distances = cdist(points[candidates], points[candidates])
    novelty = np.where(np.tri(len(candidates), k=-1, dtype=bool), distances, np.inf).min(axis=1)
    return candidates[np.sort(np.argsort(-novelty, kind="stable")[:count])]


def _thinned(points: Array, candidates: Array, grain: float) -> Array:
    kept: list[int] = []
    while len(candidates) and len(kept) < MOST_POINTS:
        kept.append(candidates[0])
        candidates = candidates[
            np.abs(points[candidates] - points[kept[-1]]).max(axis=1, initial=0.0) > grain
        ]
    return np.array(kept, int)


def _are_clustered(points: Array, has_failed: Array) -> bool:
    if not 2 <= has_failed.sum() < len(has_failed):
        return False
    distances = cdist(points[has_failed], points)
    distances[np.arange(len(distances)), np.flatnonzero(has_failed)] = np.inf
    return bool(
        has_failed[distances.argmin(axis=1)].mean() > min(has_failed.mean(), 0.3) + CLUSTERING
    )


class Models:
    """The surrogates of all black boxes of a run."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self.all: list[Model] = []
        # By black box: its model, the place of its output there, and its argument columns.
        self._places: dict[int, tuple[Model, int, bytes]] = {}
        found: dict[tuple[Source, int], tuple[Model, dict[bytes, Array]]] = {}
        for number, implicit in enumerate(run.given.implicits):
            account, arguments = run.accounts[number], implicit.arguments
            account.source.remembers, key = True, (account.source, len(arguments))
            if key not in found:
                found[key] = Model(*key), {}
            model, calls = found[key]
            _, place = model.outputs.setdefault(
                implicit.function.output, (implicit.function, len(model.outputs))
            )
            calls[arguments.tobytes()] = arguments
            self._places[number] = (
                model,
                place,
                arguments.tobytes() + bytes(str(implicit.when), "ascii"),
            )
        for model, calls in found.values():
            model.calls = np.array(list(calls.values()))
            self.all.append(model)
        # The most evaluations that one point of the problem takes.
        self.cost = sum(len(model.calls) for model in self.all)

    def of(self, number: int) -> tuple[Model, int]:
        return self._places[number][:2]

    def predict(self, requests: Sequence[tuple[int, Array]]) -> list[Array]:
        """A `Caller` that asks each model once."""
        asked: dict[Model, dict[bytes, Array]] = {}
        for number, arguments in requests:
            model, _, call = self._places[number]
            asked.setdefault(model, {})[call] = arguments
        answers: dict[tuple[Model, bytes], Array] = {}
        for model, calls in asked.items():
            found, start = model.predict(np.hstack(list(calls.values()))), 0
            for call, arguments in calls.items():
                answers[model, call] = found[:, start : start + arguments.shape[1]]
                start += arguments.shape[1]
        return [answers[self._places[n][::2]][self._places[n][1]] for n, _ in requests]

    def evaluate(self, requests: Sequence[tuple[int, Array]]) -> list[Array]:
        """A `Caller` of the true functions, from which the models learn."""
        values = self._run.verifier.call(requests)
        for key, (number, arguments) in {self._places[n][::2]: (n, a) for n, a in requests}.items():
            key[0].learn(self._run.accounts[number].points(arguments))
        return values
