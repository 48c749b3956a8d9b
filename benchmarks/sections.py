"""The tables on proofs. Each section yields a header and then its rows."""

from __future__ import annotations

import math
import time
from concurrent.futures import ThreadPoolExecutor
from statistics import geometric_mean
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_lipschitz import LipschitzFunction
from pyomo_lipschitz.modeling.reader import read_model

from . import problems
from .methods import METHODS, hull, scip
from .published import PUBLISHED
from .reading import MODELS
from .scip import solve_with_scip
from .tables import OUTCOME, SECONDS, Table, outcome, solve


def proofs() -> Table:
    yield ["problem", "constants: seconds", "evaluations", "SCIP's seconds", "ratio"]
    cases = [problems.ball(2), problems.ball(3), problems.quartics(), problems.pooling()]
    cases += [problems.tree(10), problems.tree(100), problems.transport(20, 100)]
    cases += [problems.ripples(*size) for size in ((5, 2), (10, 2), (2, 3), (4, 3))]
    ratios = []
    for problem in cases:
        ours, theirs = (method(problem, 60) for method in (hull, scip))
        if not (ours.is_proven and theirs.is_proven):
            raise RuntimeError(f"{problem.name} was not proven by both, so it has no ratio.")
        ratios.append(ours.seconds / theirs.seconds)
        yield [problem.name, ours.seconds, ours.evaluations, theirs.seconds, f"{ratios[-1]:.1f}"]
    yield ["geometric mean", None, None, None, f"{geometric_mean(ratios):.1f}"]


def comparison() -> Table:
    yield ["problem", "method", "seconds", "evaluations", "objective", "true residual", "proven"]
    for problem in (problems.quartics(), problems.pooling(), problems.ripples(5, 2)):
        for name, method in METHODS.items():
            run, objective, residual = method(problem, SECONDS), None, None
            if run.point:
                objective = sum(c * run.point[j] for j, c in problem.cost.items())
                residual = f"{max(law.violation(run.point) for law in problem.laws):.0e}"
            yield [
                problem.name,
                name,
                run.seconds,
                run.evaluations,
                objective,
                residual,
                "yes" if run.is_proven else "no",
            ]


def growth() -> Table:
    yield ["problem", *OUTCOME, "seconds in masters"]
    for problem in (problems.tree(100), problems.tree(1000), problems.transport(100, 500)):
        results = solve(problem.black_box_model(), tolerance=problem.tolerance, time_limit=120)
        yield [problem.name, *outcome(results), sum(r.master_seconds for r in results.history)]
    results = solve(problems.transport(100, 500).linear_model())
    yield ["its linear part alone", *outcome(results), results.history[0].master_seconds]


def arguments() -> Table:
    yield ["arguments", "known", *OUTCOME]
    kinds = {"constants": {}, "curvature": {"curvature": 2}, "separable": {"separable": True}}
    for size in (2, 3, 4, 5, 8):
        for known, extra in kinds.items():
            yield [
                size,
                known,
                *outcome(solve(problems.ball(size).black_box_model(**extra), tolerance=1e-3)),
            ]


def looseness() -> Table:
    yield ["arguments", "constants times", *OUTCOME]
    for size in (2, 3):
        for factor in (1, 10, 100):
            yield [
                size,
                factor,
                *outcome(solve(problems.ball(size).black_box_model(factor), tolerance=1e-3)),
            ]


def knowledge() -> Table:
    yield ["declared", "2 arguments", "3 arguments"]
    kinds: dict[str, Any] = {
        "one max-norm constant": lambda n: {"lipschitz": 2 * n},
        "one constant an argument": lambda n: {},
        "constants and `error=1e-4`": lambda n: {"error": 1e-4},
        "constants and `monotone`": lambda n: {"monotone": -1},
        "`monotone` alone": lambda n: {"monotone": -1, "lipschitz": None},
        "constants as a function of the box": lambda n: {"lipschitz": lambda low, high: -2 * low},
        "`curvature` alone": lambda n: {"curvature": 2, "lipschitz": None},
        "constants and `separable`": lambda n: {"separable": True},
        "nothing (no proof)": lambda n: {"lipschitz": None},
    }
    for name, declare in kinds.items():
        counts = []
        for size in (2, 3):
            problem = problems.ball(size)
            problem.bounds = [(-1, 0)] * size
            results = solve(
                problem.black_box_model(vectorized=False, **declare(size)), tolerance=1e-3
            )
            is_done = results.solver.termination_condition in ("optimal", "feasible")
            counts.append(f"{'' if is_done else 'over '}{results.evaluations:,}")
        yield [name, *counts]


def workers() -> Table:
    def sleepy(start: float, end: float, flow: float) -> float:
        time.sleep(0.02)
        return end * end - start * start + 30 * abs(flow) * flow

    yield ["workers", *OUTCOME]
    for count in (1, 8):
        problem = problems.tree(4)
        problem.rows, problem.bounds[5:] = [], [(k, k) for k in (2.5, 2, 1.5, 1)]
        m = problem.black_box_model(function=sleepy, vectorized=False, lipschitz=[160, 160, 150])
        yield [count, *outcome(solve(m, workers=count, tolerance=0.01, time_limit=600))]


def published() -> Table:
    yield ["problem", "published optimum", "seconds", "objective", "result", "SCIP's seconds"]
    for name, (build, optimum) in PUBLISHED.items():
        seconds, _count, *rest = outcome(solve(build(), time_limit=30))
        yield [name, optimum, seconds, *rest, solve_with_scip(build()).seconds]


def reading() -> Table:
    yield ["model", "seconds for 1,000 terms", "seconds for 10,000 terms"]
    for name, build in MODELS.items():
        seconds = []
        for model in (build(1000), build(10_000)):
            started = time.perf_counter()
            read_model(model)
            seconds.append(time.perf_counter() - started)
        yield [name.replace("_", " "), *seconds]


def uneven() -> Table:
    """Eight workers, and a simulator whose run times are log-normal."""
    yield [
        "asynchronous",
        "seconds",
        "evaluations",
        "objective",
        "share of the time that workers are busy",
    ]
    for is_asynchronous in (False, True):
        random, spent = np.random.default_rng(0), []

        def simulate(*x: float, random: Any = random, spent: list[float] = spent) -> float:
            spent.append(seconds := random.lognormal(math.log(0.6), 1))
            time.sleep(seconds)
            return 1 + sum(
                (k + 1) * (own - 0.3) ** 2 + 0.1 * math.sin(3 * own) for k, own in enumerate(x)
            )

        m = pyo.ConcreteModel()
        m.x, m.f = pyo.Var(range(5), bounds=(-2, 2)), LipschitzFunction(simulate)
        m.cost = pyo.Objective(expr=m.f(m.x))
        with ThreadPoolExecutor(8) as pool:
            results = solve(
                m, executor=pool, asynchronous=is_asynchronous, max_evaluations=400, time_limit=600
            )
        found = outcome(results)
        yield [str(is_asynchronous), *found[:3], f"{sum(spent) / 8 / found[0]:.0%}"]
