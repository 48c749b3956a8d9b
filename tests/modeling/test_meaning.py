"""Models whose meaning was misread, or whose answer was spoilt on its way back."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.environ import ConcreteModel, Constraint, Objective, Var
from pyomo.gdp import Disjunct, Disjunction

from pyomo_lipschitz import (
    ImplicitLipschitzConstraint,
    LipschitzFunction,
    ModelError,
    Simulation,
)

from ..claims import (
    assert_bound_holds,
    assert_infeasible_or_named,
    assert_optimum,
    wave,
)
from ..conftest import solve


def test_nested_disjunct_semantics():
    """An inner indicator does not force its parent: gdp.bigm and gdp.hull both give 1, not 8."""
    m = ConcreteModel()
    m.x = Var(bounds=(0, 10))
    m.a, m.b = Disjunct(), Disjunct()
    m.a.p, m.a.q = Disjunct(), Disjunct()
    m.a.p.c, m.a.q.c = Constraint(expr=m.x >= 8), Constraint(expr=m.x >= 6)
    m.a.d = Disjunction(expr=[m.a.p, m.a.q])
    m.b.c = Constraint(expr=m.x >= 1)
    m.d = Disjunction(expr=[m.a, m.b])
    m.o = Objective(expr=m.x)
    m.a.p.indicator_var.fix(True)
    reference = pyo.TransformationFactory("gdp.bigm").create_using(m)
    pyo.SolverFactory("highs").solve(reference, timelimit=5)
    assert_bound_holds(solve(m), pyo.value(reference.o))


def test_disjunct_on_deactivated_block():
    """A disjunct on a deactivated block is no free way out: gdp.bigm gives 1."""
    m = ConcreteModel()
    m.x = Var(bounds=(0, 10))
    m.u = pyo.Block()
    m.u.a, m.b = Disjunct(), Disjunct()
    m.u.a.c, m.b.c = Constraint(expr=m.x >= 8), Constraint(expr=m.x >= 1)
    m.d = Disjunction(expr=[m.u.a, m.b])
    m.o = Objective(expr=m.x)
    m.u.deactivate()
    assert_optimum(m, 1)


def test_workers_alias_reused_output():
    """A simulator that reuses its output dict gives the same result with workers as without."""
    out = {}

    def simulate(x, y, z):
        out["g"] = x * x + y * y + z * z - 1
        return out

    m = ConcreteModel()
    m.x = Var(range(3), bounds=(-1, 0))
    m.c = ImplicitLipschitzConstraint(
        variables=m.x, function=Simulation(simulate)["g"], lipschitz=[2, 2, 2], sense="<="
    )
    m.o = Objective(expr=sum(m.x.values()))
    assert_bound_holds(solve(m, workers=2, rel_gap=0.02), -math.sqrt(3))


def test_crossed_bounds_on_unused_variable():
    """Crossed bounds make the model infeasible, even on a variable that nothing uses."""
    m = wave()
    m.least = pyo.Param(mutable=True, initialize=8)
    m.spare = pyo.Var(bounds=(m.least, 2))
    assert_infeasible_or_named(m, "spare")


def _linked_nests():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 20))
    m.top = Disjunct([0, 1])
    for i, floors in enumerate([(7, 5), (6, 3)]):
        m.top[i].sub = Disjunct([0, 1])
        for j, floor in enumerate(floors):
            m.top[i].sub[j].row = pyo.Constraint(expr=m.x >= floor)
        m.top[i].choice = Disjunction(expr=list(m.top[i].sub.values()))
    m.choice = Disjunction(expr=list(m.top.values()))
    m.alike = pyo.LogicalConstraint(
        [0, 1],
        rule=lambda m, j: (
            m.top[0].sub[j].indicator_var.equivalent_to(m.top[1].sub[j].indicator_var)
        ),
    )
    m.cost = pyo.Objective(expr=m.x)
    return m


def test_nested_indicators_linked_across_parents():
    """As in Pyomo's transformations, a nested indicator may be true while its parent is false."""
    assert_optimum(_linked_nests(), 3)


def _block_with_outside_disjuncts():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 10))
    m.d = Disjunct([0, 1])
    m.d[0].row = pyo.Constraint(expr=m.x >= 4)
    m.d[1].row = pyo.Constraint(expr=m.x >= 7)
    m.part = pyo.Block()
    m.part.choice = Disjunction(expr=list(m.d.values()))
    m.part.cost = pyo.Objective(expr=m.x)
    return m


def test_block_whose_disjuncts_live_outside():
    """Solving a block enforces its disjunction's disjuncts, also if they live elsewhere."""
    m = _block_with_outside_disjuncts()
    assert_optimum(m.part, 4)


def _referenced_disjunct_rows():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 10))
    m.d = Disjunct([0, 1])
    m.d[0].row = pyo.Constraint(expr=m.x >= 4)
    m.d[1].row = pyo.Constraint(expr=m.x >= 7)
    m.choice = Disjunction(expr=list(m.d.values()))
    m.rows = pyo.Reference(m.d[:].row)
    m.cost = pyo.Objective(expr=m.x)
    return m


def test_reference_to_rows_of_disjuncts():
    """A Reference to the constraints of disjuncts does not make them unconditional."""
    assert_optimum(_referenced_disjunct_rows(), 4)


def test_reference_to_a_black_box_constraint():
    """A Reference to a block's black-box constraint does not duplicate it."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 3))
    m.b = pyo.Block()
    m.b.law = ImplicitLipschitzConstraint(variables=[m.x], function=math.cos, lipschitz=1)
    m.cost = pyo.Objective(expr=m.x)
    alone = assert_optimum(m.clone(), math.pi / 2).evaluations
    m.alias = pyo.Reference(m.b.law)
    twice = assert_optimum(m, math.pi / 2).evaluations
    assert twice == alone, f"{twice} evaluations, and {alone} without the Reference"


def _deactivated_block():
    m = pyo.ConcreteModel()
    m.b = pyo.Block()
    m.b.x = pyo.Var(bounds=(0, 20))
    m.b.row = pyo.Constraint(expr=m.b.x >= 6)
    m.b.cost = pyo.Objective(expr=m.b.x)
    m.b.deactivate()
    return m


def test_deactivated_block_as_the_model():
    """A deactivated block passed to solve is refused, and not called optimal unread."""
    m = _deactivated_block()
    with pytest.raises(ModelError, match="'b' is deactivated"):
        solve(m.b)


def test_duals_of_an_earlier_solve_are_cleared():
    """Import suffixes do not keep another solver's duals beside the new point."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 9))
    m.row = pyo.Constraint(expr=m.x >= 2)
    m.cost = pyo.Objective(expr=m.x)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.SolverFactory("highs").solve(m, timelimit=15)
    assert m.dual[m.row] == 1
    m.cost.sense = pyo.maximize
    assert_optimum(m, 9)
    assert not m.dual.get(m.row), f"the slack row still has the dual {m.dual[m.row]}"


def test_one_thread_for_highs():
    """threads=1 gives the same answer as the default number of threads."""
    m = pyo.ConcreteModel()
    m.k = pyo.Var(domain=pyo.Integers, bounds=(30000, 45000), initialize=40951)
    m.f = LipschitzFunction(lambda x: abs(x - 3777.77), lipschitz=1)
    m.cost = pyo.Objective(expr=m.f(0.1 * m.k))
    assert_optimum(m, 0.03, threads=1)
