import io
import math
import pickle
import threading

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as CurrentFactory

from pyomo_lipschitz import ImplicitLipschitzConstraint, LipschitzFunction

from ..conftest import CIRCLE_OPTIMUM, Recorder, assert_optimal, circle, on_circle, plane, solve


def root_rule(m, i):
    if i == 3:
        return ImplicitLipschitzConstraint.Skip
    return {"variables": [m.x[i]], "function": lambda x: x * x - i, "lipschitz": 10}


def roots(model):
    model.I = pyo.RangeSet(4)
    model.x = pyo.Var(model.I, bounds=(0, 5))
    model.cost = pyo.Objective(rule=lambda m: sum(m.x.values()))
    return model


def test_indexed_rule_with_skip():
    m = roots(pyo.ConcreteModel())
    m.law = ImplicitLipschitzConstraint(m.I, rule=root_rule)
    assert list(m.law) == [1, 2, 4]
    assert_optimal(solve(m), 3 + math.sqrt(2))


def test_decorator_with_shared_keywords():
    m = roots(pyo.ConcreteModel())

    @m.ImplicitLipschitzConstraint(m.I, lipschitz=10, sense=">=")
    def law(m, i):
        return {"variables": m.x[i], "function": lambda x: x * x - i}

    assert_optimal(solve(m), sum(map(math.sqrt, range(1, 5))))


def test_abstract_model():
    m = roots(pyo.AbstractModel())
    m.law = ImplicitLipschitzConstraint(m.I, rule=root_rule)
    m.t = pyo.Var(bounds=(0, 3))
    m.scalar = ImplicitLipschitzConstraint(variables=[m.t], function=lambda t: t - 2, lipschitz=1)
    instance = m.create_instance()
    assert_optimal(solve(instance), 3 + math.sqrt(2))
    assert instance.t.value == pytest.approx(2)


def test_nested_blocks_and_activation():
    m = plane()
    m.outer = pyo.Block([1])
    inner = m.outer[1].inner = pyo.Block()
    inner.law = ImplicitLipschitzConstraint(variables=[m.x, m.y], function=on_circle, lipschitz=12)
    for part in (inner.law, m.outer):
        part.deactivate()
        assert_optimal(solve(m), -6)
        part.activate()
        assert_optimal(solve(m), CIRCLE_OPTIMUM)


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_copies_stand_alone(copy):
    m = circle()
    m.f = LipschitzFunction(math.sin, lipschitz=1)
    m.row = pyo.Constraint(expr=m.f(m.x) <= 2)
    twin = copy(m)
    assert_optimal(solve(twin), CIRCLE_OPTIMUM)
    assert m.x.value is None


def test_clone_shares_a_function_that_cannot_be_copied():
    function = Recorder()
    function.lock = threading.Lock()
    assert_optimal(solve(circle(function=function).clone()), CIRCLE_OPTIMUM)
    assert function.points


@pytest.mark.parametrize(("sense", "inside", "outside"), [("==", 2, 4), ("<=", 0, 4), (">=", 2, 0)])
def test_residual(sense, inside, outside):
    m = circle(sense=sense)
    for value, expected in ((1, inside), (2, outside)):
        m.x.value = m.y.value = value
        assert m.law.residual() == expected


def test_printing():
    m = circle()
    m.f = LipschitzFunction(math.sin, lipschitz=1)
    printed = io.StringIO()
    m.pprint(printed)
    m.display(ostream=io.StringIO())
    assert "law(x, y)" in printed.getvalue()
    assert "Lipschitz" in printed.getvalue()
    m.x.value = m.y.value = 3
    m.law.display(ostream=printed)
    assert "14" in printed.getvalue().splitlines()[-1]


def test_arguments_may_be_integer_fixed_and_repeated():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 2))
    m.k = pyo.Var(domain=pyo.Integers, bounds=(0.5, 4.5))
    m.c = pyo.Var()
    m.c.fix(7)
    function = Recorder(lambda x, k, again, c: x * again + [0, 1, 5, 6, 9][k] - c)
    m.law = ImplicitLipschitzConstraint(
        variables=[m.x, m.k, m.x, m.c], function=function, lipschitz=[2, 4, 2, 1]
    )
    m.cost = pyo.Objective(expr=m.x + 0.1 * m.k)
    assert_optimal(solve(m), 1.3)
    assert all(
        0 <= x == again <= 2 and k in (1, 2, 3, 4) and c == 7 for x, k, again, c in function.points
    )


def test_arguments_may_be_expressions_parameters_and_indexed_variables():
    m = pyo.ConcreteModel()
    m.v = pyo.Var([1, 2], bounds=(0, 3))
    m.p = pyo.Param(initialize=4, mutable=True)
    m.cost = pyo.Objective(expr=m.v[1] + m.v[2], sense=pyo.maximize)
    m.disc = ImplicitLipschitzConstraint(
        variables=m.v, function=on_circle, lipschitz=12, sense="<="
    )
    m.cap = ImplicitLipschitzConstraint(
        variables=[2 * m.v[1] + 1, m.p],
        function=lambda a, p: a * a - p,
        lipschitz=[14, 1],
        sense="<=",
    )
    assert_optimal(solve(m), 0.5 + math.sqrt(3.75))


def test_all_arguments_fixed():
    m = circle()
    m.x.fix(2)
    m.y.fix(1e-3)
    assert_optimal(solve(m), 2.001)
    m.y.fix(1)
    assert solve(m).solver.termination_condition == "infeasible"


OTHER_SOLVERS = [
    "highs",
    "appsi_highs",
    "gurobi_direct",
    "gurobi_persistent_v2",
    "gurobi_direct_minlp",
    "scip_direct",
    "cbc",
    "glpk",
]


@pytest.mark.parametrize("name", OTHER_SOLVERS)
def test_other_solvers_refuse(name):
    solver, m = pyo.SolverFactory(name), circle()
    if not solver.available(exception_flag=False):
        pytest.skip(f"{name} is not installed")
    with pytest.raises(Exception, match=r"BlackBox|law|degree"):
        solver.solve(m)
    assert m.x.value is None
    m.law.deactivate()
    m.row = pyo.Constraint(expr=m.x >= -1)
    pyo.SolverFactory(name).solve(m)
    assert m.cost() == pytest.approx(-4)


def test_current_interface_refuses():
    with pytest.raises(Exception, match=r"BlackBox|does not support expressions"):
        CurrentFactory("highs").solve(circle())


@pytest.mark.parametrize("form", ["lp", "lp_v1", "nl", "nl_v1", "mps", "gams", "bar"])
def test_writers_refuse(form, tmp_path):
    m = circle()
    with pytest.raises(Exception, match=r"BlackBox|law"):
        m.write(str(tmp_path / "model"), format=form)
