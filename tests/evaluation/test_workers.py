import os
import signal
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import pytest

from pyomo_lipschitz import EvaluationError

from ..conftest import CIRCLE_OPTIMUM, assert_optimal, circle, solve


def closure_model():
    radius = 2
    return circle(function=lambda x, y: x * x + y * y - radius**2, curvature=[2, 2])


def essentials(results):
    return results.objective, results.problem.lower_bound, results.evaluations, len(results.history)


def test_results_do_not_depend_on_workers():
    assert essentials(solve(closure_model(), workers=3)) == essentials(solve(closure_model()))


@pytest.mark.parametrize(
    "make", [lambda: ThreadPoolExecutor(2), lambda: ProcessPoolExecutor(2, get_context("spawn"))]
)
def test_executor_is_used_and_left_running(make):
    with make() as executor:
        assert essentials(solve(closure_model(), executor=executor)) == essentials(
            solve(closure_model())
        )
        assert executor.submit(abs, -1).result() == 1


def test_errors_come_back_from_workers():
    with pytest.raises(EvaluationError, match="'law' raised ZeroDivisionError"):
        solve(circle(function=lambda x, y: 1 / 0), workers=2)
    with pytest.raises(EvaluationError, match="A worker died on the function of 'law'"):
        solve(circle(function=lambda x, y: os._exit(1)), workers=2)


def test_dask_cluster_that_loses_a_worker(tmp_path):
    distributed = pytest.importorskip("distributed")
    calls, victim = tmp_path / "calls", tmp_path / "victim"

    def function(x, y):
        with calls.open("a") as file:
            file.write(".")
        if calls.stat().st_size > 30:
            try:
                victim.touch(exist_ok=False)
                os.kill(os.getpid(), signal.SIGKILL)
            except FileExistsError:
                pass
        return x * x + y * y - 4

    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, distributed.Client(cluster) as client:
        results = solve(
            circle(function=function, curvature=[2, 2]), executor=client.get_executor(pure=False)
        )
    assert victim.exists()
    assert_optimal(results, CIRCLE_OPTIMUM)
    assert essentials(results) == essentials(solve(closure_model()))
