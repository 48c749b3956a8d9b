"""Sequential quadratic programming over some columns of a region, by SciPy's SLSQP.

It minimises f(x) + PENALTY t subject to g(x) <= t, t >= 0 and the linear rows, with slopes from
forward differences. See Kraft, "A software package for sequential quadratic programming" (1988).
"""

from __future__ import annotations

import warnings
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from ...rows import Array
from .landscape import Landscape, Values
from .region import TrustRegion

# SLSQP is dense, so it only gets this many columns.
MOST_COLUMNS = 60
MOST_ITERATIONS, ACCURACY = 25, 1e-7
# The difference quotients' step, as a share of the region.
STEP = 1e-5
# What the largest violation costs, both in units of their changes across the region.
PENALTY = 1e3


def smooth_step(
    landscape: Landscape,
    predict: Callable[[Array], Values],
    region: TrustRegion,
    start: Array,
    columns: Array,
) -> Array:
    """The constraints are elastic, and the linear rows are not. `predict` completes points."""
    if not 0 < len(columns) <= MOST_COLUMNS:
        return start
    problem = _StepProblem(landscape, predict, region, start, columns)
    first = np.append(
        np.zeros(len(columns)),
        max(-problem.at(np.zeros(len(columns) + 1))[1][:, 0].min(initial=0.0), 0.0),
    )
    constraints = [
        {
            "type": kind,
            "fun": lambda t, k=k: problem.at(t)[k][:, 0],
            "jac": lambda t, k=k: problem.at(t)[k][:, 1:],
        }
        for kind, k in (("ineq", 1), ("ineq", 2), ("eq", 3))
        if len(problem.at(first)[k])
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = minimize(
            lambda t: (problem.at(t)[0][0, 0], problem.at(t)[0][0, 1:].copy()),
            first,
            jac=True,
            method="SLSQP",
            bounds=[*zip(problem.lower, problem.upper), (0.0, None)],
            constraints=constraints,
            options={"maxiter": MOST_ITERATIONS, "ftol": ACCURACY},
        ).x
    return problem.point(found[:-1]) if np.isfinite(found).all() else start


class _StepProblem:
    """In steps t from the start, with the largest violation as one more variable."""

    def __init__(
        self,
        landscape: Landscape,
        predict: Callable[[Array], Values],
        region: TrustRegion,
        start: Array,
        columns: Array,
    ) -> None:
        self._landscape, self._predict, self._region = landscape, predict, region
        self._start, self._columns = start, columns
        self._unit = np.where(landscape.is_input, region.reach, landscape.scale(start))[columns]
        self.lower, self.upper = (
            (end - start)[columns] / self._unit for end in (region.lower, region.upper)
        )
        self._last: tuple[bytes, list[Array]] = b"", []
        self._sizes: list[Array] | None = None

    def point(self, steps: Array) -> Array:
        point, columns, region = self._start.copy(), self._columns, self._region
        point[columns] = np.clip(
            point[columns] + self._unit * steps, region.lower[columns], region.upper[columns]
        )
        return point

    def at(self, variables: Array) -> list[Array]:
        """The objective, the constraints, and the linear inequalities and equations.

        Each has one line a function: its value, and then its gradient.
        """
        if self._last[0] != variables.tobytes():
            objective, slack, *rows = self._tables(variables[:-1])
            objective[:, 0] += PENALTY * variables[-1]
            slack[:, 0] += variables[-1]
            objective[:, -1], slack[:, -1] = PENALTY, 1.0
            self._last = variables.tobytes(), [objective, slack, *rows]
        return self._last[1]

    def _tables(self, steps: Array) -> list[Array]:
        count = len(steps)
        step = np.where(steps + STEP <= self.upper, STEP, -STEP)
        points = np.repeat(self.point(steps)[:, None], count + 1, axis=1)
        points[self._columns, 1 + np.arange(count)] += step * self._unit
        values = self._predict(points)
        equations, inequalities = self._landscape.linear_slack(values.points)
        margin = np.append(
            self._region.margin, np.zeros(len(values.excess) - len(self._region.margin))
        )
        tables = []
        for lines in (
            values.objective[None],
            -values.excess - margin[:, None],
            inequalities,
            equations,
        ):
            tables.append(
                np.hstack(
                    [lines[:, :1], (lines[:, 1:] - lines[:, :1]) / step, np.zeros((len(lines), 1))]
                )
            )
        if self._sizes is None:
            self._sizes = [np.abs(table[:, 1:]).sum(axis=1) for table in tables]
            self._level = tables[0][0, 0]
        tables[0][0, 0] -= self._level
        for k, size in enumerate(self._sizes):
            # What does not move with these columns is not theirs to mend.
            is_moving = (size > 0) & (size < np.inf)
            tables[k] = (
                tables[k][is_moving] / size[is_moving, None]
                if k
                else tables[k] / (size[0] if is_moving[0] else 1.0)
            )
        if all(np.isfinite(table).all() for table in tables):
            return tables
        tables[0][0, 0] = np.nan_to_num(tables[0][0, 0], nan=PENALTY)
        tables[1][np.isnan(tables[1][:, 0]), 0] = -1.0
        return [np.nan_to_num(table, posinf=PENALTY, neginf=-PENALTY) for table in tables]
