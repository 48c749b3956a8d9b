"""What Pyomo's users expect back: prices, counts, and a model that can be evaluated."""

import copy
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.util import NoDualsError
from pyomo.gdp import Disjunction
from scipy.interpolate import interp1d

from pyomo_lipschitz import EvaluationError, ImplicitLipschitzConstraint, LipschitzFunction

from ..conftest import solve, status


def with_suffixes(m):
    m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    return m


@pytest.mark.parametrize("seed", range(6))
def test_prices_of_an_lp_are_those_of_highs(seed):
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.x, m.rows = pyo.Var(range(6), bounds=(-1, 2)), pyo.ConstraintList()
    bodies = random.normal(size=(4, 6)) @ np.array([*m.x.values()], dtype=object)
    for row in (bodies[0] == 0.3, bodies[1] <= 0.2, bodies[2] + 1 >= 0.5, (-0.2, bodies[3], 0.4)):
        m.rows.add(row)
    cost = sum(c * x for c, x in zip(random.normal(size=6).tolist(), m.x.values()))
    m.cost = pyo.Objective(expr=cost, sense=(pyo.minimize, pyo.maximize)[seed % 2])
    theirs = SolverFactory("highs").solve(m).solution_loader
    solve(with_suffixes(m))
    assert dict(m.dual) == pytest.approx(theirs.get_duals(), abs=1e-8)
    costs = theirs.get_reduced_costs()
    assert [m.rc[x] for x in m.x.values()] == pytest.approx(
        [costs[x] for x in m.x.values()], abs=1e-8
    )


def plant(demand=5.0, radius=2.0, **declared):
    m = pyo.ConcreteModel()
    m.p, m.on = pyo.Var(range(2), bounds=(0, 6)), pyo.Var(domain=pyo.Binary)
    m.x = pyo.Var(range(2), bounds=(-3, 3))
    m.fuel = LipschitzFunction(lambda p: math.exp(p / 3), **declared)
    m.need = pyo.Constraint(expr=sum(m.p.values()) >= demand)
    m.most = pyo.Constraint(expr=m.p[0] <= 6 * m.on)
    m.disc = ImplicitLipschitzConstraint(
        variables=m.x, function=lambda x, y: x * x + y * y - radius, curvature=2, sense="<="
    )
    m.cost = pyo.Objective(expr=m.on * m.fuel(m.p[0]) + m.p[1] ** 2 + m.x[0] + 2 * m.x[1] + 9)
    return m


@pytest.mark.parametrize(
    "declared", [{"lipschitz": "derive"}, {"curvature": 1, "vectorized": False}]
)
def test_prices_are_the_slopes_of_the_optimum(declared):
    def optimum(**data):
        return solve(plant(**data, lipschitz="derive"), rel_gap=1e-7).objective

    loader = (
        SolverFactory("lipschitz_decomp")
        .solve(m := plant(**declared), rel_gap=1e-6)
        .solution_loader
    )
    duals = loader.get_duals()
    assert duals[m.need] == pytest.approx(
        (optimum(demand=5.1) - optimum(demand=4.9)) / 0.2, rel=5e-3
    )
    assert duals[m.disc] == pytest.approx(-math.sqrt(5 / 2) / 2, rel=5e-3)
    assert duals[m.most] == 0
    with pytest.raises(NoDualsError):
        copy.copy(loader).get_duals()


def test_without_prices_a_warning_says_why(caplog):
    results = solve(m := with_suffixes(plant()), max_evaluations=30)
    assert results.objective is not None and results.evaluations <= 30 and not m.dual
    assert "max_evaluations leaves too few" in caplog.text


def test_counts_and_time():
    results = solve(plant(lipschitz="derive"))
    kinds = ("constraints", "variables", "binary_variables", "continuous_variables")
    assert [getattr(results.problem, f"number_of_{kind}") for kind in kinds] == [3, 5, 1, 4]
    assert results.solver.time == results.solver.wallclock_time


def test_a_unit_that_is_off_has_a_value(capsys):
    m = pyo.ConcreteModel()
    m.on, m.p = pyo.Var(domain=pyo.Binary), pyo.Var(bounds=(0, 10))
    m.fuel = LipschitzFunction.from_interpolator(interp1d([2, 10], [9, 12]))
    m.range = pyo.Constraint(expr=m.p >= 2 * m.on)
    m.off = pyo.Constraint(expr=m.p <= 10 * m.on)
    m.cost = pyo.Objective(expr=m.on * m.fuel(m.p) + 0.5 * (10 - m.p))
    solve(m)
    m.display()
    assert pyo.value(m.cost) == pytest.approx(5) and str(m.cost()) in capsys.readouterr().out
    m.on.value, m.p.value = 1, 1
    with pytest.raises(EvaluationError):
        pyo.value(m.cost)


def test_a_grey_box_with_an_integer_and_an_equation():
    from pyomo.contrib.pynumero.interfaces import external_grey_box as grey

    class Bowl(grey.ExternalGreyBoxModel):
        def input_names(self):
            return ["x", "n"]

        def output_names(self):
            return ["cost"]

        def equality_constraint_names(self):
            return ["line"]

        def set_input_values(self, values):
            self.x, self.n = values

        def evaluate_outputs(self):
            return np.array([(self.x - 1.3) ** 2 + (self.n - 2.4) ** 2])

        def evaluate_equality_constraints(self):
            return np.array([2 * self.x - self.n])

    m = pyo.ConcreteModel()
    m.box = grey.ExternalGreyBoxBlock(external_model=Bowl())
    for variable in m.box.inputs.values():
        variable.bounds = (0, 5)
    m.box.inputs["n"].domain = pyo.Integers
    m.cost = pyo.Objective(expr=m.box.outputs["cost"])
    results = solve(m, max_evaluations=60)
    assert status(results) == "feasible"
    assert (results.objective, m.box.inputs["n"].value) == pytest.approx((0.25, 2), abs=1e-3)


def test_a_disjunct_with_a_side_from_numpy():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 9))
    m.either = Disjunction(
        expr=[[pyo.inequality(np.float64(2), m.x, np.float64(3))], [m.x >= np.float64(5)]]
    )
    m.cost = pyo.Objective(expr=m.x)
    assert solve(m).objective == pytest.approx(2)
