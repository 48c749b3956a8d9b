"""Outputs are read by label, and a store finds them in any order."""

import dataclasses
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_lipschitz import LipschitzFunction, Simulation

from ..claims import assert_proves, solve_briefly


def beam(simulate, **keywords):
    """The mass is 2 x and the stress 27 / x, so the lightest safe beam has x = 3."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(1, 5))
    m.beam = LipschitzFunction(simulate, outputs=["mass", "stress"], lipschitz=27, **keywords)
    m.safe = pyo.Constraint(expr=m.beam(m.x)["stress"] <= 9)
    m.cost = pyo.Objective(expr=m.beam(m.x)["mass"])
    return m


def test_series():
    """A pandas Series names its outputs, as a dict does."""
    pandas = pytest.importorskip("pandas")
    m = beam(lambda x: pandas.Series({"stress": 27 / x, "mass": 2 * x}))
    solve_briefly(m)
    assert m.x.value == pytest.approx(3.0, rel=2e-3)


def test_record():
    """A row of a NumPy record array names its outputs too."""
    m = beam(lambda x: np.array([(27 / x, 2 * x)], [("stress", float), ("mass", float)])[0])
    solve_briefly(m)
    assert m.x.value == pytest.approx(3.0, rel=2e-3)


def two_outputs(objective, points, **keywords):
    def simulate(x):
        points.append(x)
        return {"cost": (x - 1) ** 2 + 1, "smoke": (x - 2) ** 2 + 1}

    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 3))
    m.plant = LipschitzFunction(simulate, outputs=["cost", "smoke"], **keywords)
    m.goal = pyo.Objective(expr=objective(m.plant(m.x)))
    return m


def test_store_serves_any_order_of_outputs(tmp_path):
    """The same objective with its terms swapped needs only the store's three checks."""
    store = str(tmp_path / "run.db")
    solve_briefly(two_outputs(lambda out: out["cost"] + out["smoke"], [], curvature=2), store=store)
    again = solve_briefly(
        two_outputs(lambda out: out["smoke"] + out["cost"], [], curvature=2), store=store
    )
    assert again.evaluations == 3


def parabola(function):
    m = pyo.ConcreteModel()
    m.x, m.f = pyo.Var(bounds=(0, 3)), LipschitzFunction(function, curvature=2)
    m.cost = pyo.Objective(expr=m.f(m.x))
    return m


def test_store_is_checked_by_the_executor(tmp_path):
    """A simulator that only the executor's workers have loaded can be resumed."""
    worker, store = threading.local(), str(tmp_path / "run.db")

    def simulate(x):
        return (x - 1) ** 2 + worker.offset

    with ThreadPoolExecutor(2, initializer=lambda: setattr(worker, "offset", 1.0)) as executor:
        assert_proves(solve_briefly(parabola(simulate), executor=executor, store=store), 1.0)
        assert_proves(solve_briefly(parabola(simulate), executor=executor, store=store), 1.0)


@dataclasses.dataclass
class Beam:
    stress: float
    mass: float
    note: str = "fine"


def test_frames_and_dataclasses():
    pandas = pytest.importorskip("pandas")
    for m in (
        beam(lambda x: Beam(27 / x, 2 * x)),
        beam(lambda x: pandas.DataFrame({"stress": [27 / x], "mass": [2 * x]})),
        beam(lambda x: pandas.DataFrame({"stress": 27 / x, "mass": 2 * x}), vectorized=True),
        beam(
            lambda x: pandas.DataFrame({"stress": 27 / x[:, 0], "mass": 2 * x[:, 0]}), packed="rows"
        ),
        # Labels that are none of the names leave the order to decide.
        beam(lambda x: pandas.Series({"kg": 2 * x, "MPa": 27 / x})),
    ):
        assert_proves(solve_briefly(m), 6.0)


def test_simulation_of_a_series():
    pandas = pytest.importorskip("pandas")
    simulation = Simulation(lambda x: pandas.Series({"other": 0.0, "cost": (x - 1) ** 2 + 1}))
    assert_proves(solve_briefly(parabola(simulation["cost"])), 1.0)


def test_store_that_holds_a_later_output_name(tmp_path):
    store = str(tmp_path / "run.db")
    solve_briefly(two_outputs(lambda out: out["smoke"], [], curvature=2), store=store)
    again = solve_briefly(
        two_outputs(lambda out: out["cost"], [], curvature=2), store=store, max_evaluations=3
    )
    assert again.objective is not None
