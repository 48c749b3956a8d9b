"""The time limit, on a clock that only the test moves."""

import time

import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

from benchmarks.reading import sum_of_calls
from pyomo_lipschitz.modeling import black_boxes

from ..conftest import circle, on_circle, solve, status


@pytest.fixture
def now(monkeypatch):
    seconds = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: seconds[0])
    return seconds


@pytest.mark.parametrize("fast_calls", [0, 150, 700])
@pytest.mark.parametrize("lipschitz", [12, None])
def test_no_call_starts_after_the_limit(now, fast_calls, lipschitz):
    starts = []

    def turns_slow(x, y):
        starts.append(now[0])
        now[0] += 30.0 * (len(starts) > (fast_calls if lipschitz else fast_calls / 20))
        return on_circle(x, y)

    results = solve(circle(function=turns_slow, lipschitz=lipschitz), time_limit=100, rel_gap=1e-6)
    assert status(results) == "maxTimeLimit"
    assert max(starts) == 90


def test_the_limit_holds_while_reading(now, monkeypatch):
    implicit = black_boxes.Implicit

    def slowly(*arguments, **keywords):
        now[0] += 1
        return implicit(*arguments, **keywords)

    monkeypatch.setattr(black_boxes, "Implicit", slowly)
    assert status(solve(sum_of_calls(3000), time_limit=10)) == "maxTimeLimit"
    assert now[0] < 500


def test_solution_loader():
    m = circle()
    loader = SolverFactory("lipschitz_decomp").solve(m, load_solutions=False).solution_loader
    assert loader.get_number_of_solutions() == len(loader.get_solution_ids()) == 1
    assert m.x.value is None
    loader.load_vars()
    assert m.x.value == loader.get_vars()[m.x] == pytest.approx(-(2**0.5), abs=0.1)
