"""What releases wrote still loads.

In `released/`, commit 7c15f8f made `every_reader.pickle`, ba09752 `derived_model.pickle`, and
4fa94ac the other files there.
"""

import math
import pickle
import shutil

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.version import version_info

from pyomo_lipschitz import LipschitzFunction, plot_progress

from .conftest import ROOT, assert_optimal, solve

RELEASED = ROOT / "tests" / "released"
OPTIMUM = math.cos(math.sqrt(2)) - 1

needs_the_same_libraries = pytest.mark.skipif(
    version_info < (6, 11) or np.__version__.startswith("1."),
    reason="older libraries cannot read pickles of Pyomo 6.11 and NumPy 2",
)


@needs_the_same_libraries
def test_pickled_model():
    m = pickle.loads((RELEASED / "model.pickle").read_bytes())
    assert_optimal(solve(m.clone()), OPTIMUM)


@needs_the_same_libraries
def test_pickled_results():
    results = pickle.loads((RELEASED / "results.pickle").read_bytes())
    assert_optimal(results, OPTIMUM)
    assert results.evaluations == 902
    assert "902 evaluations" in str(results)
    assert len(results.records()) == len(results.history)
    assert plot_progress(results, against="evaluations").axes[0].lines


def test_store_of_format_1(tmp_path):
    path = shutil.copy(RELEASED / "format_1.db", tmp_path)
    m = pyo.ConcreteModel()
    m.x, m.f = pyo.Var(bounds=(0, 6)), LipschitzFunction(math.sin, curvature=1)
    m.cost = pyo.Objective(expr=m.f(m.x))
    # Three evaluations check the store, so the optimum can only come out of it.
    assert solve(m, store=path, max_evaluations=3).objective == pytest.approx(-1, abs=1e-3)


@needs_the_same_libraries
def test_pickled_derived_functions():
    """A table, a surface, a spline, a network and a kernel machine, and their least sum."""
    m = pickle.loads((RELEASED / "derived_model.pickle").read_bytes())
    results = solve(m.clone())
    assert results.problem.lower_bound <= m.least_on_a_grid
    assert results.objective == pytest.approx(m.least_on_a_grid, rel=5e-3)
    assert pyo.check_optimal_termination(results)


@needs_the_same_libraries
def test_pickles_of_every_reader():
    """Each is a model, the library's least value on a grid, and that release's results."""
    cases = pickle.loads((RELEASED / "every_reader.pickle").read_bytes())
    assert len(cases) == 22
    for m, least_on_a_grid, old in cases.values():
        assert old.objective == pytest.approx(least_on_a_grid, rel=2e-3)
        assert "residual" in str(old)
        new = solve(m.clone())
        assert new.solver.termination_condition == old.solver.termination_condition
        assert new.objective == pytest.approx(old.objective, rel=2e-3, abs=2e-3)
