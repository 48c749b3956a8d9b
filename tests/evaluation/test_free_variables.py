"""A function must not read a variable that the solver has yet to choose."""

from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest
from pyomo.core.base.var import VarData

from pyomo_lipschitz import LipschitzFunction, ModelError

from ..conftest import assert_optimal, solve


def reading(read, **keywords):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 3)), pyo.Var(bounds=(0, 3), initialize=1)
    m.f = LipschitzFunction(lambda x: (x - read(m)) ** 2 + 2, **keywords)
    m.cost = pyo.Objective(expr=m.f(m.x) - 0.5 * m.y)
    return m


@pytest.mark.parametrize("read", [lambda m: m.y.value, lambda m: pyo.value(2 * m.y - 1)])
@pytest.mark.parametrize(
    "keywords",
    [{"lipschitz": "derive"}, {"lipschitz": 6, "vectorized": True}, {"may_fail": True}],
)
def test_reading_is_refused(read, keywords):
    before = dict(vars(VarData))
    with pytest.raises(ModelError, match=r"'f' reads the variable 'y'.*Pass it as an argument"):
        solve(reading(read, **keywords))
    assert all(vars(VarData)[name] is before[name] for name in ("value", "__call__", "set_value"))


def test_reading_in_workers_is_refused():
    with ThreadPoolExecutor(2) as executor:
        for options in ({"executor": executor}, {"workers": 2}):
            with pytest.raises(ModelError, match="reads the variable 'y'"):
                solve(reading(lambda m: m.y.value, curvature=2), **options)


def test_a_fixed_variable_may_be_read():
    m = reading(lambda m: m.y.value, curvature=2)
    m.y.fix(1)
    assert_optimal(solve(m), 1.5)


def test_a_variable_may_serve_as_scratch_space():
    def read(m):
        m.y.value = 1
        return m.y.value

    assert_optimal(solve(reading(read, curvature=2)), 0.5)
