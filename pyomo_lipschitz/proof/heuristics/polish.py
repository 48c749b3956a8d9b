"""Move the final point to its local optimum, which the gap alone does not ask for.

A small problem gets the search's SQP step, with the functions themselves in place of surrogates.
That converges fast also where the optimum is no vertex. A large problem gets one more descent.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from ...rows import Array
from ...run.node.node import Node
from ...run.run import Run
from ...search.local.descent import Descent
from ...search.surrogate.landscape import LOCAL_SIZES, Landscape, Values
from ...search.surrogate.region import TrustRegion
from ...search.surrogate.smooth_step import MOST_COLUMNS, smooth_step
from ...tolerances import POLISHED
from .local_descent import LocalDescent

NAME = "polish"
# SQP works on dense matrices, of at most so many entries.
MOST_ENTRIES = 20_000
# Each pass measures its steps and its accuracy by this share of the ranges.
SCALES = 0.1, 1e-3
# A step below this share of the ranges is none. After more trials than so many, SQP has failed.
UNMOVED, FEW_TRIALS = 1e-8, 3


class _Enough(Exception):
    """The evaluations are spent."""


def polished_points(run: Run, root: Node) -> Iterator[Array]:
    """A point near the incumbent that is better, and no less exact."""
    start, given, verifier = run.incumbent, run.given, run.verifier
    if start is None or not given.nonlinear_parts or verifier.has_errors:
        return
    if start.objective - run.bound <= run.noise(start.point):
        return
    allowance = share = min((f.policy.polish_share for f in run.families), default=math.inf)
    if share < math.inf:
        allowance = min(share * run.evaluator.asked, run.evaluator.left - len(run.accounts))
    is_free = ~verifier.completion.is_defined & ~given.integer & (verifier.lower < verifier.upper)
    columns, lines = np.flatnonzero(is_free), len(given.rows) + len(verifier.constraints)
    points: Sequence[Array | None] = []
    if len(columns) <= MOST_COLUMNS and len(columns) * lines <= MOST_ENTRIES:
        points = _Iterates(run, allowance).of(start.point, columns)
    elif allowance == math.inf and run.finder != LocalDescent.name:
        points = [Descent(run).descend(root, start.point, np.zeros(len(root.lower)))]
    for point in points:
        found = None if point is None else verifier.verify(point)
        if found and found.residual_share <= max(start.residual_share, POLISHED):
            yield found.point
            return


class _Iterates:
    """SQP may end anywhere, as at a kink. So every good point on its way is kept."""

    def __init__(self, run: Run, allowance: float) -> None:
        self._run, self._allowance, self._landscape = run, allowance, Landscape(run)
        self._found: list[tuple[float, Array]] = []
        self._trials = 0

    def of(self, point: Array, columns: Array) -> list[Array]:
        """Those that beat the incumbent, the best first."""
        lower, upper = self._landscape.lower, self._landscape.upper
        size = np.maximum(np.abs(point), self._run.unit[: len(point)])
        width = np.minimum(upper - lower, LOCAL_SIZES * size)
        with suppress(_Enough):
            for scale in SCALES:
                region = TrustRegion(point, lower, upper, scale * width, np.empty(0))
                before = point
                point = smooth_step(self._landscape, self._values, region, point, columns)
                # The descent had converged, as it does at a vertex.
                if np.all(np.abs(point - before) <= UNMOVED * width) and self._trials <= FEW_TRIALS:
                    break
        return [point for _, point in sorted(self._found, key=lambda pair: pair[0])]

    def _values(self, points: Array) -> Values:
        """The first point is an iterate, and the others serve its difference quotients."""
        self._run.clock.check()
        self._trials += 1
        values = self._landscape.at(points, self._call)
        is_near = values.keeps_rows[0] and (values.excess[:, 0] <= self._landscape.tolerance).all()
        if is_near and values.objective[0] < self._run.objective:
            self._found.append((values.objective[0], values.points[:, 0].copy()))
        return values

    def _call(self, requests: Sequence[tuple[int, Array]]) -> list[Array]:
        """A difference moves few of a call's arguments, so most of its points repeat the first."""
        masks = [
            (points != points[:, :1]).any(axis=0) | (np.arange(points.shape[1]) == 0)
            for _, points in requests
        ]
        self._allowance -= sum(map(np.count_nonzero, masks))
        if self._allowance < 0:
            raise _Enough
        found = self._run.verifier.call([(n, p[:, m]) for (n, p), m in zip(requests, masks)])
        return [values[(np.cumsum(m) - 1) * m] for values, m in zip(found, masks)]
