"""A search whose workers each get a new point as soon as they are free. The clock is a fake one."""

import heapq
from concurrent.futures import Future
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_lipschitz import LipschitzFunction
from pyomo_lipschitz.functions.evaluation import workers

from ..conftest import Recorder, solve, status

WIDTH = 8


class Cluster:
    """Its run times are log-normal. Time passes only while the solver waits."""

    _max_workers = WIDTH

    def __init__(self):
        self.now, self.busy, self._random = 0.0, 0.0, np.random.default_rng(0)
        self._free_at, self._running, self.interrupts_at = [0.0] * WIDTH, {}, np.inf

    def submit(self, task, *arguments):
        seconds, future = self._random.lognormal(np.log(0.6), 1), Future()
        end = max(heapq.heappop(self._free_at), self.now) + seconds
        heapq.heappush(self._free_at, end)
        self._running[future], self.busy = (end, task(*arguments)), self.busy + seconds
        return future

    def wait(self, futures, seconds, _):
        if seconds:
            self.now = max(self.now, min(self._running[future][0] for future in futures))
            if self.now > self.interrupts_at:
                raise KeyboardInterrupt
        done = [future for future in futures if self._running[future][0] <= self.now]
        for future in done:
            future.set_result(self._running[future][1])
        return SimpleNamespace(done=done)


@pytest.fixture
def cluster(monkeypatch):
    monkeypatch.setattr(workers, "wait", (own := Cluster()).wait)
    return own


def bowl(*x):
    return 1 + sum((k + 1) * (own - 0.3) ** 2 for k, own in enumerate(x))


def model(function=bowl, **keywords):
    m = pyo.ConcreteModel()
    m.x, m.f = pyo.Var(range(3), bounds=(-2, 2)), LipschitzFunction(function, **keywords)
    m.cost = pyo.Objective(expr=m.f(m.x))
    return m


@pytest.mark.parametrize(("asynchronous", "least", "most"), [(True, 0.8, 1), (False, 0, 0.5)])
def test_workers_stay_busy_within_the_budget(cluster, asynchronous, least, most):
    function = Recorder(bowl)
    results = solve(
        model(function), executor=cluster, asynchronous=asynchronous, max_evaluations=200
    )
    assert least <= cluster.busy / (WIDTH * cluster.now) <= most
    assert results.evaluations == len(function.points) == len(set(function.points)) == 200
    assert results.objective == pytest.approx(1, abs=1e-3)


def test_failures_nested_calls_and_the_store(cluster, tmp_path):
    def build():
        m = model(lambda *x: bowl(*x) if x[0] < 1 else None, may_fail=True)
        m.g = LipschitzFunction(np.log)
        m.cost.expr = m.g(m.cost.expr)
        return m

    options = {"executor": cluster, "asynchronous": True, "store": tmp_path / "run.db"}
    results = solve(build(), max_evaluations=200, **options)
    assert results.evaluations <= 200 and results.objective < 0.05
    assert solve(build(), max_evaluations=12, **options).objective <= results.objective + 1e-9


def test_ctrl_c_keeps_the_best_point(cluster):
    cluster.interrupts_at = 8.0
    results = solve(model(), executor=cluster, asynchronous=True)
    assert status(results) == "userInterrupt" and results.objective < 2


def test_dask():
    distributed = pytest.importorskip("dask.distributed")
    with distributed.Client(
        processes=False, n_workers=1, threads_per_worker=4, dashboard_address=None
    ) as client:
        executor = client.get_executor(pure=False)
        results = solve(model(), executor=executor, asynchronous=True, max_evaluations=60)
    assert results.evaluations == 60 and results.objective < 1.05
