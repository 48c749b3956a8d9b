"""A planted solution is never cut off, and every bound and claim is valid."""

from unittest import mock

import pyomo.environ as pyo
import pytest

from pyomo_lipschitz import LostSolutionError
from pyomo_lipschitz.proof.tightening import piece_obbt

from ..conftest import solve, status
from ..differential import (
    FAMILIES,
    black_box_trial,
    family_trial,
    harsh_trial,
    inflated_radii,
    trial,
)
from ..random_problems import KNOWLEDGE, SCALINGS, SHAPES, RandomProblem


def skip_if_not_installed(fault):
    if fault and "not installed" in fault:
        pytest.skip(fault)


def check(problem, m, **options):
    results = solve(
        m, time_limit=60, debug_solution=problem.debug_solution(m), **problem.options(), **options
    )
    assert problem.wrong_claim(m, results, problem.scip_optimum()) is None
    return results


@pytest.mark.parametrize("scaling", SCALINGS)
@pytest.mark.parametrize("shape", SHAPES)
def test_hull(shape, scaling):
    for seed in range(4):
        problem = RandomProblem(seed, shape, scaling)
        assert status(check(problem, problem.model())) in ("optimal", "infeasible")


@pytest.mark.parametrize("knowledge", KNOWLEDGE)
def test_each_kind_of_knowledge(knowledge):
    for seed, shape in enumerate(SHAPES, start=10):
        problem = RandomProblem(seed, shape, SCALINGS[seed % 3], most_args=2)
        results = check(problem, problem.model(knowledge, vectorized=seed % 2))
        assert status(results) in ("optimal", "infeasible")


@pytest.mark.parametrize("knowledge", KNOWLEDGE)
def test_boxes(knowledge):
    for seed, shape in enumerate(SHAPES, start=20):
        problem = RandomProblem(seed, shape, most_args=2)
        check(problem, problem.model(knowledge), strategy="boxes", iteration_limit=8)


@pytest.mark.parametrize("shape", ["smooth", "valleys", "kinked"])
def test_coarse_cells_and_costly_proofs(shape):
    """A loose constant makes the search bound pieces by LPs, and a low cap ends proofs early."""
    for seed in range(30, 33):
        problem = RandomProblem(seed, shape)
        m = problem.model()
        for law in m.laws.values():
            law.body.declaration.lipschitz = 4 * law.body.declaration.lipschitz
        check(problem, m, max_cells=2000, iteration_limit=12)


@pytest.mark.parametrize("scaling", SCALINGS)
def test_pruned_choices(scaling, monkeypatch):
    """Small problems have no costly proofs, so every violated piece is bounded by LPs here."""
    monkeypatch.setattr(piece_obbt, "_has_costly_proof", lambda piece: piece.is_live)
    with mock.patch.object(piece_obbt, "_bound_along", wraps=piece_obbt._bound_along) as bounding:
        for seed in range(78, 86):
            problem = RandomProblem(seed, "valleys", scaling, most_args=2)
            assert status(check(problem, problem.model())) in ("optimal", "infeasible")
    assert bounding.called


@pytest.mark.parametrize("knowledge", ["constants", "curvature", "monotone"])
@pytest.mark.parametrize("shape", [shape for shape in SHAPES if shape != "infeasible"])
def test_planted_solution_survives_the_relaxation(shape, knowledge):
    """With no incumbent there is no cutoff, so every solution has to survive."""
    problem = RandomProblem(40, shape)
    m = problem.model(knowledge)
    relaxed = pyo.TransformationFactory("lipschitz.relax").create_using(m)
    for variable, value in zip(relaxed.x.values(), problem.planted):
        variable.fix(float(value))
    assert status(solve(relaxed)) == "optimal"


def test_radii_a_fifth_too_large_are_caught():
    faults = []
    for seed in range(10):
        problem = RandomProblem(seed, "narrow")
        m = problem.model()
        try:
            with inflated_radii(1.2):
                results = solve(m, **problem.options())
        except LostSolutionError as error:
            faults.append(str(error))
            continue
        faults.append(problem.wrong_claim(m, results, problem.scip_optimum()))
    assert any(faults)


@pytest.mark.parametrize("seed", [367, 442, 447, 1270, 1276, 1638, 2358, 3036, 3097])
def test_faults_that_the_differential_run_found(seed):
    _, outcome, fault = black_box_trial(seed, seconds=60)
    skip_if_not_installed(fault)
    assert fault is None
    assert outcome.split()[1] in ("optimal", "infeasible")


@pytest.mark.parametrize("seed", range(120))
def test_harsh_models(seed):
    label, _, fault = harsh_trial(seed, seconds=2)
    skip_if_not_installed(fault)
    assert fault is None, label


@pytest.mark.parametrize("family", FAMILIES)
def test_a_share_of_each_family(family):
    outcomes = [family_trial(seed, family, seconds=2) for seed in range(12)]
    assert not [outcome for outcome in outcomes if outcome[2]]


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(21793, id="large terms cancel in the objective"),
        pytest.param(21137, id="APPSI has no solution to read"),
        pytest.param(20690, id="the debug solution's objective is rounded"),
        pytest.param(34074, id="Gurobi errs on a thin range"),
        pytest.param(35837, id="SCIP errs on thin ranges"),
        pytest.param(34399, id="SCIP errs on an unbounded master"),
        *(pytest.param(seed, id=f"a row of tiny numbers {seed}") for seed in (34248, 34477, 35174)),
        pytest.param(40908, id="GLPK fails an assertion of its own"),
        pytest.param(1318, id="x log x at 0"),
    ],
)
def test_problems_that_the_long_run_found(seed):
    skip_if_not_installed(fault := trial(seed, seconds=2)[2])
    assert fault is None
