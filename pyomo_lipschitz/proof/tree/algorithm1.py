"""The boxes strategy: Algorithm 1 of Schmidt, Sirvent and Wollner."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...outcome import Patch
from ...problem import Problem
from ...rows import Array
from ...run.history import Progress
from ...run.node.node import Node
from ...run.node.reductions import DualBound, Reduction
from ...run.run import Run
from ...subsolvers.milp import Milp
from ...tolerances import POLISHED
from ..heuristics.local_descent import LocalDescent
from ..heuristics.starting_point import StartingPoint
from ..heuristics.surrogates import Surrogates
from ..relaxation.boxes import Exclusions
from ..relaxation.masters import write_master
from ..tightening.obbt import Obbt
from .subproblem import solve_explicit

# A master is solved to this share of the allowed gap.
MASTER_GAP_SHARE = 0.01


class BoxRefinement:
    def __init__(self, run: Run, root: Node, progress: Progress) -> None:
        self._run, self._node, self._progress = run, root, progress
        self._local = LocalDescent(run)
        self.exclusions: list[Exclusions] = []
        run.open_bound = lambda: root.bound

    def patches(self, name: str) -> tuple[list[Patch], list[Patch]]:
        """The live and the excluded patches of a black box."""
        own = [found for found in self.exclusions if found.box.name == name]
        live = [found.box.whole(self._node.lower, self._node.upper).as_patch() for found in own]
        return live, [patch for found in own for patch in found.patches()]

    def run(self) -> None:
        """Returns when the gap is closed, or nothing is left to try. A limit raises `Stop`."""
        run, node = self._run, self._node
        self._prepare()
        while not run.closes(node.bound):
            point = self._solve_master()
            if point is None:
                return
            has_progressed = run.gate.apply("excluded boxes", node, self._exclude(point))
            rough = run.verifier.verify(point)
            if rough and rough.residual_share <= POLISHED:
                run.try_points("relaxed point", [point])
            elif rough or not has_progressed:
                run.try_points(self._local.name, self._local.polish(node, point))
            if not has_progressed and not run.closes(node.bound):
                run.abandon(
                    node,
                    "the master keeps returning the same point, because its box is below the "
                    "subsolver's precision or the function fails there. Widen the tolerance, or "
                    "use strategy='hull'",
                )
                return
            self._progress.finish(may_stop=not run.closes(node.bound))

    def _prepare(self) -> None:
        run, node = self._run, self._node
        for heuristic in (StartingPoint(run), Surrogates(run)):
            if heuristic.is_due(node, None):
                run.try_points(heuristic.name, heuristic.propose(node, None))
        if run.settings.tighten and run.black_boxes:
            bounding = Obbt(run)
            columns = np.concatenate([box.columns for box in run.black_boxes])
            run.gate.apply(
                bounding.name,
                node,
                bounding.tighten(node, run.milp(node.lower, node.upper), columns),
            )
        self.exclusions = [Exclusions(box, node) for box in run.black_boxes]
        for exclusions in self.exclusions:
            run.gate.apply("excluded boxes", node, exclusions.sample(run.settings.initial_samples))

    def _solve_master(self) -> Array | None:
        run, node = self._run, self._node
        self._progress.check_limit()
        milp = replace(run.milp(node.lower, node.upper), rows=run.problem.rows)
        written = run.milp(node.lower, node.upper)
        for exclusions in self.exclusions:
            milp, written = exclusions.add_to(milp), exclusions.add_to(written)
        write_master(run, written)
        started = run.clock.elapsed()
        with run.statistics.measure("masters"):
            master = solve_explicit(run, self._as_problem(milp), MASTER_GAP_SHARE)
        self._progress.begin(milp, run.clock.elapsed() - started)
        run.gate.apply("masters", node, [DualBound(master.bound)])
        if master.incumbent is None:
            run.abandon(node, master.doubts[0])
            return None
        return master.incumbent.point[: len(node.lower)]

    def _as_problem(self, milp: Milp) -> Problem:
        problem, count = self._run.problem, len(self._node.lower)
        problem = replace(problem, lower=self._node.lower, upper=self._node.upper)
        sides = len(milp.cost) - count
        problem = problem.with_columns(
            ["a side of an excluded box"] * sides, milp.lower[count:], milp.upper[count:], True
        )
        boxes = milp.rows.select(np.arange(len(milp.rows)) >= len(problem.rows))
        return problem.with_rows(
            boxes, ["an excluded box"] * len(boxes), [-1] * len(boxes), is_nonlinear=False
        )

    def _exclude(self, point: Array) -> Iterator[Reduction]:
        """Lines 6 to 10."""
        run, residual = self._run, 0.0
        by_place = {(found.family, found.member): found for found in self.exclusions}
        for family in run.families:
            owner = family.switched_on(point)
            points = family.project(owner, point)
            values = family.evaluate(owner, points)
            violations = family.violation(owner, values)
            residual = float(np.fmax.reduce(violations, initial=residual))
            for k in np.flatnonzero(violations > run.tolerances(family, owner, points)):
                yield from by_place[family, owner[k]].exclude(points[:, k], values[k])
        self._progress.residual = residual
