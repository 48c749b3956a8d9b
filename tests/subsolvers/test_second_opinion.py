"""No bound rests on a presolve, or on an option that could void it."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_lipschitz.rows import Rows
from pyomo_lipschitz.subsolvers import highs
from pyomo_lipschitz.subsolvers.milp import Milp
from pyomo_lipschitz.subsolvers.slivers import without_slivers

from ..conftest import assert_optimal, solve
from ..differential import family_trial


def knapsack():
    """Brute force gives 244."""
    weights = [52, 41, 35, 23, 25, 12, 13, 10, 18, 50, 42, 55, 35, 40, 58, 46]
    values = [57, 45, 40, 31, 27, 19, 19, 10, 21, 57, 46, 55, 41, 46, 65, 47]
    m = pyo.ConcreteModel()
    m.take = pyo.Var(range(16), domain=pyo.Binary)
    m.fits = pyo.Constraint(expr=sum(weights[k] * m.take[k] for k in m.take) <= 201)
    m.gain = pyo.Objective(expr=sum(values[k] * m.take[k] for k in m.take), sense=pyo.maximize)
    return m


@pytest.mark.parametrize(
    ("subsolver", "options"),
    [
        ("highs", {"solve_relaxation": True}),
        ("highs", {"objective_bound": -1e9}),
        ("highs", {"small_matrix_value": 30.0}),
        ("gurobi", {"Cutoff": -1e9}),
        ("appsi_highs", {"solve_relaxation": True}),
        ("scip_direct", {"numerics/epsilon": 1e-3}),
        ("cbc", {"cutoff": -1e9}),
        ("glpk", {"nomip": None}),
    ],
)
def test_options_that_void_a_bound(subsolver, options):
    if not pyo.SolverFactory(subsolver).available(exception_flag=False) and subsolver != "gurobi":
        pytest.skip(f"{subsolver} is not installed")
    assert_optimal(solve(knapsack(), subsolver=subsolver, subsolver_options=options), 244)


def test_a_presolve_that_always_errs_changes_no_claim(monkeypatch):
    attempt = highs.HighsSubsolver._attempt

    def sabotaged(self, milp, accuracy, presolve):
        cut_off = milp.with_cutoff(-1e7) if presolve else milp
        return attempt(self, cut_off, accuracy, presolve)[0], False

    monkeypatch.setattr(highs.HighsSubsolver, "_attempt", sabotaged)
    assert_optimal(solve(knapsack()), 244)
    assert [family_trial(seed, "derated")[1:] for seed in range(3)] == [("hull optimal", None)] * 3


def test_a_sliver_becomes_one_row_that_keeps_its_points():
    rows = Rows.from_terms(
        [
            (-np.inf, {0: 2.0, 1: -1.0}, 0.0),
            (-np.inf, {0: 1.0, 1: 1.0}, 9.0),
            (-np.inf, {1: 3.0, 0: -6.000000001}, 0.0),
        ]
    )
    ones = np.ones(2)
    found = without_slivers(Milp(ones, 0 * ones, 3 * ones, ones < 0, rows, ones)).rows
    assert len(found) == 2
    assert (found.excess(np.array([1.0, 2.0000000003])) <= 0).all()
    assert all((found.excess(np.array([1.0, y])) > 0).any() for y in (1.9999, 2.0001))
