"""Small models on which a claim was wrong for numerical reasons."""

import numpy as np
import pytest
from pyomo.environ import Binary, ConcreteModel, Constraint, Integers, Objective, Var
from pyomo.gdp import Disjunction

from pyomo_lipschitz import (
    ImplicitLipschitzConstraint,
    LipschitzFunction,
)

from ..claims import (
    assert_bound_holds,
)
from ..conftest import solve, status


def _hyperbola():
    return LipschitzFunction(
        lambda t: np.sqrt(1 + t * t), lipschitz=1, curvature=1, vectorized=True
    )


def test_wide_term_in_disjunct():
    """y = 0 is a solution of value 1, so the solver must not prove 2."""
    m = ConcreteModel()
    m.y = Var(bounds=(0, 1e7))
    m.a = Constraint(expr=abs(m.y) <= 1.2)
    m.d = Disjunction(expr=[[m.y >= 1], [(m.y - 1.8) ** 2 >= 2]])
    m.o = Objective(expr=m.y + 1)
    assert_bound_holds(solve(m), 1.0)


def test_fencing_false_infeasible():
    """x = 0.03968, y = 0, k = 0 is a solution, so the model is not infeasible."""
    m = ConcreteModel()
    m.k = Var(domain=Integers, bounds=(0, 1e9))
    m.y, m.x = Var(bounds=(0, 1e7)), Var(bounds=(0, 1e9))
    m.f = _hyperbola()
    m.c = Constraint(expr=m.f(m.x - 1.6) + 0.3 * m.y == 1.8532657663724663)
    m.o = Objective(expr=1.5 * m.k + 1.5 * m.y + 1.3 * m.x + 1)
    assert_bound_holds(solve(m), 1.05159)


def test_wide_bound_and_big_m():
    """x = 2.8, b = 1, y = 1.60337 gives 3.60337, so the solver must not prove 3.723."""
    m = ConcreteModel()
    m.w, m.y, m.x = Var(bounds=(0, 1e6)), Var(bounds=(0, 1e6)), Var(bounds=(-1e9, 1e9))
    m.b = Var(domain=Binary)
    m.c = Constraint(expr=(m.y - 0.7) ** 2 + 0.9 * m.y >= 2.2591)
    m.d = Constraint(expr=m.x <= 1e9 * m.b)
    m.o = Objective(expr=1.8 * m.w + m.y + 0.4 * abs(m.x - 2.8) + m.b + 1)
    assert_bound_holds(solve(m), 3.6034)


def test_fixed_charge_big_m():
    """Opening the plant costs 10.01, so the solver must not prove 20."""
    m = ConcreteModel()
    m.x, m.y, m.b = Var(bounds=(0, None)), Var(bounds=(0, None)), Var(domain=Binary)
    m.c = Constraint(expr=m.x <= 1e9 * m.b)
    m.d = Constraint(expr=m.x + m.y >= 0.01)
    m.o = Objective(expr=10 * m.b + m.x + 2000 * m.y)
    assert_bound_holds(solve(m), 10.01)


def test_small_cost_on_wide_integer():
    """j = 1e7 gives -2, as plain HiGHS finds, so the solver must not prove 0."""
    m = ConcreteModel()
    m.k, m.j = Var(domain=Integers, bounds=(0, 1e7)), Var(domain=Integers, bounds=(0, 1e7))
    m.x = Var(bounds=(0, 1))
    m.c = Constraint(expr=m.k + m.j + m.x <= 1e7)
    m.o = Objective(expr=1e6 * m.x - 1e-7 * m.k - 2e-7 * m.j)
    assert_bound_holds(solve(m), -2.0)


def test_bounded_called_unbounded():
    """The rows imply x <= 1e4, so the model is not unbounded."""
    m = ConcreteModel()
    m.x, m.y, m.z, m.w = Var(bounds=(0, None)), Var(bounds=(0, 1e9)), Var(), Var()
    m.c = Constraint(expr=m.z + m.w + 1e-4 * m.x + 1e4 * m.y <= 1)
    m.e = Constraint(expr=m.z + m.w >= 0)
    m.o = Objective(expr=-m.x)
    assert status(solve(m)) != "unbounded", "unbounded, but the optimum is -1e4"


