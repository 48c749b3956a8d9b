"""The run of a model that holds a black box of which too little is known for a proof."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..errors import listed
from ..functions.enclosure.estimation import estimated_constants
from ..outcome import ConstraintReport, Outcome, Patch, Region, Status, Stop
from ..problem import Problem
from ..proof.heuristics.other_integers import ROUGHLY
from ..proof.heuristics.starting_point import StartingPoint, given_start
from ..rows import Array
from ..run.history import Progress
from ..run.node.node import Node
from ..run.node.reductions import DualBound
from ..run.run import Resources, Run
from ..search import multistart
from ..search.local.descent import Descent
from ..search.local.option_descents import NAME as OPTIONS
from ..search.local.option_descents import option_descents
from ..search.surrogate.trust_region_search import FRUITLESS_RESTARTS, SurrogateSearch
from ..subsolvers.highs import HighsSubsolver
from .alternation import alternate
from .cached_points import best_cached_point
from .enumeration import all_choices
from .estimated_search import EstimatedSearch
from .point_choices import Choices, admissible, tabulated
from .routes import DESCENTS, ENUMERATION, ESTIMATES, SURROGATES, Route, route_for, why_dear

# Up to so many points are all evaluated at once. With more, a good one is looked for first.
FEW_POINTS = 64
# The results hold the latest so many points of each function.
MOST_REPORTED = 5000
# The descents for the options may take this many times the evaluations so far.
OPTIONS_SHARE = 10
# Among more calls than this, surrogates do not improve on a run on estimates.
MOST_CALLS_FOR_SURROGATES = 16


class PointSearch:
    """`solve` is the driver's, for the problem that is left once every value is known."""

    def __init__(
        self,
        run: Run,
        root: Node,
        progress: Progress,
        numbers: Sequence[int],
        solve: Callable[[Problem, Resources], Outcome],
    ) -> None:
        self._run, self._root, self._progress = run, root, progress
        self._numbers, self._solve = numbers, solve
        # Only the surrogates treat a function that is to be traced as one of these.
        self._undeclared = [n for n in numbers if not run.given.implicits[n].knowledge.is_traced]
        self._ending = "Restarts no longer gain."
        # Why the answer is not exact although every point is known; None until they all are.
        self._inexact: str | None = None
        # Whether it has kept to the surrogates, which evaluate little.
        self.is_thrifty = True

    def run(self) -> None:
        run = self._run
        with run.statistics.measure("enumeration"):
            choices = all_choices(run, self._numbers)
        route = route_for(run, self._root, self._undeclared)
        if choices is not None:
            route = Route(ENUMERATION, "the arguments take few values")
        run.resources.on_route(f"{route.name}, since {route.reason}", route.name == ESTIMATES)
        try:
            run.try_points(StartingPoint.name, given_start(run))
            if choices is None or sum(c.points.shape[1] for c in choices) > FEW_POINTS:
                if run.settings.store:
                    run.try_points("cached evaluations", best_cached_point(run))
                self._follow(route)
            if choices is not None:
                self._enumerate(choices)
        except Stop as stop:
            if stop.status is not Status.EVALUATION_LIMIT:
                raise
            self._ending, history = str(stop), run.resources.history
            if not history or history[-1].evaluations < run.evaluator.total:
                self._progress.begin()

    def conclusion(self) -> str:
        run = self._run
        found = "A solution was found" if run.incumbent else "No solution was found"
        if self._inexact is not None:
            return f"{found}. Every point was evaluated, but {self._inexact}"
        implicits = [run.given.implicits[number] for number in self._numbers]
        if estimated := [implicit.name for implicit in implicits if implicit.knowledge.estimated]:
            return (
                f"{self._ending} {found}, but nothing is proven: no constant is known for "
                f"{listed(estimated)}. For a proof, give a constant. If the function is plain "
                'Python, you can also try lipschitz="derive".'
            )
        return (
            f"{self._ending} {found}, but the solver cannot prove anything: "
            f"{listed(i.name for i in implicits)} has too many arguments for curvature alone. For "
            "a proof, declare separable= or lipschitz=."
        )

    def reports(self, reports: dict[str, ConstraintReport]) -> dict[str, ConstraintReport]:
        """With the evaluated points and the estimates, and without any exclusion."""
        run, estimates = self._run, {}
        for number, implicit in enumerate(run.given.implicits):
            account = run.accounts[number]
            key = (run.accounts[number].source, implicit.function.output, len(implicit.arguments))
            if key not in estimates:
                points, values = account.remembered(MOST_REPORTED)
                estimates[key] = points, estimated_constants(points, values)
            points, constants = estimates[key]
            own = run.given.lower[implicit.arguments], run.given.upper[implicit.arguments]
            derived = run.verifier.lower[implicit.arguments], run.verifier.upper[implicit.arguments]
            seen = points.min(axis=1, initial=np.inf), points.max(axis=1, initial=-np.inf)
            lower, upper = np.where(
                np.isfinite(own), own, np.where(np.isfinite(derived), derived, seen)
            )
            names = tuple(run.given.names[column] for column in implicit.arguments.tolist())
            solution = run.incumbent.point[implicit.arguments] if run.incumbent else None
            region = Region(names, lower, upper, [Patch.of_box(lower, upper)], [], solution, points)
            reports[implicit.name] = replace(
                reports[implicit.name],
                region=region,
                estimated_lipschitz=constants if implicit.knowledge.estimated else None,
            )
        return reports

    def _follow(self, route: Route) -> None:
        """The surrogates take over from a route that does not come to its end."""
        run = self._run
        self._progress.check_limit()
        if route.name in (ESTIMATES, DESCENTS):
            self.is_thrifty = False
            if self._estimate() if route.name == ESTIMATES else self._descend():
                return
        elif route.name == SURROGATES and not why_dear(run):
            alternate(run, self._root, self._undeclared)
        self._search(uses_budget=route.name == SURROGATES)

    def _estimate(self) -> bool:
        """Returns whether the surrogates could add nothing."""
        run, root = self._run, self._root

        def record(inner: Progress | None = None) -> None:
            run.estimated_bound = search.bound
            self._progress.begin()
            self._progress.nodes = inner.nodes if inner else self._progress.nodes
            self._progress.finish()
            self._progress.check_limit()

        search = EstimatedSearch(run, self._undeclared, record)
        if run.incumbent is None:
            run.try_points("first point", _first_point(run, root))
        record()
        alternate(run, root, self._undeclared)
        try:
            search.run()
        finally:
            run.estimated_bound = search.bound
        if search.is_closed:
            self._ending = "The point is within the gap of the estimated bound."
            return True
        self._ending = "The estimated gap no longer shrinks."
        self._try_options()
        is_large = len(self._undeclared) > MOST_CALLS_FOR_SURROGATES
        return is_large and run.incumbent is not None and search.bound > -math.inf

    def _try_options(self) -> None:
        run = self._run
        if not why_dear(run):
            descents = option_descents(run, self._root, OPTIONS_SHARE * run.evaluator.asked)
            run.try_points(OPTIONS, descents)

    def _descend(self) -> bool:
        run, progress = self._run, self._progress
        with run.statistics.measure(multistart.NAME):
            for point in multistart.descents(run, self._root):
                run.offer(point)
                progress.begin()
                progress.finish()
                progress.check_limit()
        return run.incumbent is not None

    def _search(self, uses_budget: bool) -> None:
        run, progress = self._run, self._progress
        with run.statistics.measure("surrogate search"):
            search = SurrogateSearch(run)
            progress.check_limit()
            is_open_ended = uses_budget and run.evaluator.budget < math.inf
            has_tried_options, tried_at = False, math.inf
            for point in search.points(math.inf if is_open_ended else FRUITLESS_RESTARTS):
                run.offer(point)
                if search.restart and run.incumbent and not has_tried_options:
                    has_tried_options = True
                    self._try_options()
                    tried_at = run.objective
                progress.begin()
                progress.residual = search.violation
                progress.finish()
                progress.check_limit()
        if run.objective < tried_at:
            self._try_options()

    def _enumerate(self, listed_choices: list[Choices]) -> None:
        run, given = self._run, self._run.given
        with run.statistics.measure("enumeration"):
            requests = [(number, c.arguments) for c in listed_choices for number in c.numbers]
            values = iter(run.verifier.call(requests))
            known = [
                replace(c, values=np.array([next(values) for _ in c.numbers]))
                for c in listed_choices
            ]
        problem = tabulated(
            replace(given, lower=run.verifier.lower, upper=run.verifier.upper),
            [admissible(run, c) for c in known],
        )
        outcome = self._solve(
            replace(problem, start=np.full(len(problem.cost), np.nan)), run.resources.quiet()
        )
        if outcome.point is not None:
            run.try_points("enumeration", [outcome.point])
        self._progress.begin()
        failed = [
            given.implicits[n].name
            for c in known
            for n, line in zip(c.numbers, c.values)
            if np.isnan(line).any()
        ]
        inexact = [
            given.implicits[n].name for n in self._numbers if given.implicits[n].knowledge.error
        ]
        if failed or inexact:
            self._inexact = (
                f"{listed(failed)} failed at some."
                if failed
                else f"{listed(inexact)} has an error."
            )
            return
        self._inexact = outcome.message
        bound = outcome.lower_bound if given.sign > 0 else -outcome.upper_bound
        run.gate.apply("enumeration", self._root, [DualBound(bound)])
        if outcome.status not in (Status.OPTIMAL, Status.INFEASIBLE, Status.UNPROVEN):
            raise Stop(outcome.status, outcome.message)


def _first_point(run: Run, root: Node) -> Iterator[Array]:
    """Any solution, from few evaluations, in case the functions are slow after all."""
    milp = run.milp(root.lower, root.upper)
    start = HighsSubsolver(run.clock).guess(replace(milp, cost=0 * milp.cost), ROUGHLY).point
    if start is not None:
        point = start if run.verifier.verify(start) else Descent(run).repair(root, start)
        yield from [] if point is None else [point]
