"""The benchmark's tables. Each section yields a header and then its rows."""

from __future__ import annotations

import resource
import time
from collections.abc import Iterator
from concurrent.futures import wait
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from loky import ProcessPoolExecutor

from pyomo_lipschitz import gas

from . import problems
from .methods import METHODS
from .published import PUBLISHED
from .scip import solve_with_scip

Table = Iterator[list[Any]]
SECONDS = 10
OUTCOME = ["seconds", "evaluations", "objective", "result"]


def solve(model: Any, **options: Any) -> Any:
    return pyo.SolverFactory("lipschitz_decomp").solve(model, **{"time_limit": SECONDS, **options})


def outcome(results: Any) -> list[Any]:
    status = str(results.solver.termination_condition)
    if status == "maxTimeLimit" and results.objective is not None:
        gap = (results.problem.upper_bound - results.problem.lower_bound) / abs(results.objective)
        status = f"gap {gap:.1%}"
    return [results.solver.wallclock_time, results.evaluations, results.objective, status]


def comparison(_: Path | None) -> Table:
    yield ["problem", "method", "seconds", "evaluations", "objective", "true residual", "proven"]
    cases = problems.ball(2), problems.quartics(), problems.pooling(), problems.tree(10)
    for problem in (*cases, problems.ripples(5, 2), problems.ripples(2, 3)):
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


def growth(_: Path | None) -> Table:
    yield ["problem", *OUTCOME, "seconds in masters"]
    for problem in (problems.tree(100), problems.tree(1000), problems.transport(100, 500)):
        results = solve(problem.black_box_model(), tolerance=problem.tolerance, time_limit=120)
        yield [problem.name, *outcome(results), sum(r.master_seconds for r in results.history)]
    results = solve(problems.transport(100, 500).linear_model())
    yield ["its linear part alone", *outcome(results), results.history[0].master_seconds]


def arguments(_: Path | None) -> Table:
    yield ["arguments", "known", *OUTCOME]
    for size in range(2, 9):
        for known, extra in (("constants", {}), ("curvature", {"curvature": 2})):
            yield [
                size,
                known,
                *outcome(solve(problems.ball(size).black_box_model(**extra), tolerance=1e-3)),
            ]


def looseness(_: Path | None) -> Table:
    yield ["arguments", "constants times", *OUTCOME]
    for size in (2, 3):
        for factor in (1, 10, 100):
            yield [
                size,
                factor,
                *outcome(solve(problems.ball(size).black_box_model(factor), tolerance=1e-3)),
            ]


def knowledge(_: Path | None) -> Table:
    yield ["declared", "2 arguments", "3 arguments"]
    kinds: dict[str, Any] = {
        "one max-norm constant": lambda n: {"lipschitz": 2 * n},
        "one constant an argument": lambda n: {},
        "constants and `error=1e-4`": lambda n: {"error": 1e-4},
        "constants and `monotone`": lambda n: {"monotone": -1},
        "`monotone` alone": lambda n: {"monotone": -1, "lipschitz": None},
        "constants as a function of the box": lambda n: {"lipschitz": lambda low, high: -2 * low},
        "`curvature` alone": lambda n: {"curvature": 2, "lipschitz": None},
        '`lipschitz="estimate"` (no proof)': lambda n: {"lipschitz": "estimate"},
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


def workers(_: Path | None) -> Table:
    def sleepy(start: float, end: float, flow: float) -> float:
        time.sleep(0.02)
        return end * end - start * start + 30 * abs(flow) * flow

    yield ["workers", *OUTCOME]
    for count in (1, 8):
        problem = problems.tree(4)
        problem.rows, problem.bounds[5:] = [], [(k, k) for k in (2.5, 2, 1.5, 1)]
        m = problem.black_box_model(function=sleepy, vectorized=False, lipschitz=[160, 160, 150])
        yield [count, *outcome(solve(m, workers=count, tolerance=0.01, time_limit=600))]


def published(_: Path | None) -> Table:
    yield ["problem", "published optimum", "seconds", "objective", "result", "SCIP's seconds"]
    for name, (build, optimum) in PUBLISHED.items():
        seconds, _count, *rest = outcome(solve(build(), time_limit=30))
        yield [name, optimum, seconds, *rest, solve_with_scip(build()).seconds]


def _gas_model(folder: Path, scn: str, scale: float, **options: Any) -> Any:
    network = gas.read_network(next(folder.glob("*.net")), next(folder.glob("*.cs"), None))
    return gas.build_model(
        network, gas.read_nomination(folder / scn, network).scaled(scale), **options
    )


def _gas_by_scip(folder: Path, scn: str, scale: float) -> list[Any]:
    result = solve_with_scip(_gas_model(folder, scn, scale, open_formulas=True))
    return [result.seconds, result.objective if result.status == "optimal" else result.status]


def _isolated(function: Any, *arguments: Any) -> Any:
    """SCIP can crash or hang on the larger networks, so it gets a process of its own."""
    executor = ProcessPoolExecutor(1)
    task = executor.submit(function, *arguments)
    wait([task], timeout=70)
    has_result = task.done() and not task.exception()
    executor.shutdown(kill_workers=not has_result)
    return task.result() if has_result else None


def gaslib(root: Path | None) -> Table:
    if root is None:
        return
    yield ["network", "nomination", *OUTCOME, "SCIP's seconds", "SCIP's objective"]
    folders = {net.stem: net.parent for net in root.glob("*/*.net")}
    for name in sorted(folders, key=lambda name: (len(name), name)):
        cases = [(scn.name, 1.0) for scn in sorted(folders[name].glob("*.scn"))]
        for scn, scale in cases + [(cases[0][0], 1.2)] * (name == "GasLib-40"):
            results = solve(_gas_model(folders[name], scn, scale), tolerance=0.01, time_limit=60)
            reference = _isolated(_gas_by_scip, folders[name], scn, scale) or [None, "crashed"]
            label = Path(scn).stem + (f" times {scale}" if scale != 1 else "")
            yield [name, label, *outcome(results), *reference]
        if name == "GasLib-11":
            results = solve(
                _gas_model(folders[name], cases[0][0], 1.0, pipes="ode"), tolerance=0.01
            )
            yield [name, "with the pipe ODE", *outcome(results), None, None]


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


SECTIONS = {
    s.__name__: s
    for s in (comparison, growth, arguments, looseness, knowledge, workers, published, gaslib)
}