def test_tiny_range_false_infeasible():
    """Two capacitors of 1 to 10 pF can add up to 5 pF, so the model is not infeasible."""
    m = ConcreteModel()
    m.x, m.y = Var(bounds=(1e-12, 1e-11)), Var(bounds=(1e-12, 1e-11))
    m.c = ImplicitLipschitzConstraint(
        variables=[m.x + m.y], function=lambda t: t * 1e12 - 5, lipschitz=1e12
    )
    m.o = Objective(expr=m.x * 1e12)
    assert_bound_holds(solve(m), 1.0)


def test_boxes_on_mixed_ranges():
    """With strategy='boxes', the bound stays below a grid point's value on mixed ranges."""
    a, b, c, d, t, w0, w1 = 1.5181, 0.4390, 0.3263, 1.6312, -0.6015, -0.4668, -0.9299
    u, off = 1e-9, 1e5 * 1e-9

    def g(x, y):
        return np.sin(a * x + c) * np.cos(b * y + d)

    m = ConcreteModel()
    m.x, m.y = Var(bounds=(off, off + 4 * u)), Var(domain=Integers, bounds=(0, 4000))
    m.c = ImplicitLipschitzConstraint(
        variables=[m.x, m.y],
        function=lambda x, y: 1e3 * g((x - off) / u, y / 1e3) - 1e3 * t,
        lipschitz=[1e3 * a / u, b],
        error=0.01,
        sense="<=",
        vectorized=True,
    )
    m.o = Objective(expr=w0 * ((m.x - off) / u) + w1 * (m.y / 1e3) + 5)
    x, y = np.meshgrid(np.linspace(0, 4, 401), np.linspace(0, 4, 401))
    attained = np.where(g(x, y) <= t, w0 * x + w1 * y + 5, np.inf).min()
    assert_bound_holds(solve(m, time_limit=3, strategy="boxes", tolerance=0.1), attained)


def test_error_of_call_not_included():
    """A verified point meets a constraint within the tolerance, `error` included."""
    m = ConcreteModel()
    m.x = Var(bounds=(0, 2))
    m.f = LipschitzFunction(lambda x: x - 4e-5, lipschitz=1, error=4e-5)  # The true f(x) is x.
    m.c = Constraint(expr=1000 * m.f(m.x) <= 1000)
    m.o = Objective(expr=-m.x)
    assert solve(m).objective == pytest.approx(-1, abs=1e-3)
    assert (true := 1000 * m.x.value - 1000) <= 1e-4, f"the true residual is {true}"


def test_integer_row_with_small_coefficients():
    """a = b = 0 does not satisfy 1e-7 a + 1e-7 b >= 3e-7; the optimum is 3."""
    m = ConcreteModel()
    m.a, m.b = (Var(domain=Integers, bounds=(0, 5), initialize=0) for _ in range(2))
    m.c = Constraint(expr=1e-7 * m.a + 1e-7 * m.b >= 3e-7)
    m.o = Objective(expr=m.a + m.b)
    assert (found := solve(m).objective) == 3, f"objective {found}"


def test_large_constant_zero_gap():
    """With both gaps 0, a point that is worse by a whole unit is not optimal."""
    m = ConcreteModel()
    m.k = Var(domain=Binary, initialize=0)
    m.o = Objective(expr=2e9 - m.k)
    r = solve(m, rel_gap=0, abs_gap=0)
    assert (status(r), m.k.value) == ("optimal", 1)


def test_masked_value_read_as_zero():
    """A masked NumPy value is a failure, and not a residual of 0."""
    m = ConcreteModel()
    m.x = Var(bounds=(-1, 4))
    m.c = ImplicitLipschitzConstraint(
        variables=[m.x], function=lambda x: np.ma.masked if x < 0 else x - 2, lipschitz=1,
        may_fail=True,
    )  # fmt: skip
    m.o = Objective(expr=m.x)
    assert solve(m).objective == pytest.approx(2, abs=1e-3)
