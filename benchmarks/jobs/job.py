"""A job of realistic size, and what its modeler would do otherwise."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from pyomo.contrib.solver.common.factory import SolverFactory
from scipy.optimize import minimize

GAP = 1e-3


@dataclass
class Job:
    # Takes a seed, and returns the model.
    build: Callable
    # Takes the solved model. Returns the true objective at the rival's point, and the seconds of
    # its proof, or None if it proves nothing.
    rival: Callable
    seconds: float = 30
    # The gap that counts as solved; None if no proof is asked for.
    gap: float | None = GAP


def highs(model, seconds=120):
    """Solves a rival's MILP, and returns the seconds, which include Pyomo's translation."""
    start = time.perf_counter()
    SolverFactory("highs").solve(
        model, time_limit=seconds, rel_gap=GAP, raise_exception_on_nonoptimal_result=False
    )
    return time.perf_counter() - start


def multistart(cost, bounds, rows=None, starts=20):
    """The least cost that SLSQP finds from random starts, with `rows(x) >= 0`."""
    low, high = np.array(bounds, float).T
    rows = rows or (lambda x: 1.0)
    keywords = {"method": "SLSQP", "constraints": {"type": "ineq", "fun": rows}, "tol": 1e-9}
    best = math.inf
    for start in np.random.default_rng(0).uniform(size=(starts, len(low))):
        x = minimize(cost, low + start * (high - low), bounds=bounds, **keywords).x.clip(low, high)
        if np.min(rows(x)) > -1e-7:
            best = min(best, cost(x))
    return best
