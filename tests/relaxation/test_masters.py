import math

import highspy
import pyomo.environ as pyo
import pytest

from pyomo_lipschitz import ModelError

from ..conftest import CIRCLE_OPTIMUM, circle, ring_with_switch, solve
from ..modeling.test_logic import two_discs

RELAX = pyo.TransformationFactory("lipschitz.relax")


def bound_by_highs(model):
    results = pyo.SolverFactory("highs").solve(model)
    assert pyo.check_optimal_termination(results)
    return pyo.value(model.lipschitz_relaxation.objective)


@pytest.mark.parametrize(
    ("build", "unrelaxed", "optimum"),
    [
        (circle, -6, CIRCLE_OPTIMUM),
        (ring_with_switch, -0.1, 1.9),
        (two_discs, -6, -2 - math.sqrt(2)),
    ],
)
def test_relaxation_is_a_plain_milp(build, unrelaxed, optimum, tmp_path):
    m = build()
    relaxed = RELAX.create_using(m)
    assert unrelaxed < bound_by_highs(relaxed) <= optimum + 1e-9
    for form in ("lp", "nl", "mps"):
        relaxed.write(str(tmp_path / f"relaxed.{form}"))
    assert m.cost.active


def test_relaxation_of_a_nonlinear_maximum():
    m = circle()
    m.cost.set_value(m.x * m.y + 1)
    m.cost.sense = pyo.maximize
    RELAX.apply_to(m)
    assert 3 <= bound_by_highs(m) < 10


def test_relaxation_of_an_infeasible_model():
    m = RELAX.create_using(circle(function=lambda x, y: 100.0))
    results = pyo.SolverFactory("highs").solve(m, load_solutions=False)
    assert results.solver.termination_condition == "infeasible"


def test_estimates_relax_nothing():
    m = circle(lipschitz="estimate")
    with pytest.raises(ModelError, match="no constant"):
        RELAX.apply_to(m)
    assert m.law.active


def test_masters_are_written(tmp_path):
    results = solve(circle(), write_masters=tmp_path / "masters", rel_gap=1e-5)
    files = sorted((tmp_path / "masters").iterdir())
    assert len(files) == len(results.history) > 0
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(files[0]))
    highs.run()
    assert -6 < highs.getObjectiveValue() <= CIRCLE_OPTIMUM
