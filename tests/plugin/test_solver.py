import io
import json
import math
import os
import signal
import subprocess
import sys
from unittest import mock

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as CurrentFactory
from pyomo.contrib.solver.common.results import TerminationCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError

from pyomo_lipschitz import ImplicitLipschitzConstraint
from pyomo_lipschitz.functions.enclosure.cell_enclosure import BoxTiling
from pyomo_lipschitz.functions.enclosure.lattice import Lattice

from ..conftest import (
    CIRCLE_OPTIMUM,
    ROOT,
    Recorder,
    assert_optimal,
    circle,
    on_circle,
    plane,
    ring_with_switch,
    solve,
    status,
)


def test_circle_is_polished_and_quiet(capfd):
    m = circle()
    results = solve(m)
    assert_optimal(results, CIRCLE_OPTIMUM)
    assert pyo.check_optimal_termination(results)
    assert abs(on_circle(m.x.value, m.y.value)) == results.constraints["law"].residual < 1e-6
    assert capfd.readouterr() == ("", "")


def test_maximise_with_a_constant():
    m = circle()
    m.cost.set_value(m.x + m.y + 10)
    m.cost.sense = pyo.maximize
    assert_optimal(solve(m), 10 - CIRCLE_OPTIMUM)


def test_no_objective():
    m = circle()
    del m.cost
    assert status(solve(m)) == "optimal"
    assert m.law.residual() < 1e-6


def test_plain_milp_and_empty_model():
    m = pyo.ConcreteModel()
    assert status(solve(m)) == "optimal"
    m.take = pyo.Var(range(4), domain=pyo.Binary)
    m.idle = pyo.Var(bounds=(2, 3))
    m.weight = pyo.Constraint(expr=sum(w * m.take[i] for i, w in enumerate([5, 7, 4, 3])) <= 14)
    m.worth = pyo.Objective(
        expr=sum(v * m.take[i] for i, v in enumerate([8, 11, 6, 4])), sense=pyo.maximize
    )
    assert_optimal(solve(m), 21)
    assert m.idle.value == 2


def test_second_solve_sees_changes():
    m = plane()
    m.radius = pyo.Param(initialize=2, mutable=True)
    m.slope = pyo.Param(initialize=6, mutable=True)
    m.law = ImplicitLipschitzConstraint(
        variables=[m.x, m.y, m.radius],
        function=lambda x, y, r: x * x + y * y - r * r,
        lipschitz=[m.slope, m.slope, 4],
    )
    solver = pyo.SolverFactory("lipschitz_decomp")
    assert_optimal(solver.solve(m), CIRCLE_OPTIMUM)
    m.radius = 1
    assert_optimal(solver.solve(m), -math.sqrt(2))
    m.x.setlb(0)
    assert_optimal(solver.solve(m), -1)
    m.slope = 1
    with pytest.raises(ValueError, match="too small"):
        solver.solve(m)


def test_infeasible_leaves_the_model_alone():
    m = circle()
    m.far = pyo.Constraint(expr=m.x + m.y >= 2.9)
    m.x.value = 0.25
    before, after = io.StringIO(), io.StringIO()
    m.pprint(before)
    assert status(solve(m)) == "infeasible"
    m.pprint(after)
    assert before.getvalue() == after.getvalue()


@pytest.mark.parametrize(("least_sum", "expected"), [(0, "unbounded"), (2.9, "infeasible")])
def test_unbounded_only_if_feasible(least_sum, expected):
    m = circle()
    m.free = pyo.Var(domain=pyo.Integers)
    m.row = pyo.Constraint(expr=m.x + m.y >= least_sum)
    m.cost.set_value(m.x + m.free)
    assert status(solve(m)) == expected
    assert m.x.value is None


def test_bounds_implied_only_by_an_lp():
    m = circle(lipschitz=13)
    m.x.bounds = m.y.bounds = (None, None)
    m.rows = pyo.ConstraintList()
    for a in (1, -1):
        m.rows.add((-3, m.x + a * m.y, 3))
    assert_optimal(solve(m), CIRCLE_OPTIMUM)


def test_options_arrive_every_way():
    def limited(solver, **options):
        return status(solver.solve(circle(), **options)) == "maxIterations"

    factory = pyo.SolverFactory
    assert limited(factory("lipschitz_decomp"), iteration_limit=0)
    assert limited(factory("lipschitz_decomp"), options={"iteration_limit": 0})
    assert limited(factory("lipschitz_decomp", iteration_limit=0))
    assert limited(factory("lipschitz_decomp", options={"iteration_limit": 0}))
    solver = factory("lipschitz_decomp")
    solver.options["iteration_limit"] = 0
    assert not limited(solver, iteration_limit=100)
    assert limited(solver)
    assert status(solve(circle(), timelimit=0)) == "maxTimeLimit"


