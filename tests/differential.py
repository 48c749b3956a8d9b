"""The long differential run against SCIP and planted solutions. It is too slow for CI.

python -m tests.differential [--problems 2000] [--inflate 1.2]
"""

import argparse
import logging
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from unittest import mock

import numpy as np
import pyomo.environ as pyo

from pyomo_lipschitz.oracle import by_corners, by_slopes
from pyomo_lipschitz.relaxation.boxes import Exclusions

from .random_problems import KNOWLEDGE, SCALINGS, SHAPES, RandomProblem

SUBSOLVERS = ("highs",) * 5 + ("gurobi", "gurobi", "scip_direct", "appsi_highs", "cbc", "glpk")


@contextmanager
def inflated_radii(factor):
    """Sabotage both strategies, so that each evaluation excludes `factor` times as far."""
    values, radius = by_slopes.checked_values, Exclusions._radius
    with (
        mock.patch.object(by_slopes, "checked_values", lambda *given: factor * values(*given)),
        mock.patch.object(by_corners, "checked_values", lambda *given: factor * values(*given)),
        mock.patch.object(Exclusions, "_radius", lambda *given: factor * radius(*given)),
    ):
        yield


def trial(seed, inflate=1.0, seconds=5.0):
    """One problem's description, its status, and the wrong claim if there is one."""
    logging.getLogger("pyomo_lipschitz").setLevel(logging.ERROR)
    random = np.random.default_rng([seed, 1])
    shape, scaling, knowledge, subsolver = (
        str(random.choice(choices)) for choices in (SHAPES, SCALINGS, KNOWLEDGE, SUBSOLVERS)
    )
    strategy = "boxes" if random.random() < 0.15 else "hull"
    vectorized = bool(random.random() < 0.75)
    label = f"seed {seed}: {shape}, {scaling}, {knowledge}, {strategy}, {subsolver}"
    problem = RandomProblem(seed, shape, scaling, most_args=2 if strategy == "boxes" else 3)
    m = problem.model(knowledge, vectorized)
    limits = {"time_limit": seconds, "iteration_limit": 25 if strategy == "boxes" else None}
    try:
        with inflated_radii(inflate):
            results = pyo.SolverFactory("lipschitz_decomp").solve(
                m, strategy=strategy, subsolver=subsolver, **limits, **problem.options()
            )
    except Exception as error:
        return label, "error", repr(error)
    status = f"{strategy} {results.solver.termination_condition}"
    return label, status, problem.wrong_claim(m, results, problem.scip_optimum())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--problems", type=int, default=2000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--inflate", type=float, default=1.0, help="enlarge every exclusion")
    parser.add_argument("--verbose", action="store_true", help="list undecided hull runs too")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.problems)
    statuses, faults, started = Counter(), 0, time.perf_counter()
    with ProcessPoolExecutor() as pool:
        for label, status, fault in pool.map(partial(trial, inflate=options.inflate), seeds):
            statuses[status] += 1
            faults += fault is not None
            undecided = status.startswith("hull") and status[5:] not in ("optimal", "infeasible")
            if fault or (undecided and options.verbose):
                print(f"{label}: {status}: {fault}", flush=True)
    print(dict(sorted(statuses.items())))
    seconds = time.perf_counter() - started
    print(f"{faults} wrong claims or errors in {len(seeds)} problems, {seconds:.0f} s")
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main())