@pytest.mark.parametrize(
    "attempt",
    [
        lambda: solve(circle(), tolerence=1),
        lambda: solve(circle(), options={"tolerence": 1}),
        lambda: pyo.SolverFactory("lipschitz_decomp", tolerence=1).solve(circle()),
        lambda: CurrentFactory("lipschitz_decomp", tolerence=1),
        lambda: setattr(CurrentFactory("lipschitz_decomp").config, "tolerence", 1),
    ],
)
def test_misspelt_option(attempt):
    with pytest.raises(ValueError, match="Did you mean 'tolerance'"):
        attempt()


@pytest.mark.parametrize(
    "option", [{"tolerance": 0}, {"strategy": "fast"}, {"workers": 1.5}, {"rel_gap": math.nan}]
)
def test_invalid_option(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        solve(circle(), **option)


def test_current_interface():
    solver, m = CurrentFactory("lipschitz_decomp"), circle()
    solver.config.rel_gap = 1e-5
    results = solver.solve(m, load_solutions=False)
    assert results.termination_condition == TerminationCondition.convergenceCriteriaSatisfied
    assert CIRCLE_OPTIMUM - 1e-4 <= results.objective_bound <= CIRCLE_OPTIMUM
    assert m.x.value is None
    results.solution_loader.load_vars()
    assert m.cost() == results.incumbent_objective == results.objective
    assert results.history
    with pytest.raises(NoOptimalSolutionError):
        solver.solve(circle(), time_limit=0)
    stopped = solver.solve(circle(), time_limit=0, raise_exception_on_nonoptimal_result=False)
    assert stopped.termination_condition == TerminationCondition.maxTimeLimit


def test_solution_loaded_later():
    m = ring_with_switch()
    results = solve(m, load_solutions=False)
    assert m.x.value is None
    m.solutions.load_from(results)
    assert m.cost() == pytest.approx(1.9, abs=2e-3)


def test_history_is_repeatable_and_counts_evaluations():
    function = Recorder()
    first, second = (solve(m, rel_gap=1e-5) for m in (circle(function=function), circle()))
    untimed = [
        [{**r, "seconds": 0, "master_seconds": 0} for r in run.records()] for run in (first, second)
    ]
    assert json.dumps(untimed[0], allow_nan=False) == json.dumps(untimed[1])
    assert first.evaluations == first.constraints["law"].evaluations == len(function.points)
    assert len(set(function.points)) == len(function.points)
    bounds = [record.lower_bound for record in first.history]
    assert bounds == sorted(bounds)


def test_table_logfile_and_summary(capsys, tmp_path):
    results = solve(circle(), tee=True, logfile=tmp_path / "log")
    printed = capsys.readouterr().out
    assert printed == (tmp_path / "log").read_text()
    assert "lower bound" in printed
    assert str(results) in printed
    assert str(results).startswith("status     optimal")


def test_own_tolerance_and_relative_tolerance():
    def nearly(**keywords):
        m = circle(function=lambda x, y: x * x + y * y + 0.01, **keywords)
        m.x.fix(0)
        m.y.fix(0)
        return m

    assert status(solve(nearly())) == "infeasible"
    assert status(solve(nearly(tolerance=0.02))) == "optimal"
    assert status(solve(nearly(scale=100), rel_tolerance=1e-3)) == "optimal"
    assert status(solve(nearly(scale=lambda x, y: 1 + x), rel_tolerance=1e-3)) == "infeasible"
    assert status(solve(nearly(scale=lambda x, y: 100 + x), rel_tolerance=1e-3)) == "optimal"


def assert_stopped_with_a_point(m, results, expected):
    assert status(results) == expected
    assert m.law.residual() <= 1e-4
    assert results.problem.lower_bound <= CIRCLE_OPTIMUM <= results.problem.upper_bound + 1e-4
    assert results.problem.upper_bound == m.cost()


@pytest.mark.parametrize(
    ("limit", "expected"),
    [
        ({"iteration_limit": 1}, "maxIterations"),
        ({"time_limit": 1.5}, "maxTimeLimit"),
        ({"max_evaluations": 300}, "maxEvaluations"),
        ({"callback": lambda record: record.iteration == 2}, "userInterrupt"),
    ],
)
def test_limits_return_point_and_bound(limit, expected):
    m = circle(lipschitz=1e6)
    assert_stopped_with_a_point(m, solve(m, **limit), expected)


@pytest.fixture
def interruptible():
    """Background jobs start with Ctrl-C ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def with_a_hard_milp():
    """A market-split problem, which takes MILP solvers hours."""
    m, random = circle(), np.random.default_rng(0)
    m.take = pyo.Var(range(50), domain=pyo.Binary)
    m.miss = pyo.Var(range(6), bounds=(0, None))
    m.rows = pyo.ConstraintList()
    for miss, sizes in zip(m.miss.values(), random.integers(0, 100, (6, 50)).tolist()):
        m.rows.add(sum(s * m.take[j] for j, s in enumerate(sizes)) + miss == sum(sizes) // 2)
    m.cost.set_value(m.x + m.y + sum(m.miss.values()))
    return m


@pytest.mark.parametrize("subsolver", ["highs", "gurobi"])
def test_time_limit_inside_a_master(subsolver):
    assert status(solve(with_a_hard_milp(), subsolver=subsolver, time_limit=3)) == "maxTimeLimit"


@pytest.mark.parametrize("subsolver", ["highs", "gurobi", "appsi_highs", "scip_direct"])
def test_ctrl_c_inside_a_master(interruptible, subsolver):
    if subsolver == "scip_direct" and not pyo.SolverFactory(subsolver).available(False):
        pytest.skip("this Pyomo has no scip_direct")
    # From another process, since some solvers let no other thread run.
    with subprocess.Popen(["sh", "-c", f"sleep 2; kill -INT {os.getpid()}"]):
        results = solve(with_a_hard_milp(), subsolver=subsolver, time_limit=30)
    assert status(results) == "userInterrupt"


def test_ctrl_c(interruptible):
    def interrupted(x, y):
        if len(function.points) == 5000:
            os.kill(os.getpid(), signal.SIGINT)
        return on_circle(x, y)

    function = Recorder(interrupted)
    m = circle(function=function, lipschitz=1e6)
    assert_stopped_with_a_point(m, solve(m), "userInterrupt")


@pytest.mark.parametrize(("cover", "vectorized"), [(Lattice, True), (BoxTiling, False)])
def test_cell_cap_bounds_the_live_cells(cover, vectorized):
    def most_cells(**options):
        counts, examine = [], cover.examine

        def counted(self, target):
            counts.append(len(self.goal))
            return examine(self, target)

        with mock.patch.object(cover, "examine", counted):
            m = circle(vectorized=vectorized, lipschitz=40)
            assert_optimal(solve(m, **options), CIRCLE_OPTIMUM)
        return max(counts)

    assert most_cells(max_cells=300) <= 300 < most_cells()


def test_many_arguments_warn_and_still_give_a_point(caplog):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(12), bounds=(-1, 1))
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    m.ball = ImplicitLipschitzConstraint(
        variables=m.x,
        function=lambda *x: sum(v * v for v in x) - 3,
        lipschitz=[2] * 12,
        vectorized=True,
    )
    results = solve(m, iteration_limit=2)
    assert "'ball' has 12 free arguments" in caplog.text
    assert results.objective == pytest.approx(-6, rel=1e-2)
    assert results.problem.lower_bound <= -6


def test_starting_point_is_verified():
    m = circle()
    m.x.value, m.y.value = 0, -2
    assert solve(m, iteration_limit=0).objective <= -2
    m.x.value, m.y.value = -3, -3
    assert solve(m, iteration_limit=0).objective is None
    assert m.x.value == -3


def test_diagnosis():
    m = plane()
    centres = {"left": -1.5, "wide": 0, "right": 1.5, "wider": 0.1}
    m.near = ImplicitLipschitzConstraint(
        list(centres),
        rule=lambda m, name: {
            "function": lambda x, y: math.hypot(x - centres[name], y) - (4 if "wide" in name else 1)
        },
        variables=[m.x, m.y],
        lipschitz=[1, 1],
        sense="<=",
    )
    assert solve(m).conflict is None
    assert solve(m, diagnose=True).conflict == ["near[left]", "near[right]"]
    m.row = pyo.Constraint(expr=m.x >= 4)
    assert solve(m, diagnose=True).conflict == []


def test_pyomo_solve_command(tmp_path):
    (tmp_path / "model.py").write_text("from tests.conftest import circle\nmodel = circle()\n")
    command = [
        sys.executable,
        "-c",
        "from pyomo.scripting.pyomo_main import main_console_script as m; m()",
    ]
    arguments = [
        "solve",
        "model.py",
        "--solver=lipschitz_decomp",
        "--solver-options=rel_gap=1e-4",
        "--json",
    ]
    done = subprocess.run(
        command + arguments,
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    assert (tmp_path / "results.json").exists(), done.stdout + done.stderr
    solution = json.loads((tmp_path / "results.json").read_text())["Solution"][1]
    assert solution["Objective"]["cost"]["Value"] == pytest.approx(CIRCLE_OPTIMUM, rel=1e-4)


def test_import_loads_no_optional_dependency():
    code = (
        "import sys, pyomo.environ; before = set(sys.modules); import pyomo_lipschitz.gas.command;"
        "optional = {'gurobipy', 'matplotlib', 'dask', 'distributed', 'loky', 'pyscipopt'};"
        "print(optional & (set(sys.modules) - before))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True) == "set()\n"
