import math
import signal
import sqlite3
import subprocess
import sys
import threading
import zlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from enum import Enum

import pyomo.environ as pyo
import pytest

from pyomo_lipschitz import LipschitzFunction, Simulation, StoreError

from ..conftest import (
    CIRCLE_OPTIMUM,
    ROOT,
    Recorder,
    assert_optimal,
    circle,
    on_circle,
    solve,
    status,
)

KILLED_RUN = """
import os, signal, sys, time
from tests.conftest import Recorder, circle, on_circle, solve

def slow(x, y):
    if len(function.points) > 50:
        os.kill(os.getpid(), signal.SIGKILL)
    time.sleep(0.003)
    return on_circle(x, y)

function = Recorder(slow)
solve(circle(function=function, curvature=[2, 2]), store=sys.argv[1])
"""


@pytest.fixture
def store(tmp_path):
    return tmp_path / "run.db"


def run(store, function=on_circle):
    return solve(circle(function=function, curvature=[2, 2]), store=store)


def test_killed_run_resumes(store):
    killed = subprocess.run([sys.executable, "-c", KILLED_RUN, store], cwd=ROOT)
    assert killed.returncode == -signal.SIGKILL
    resumed = run(store)
    assert_optimal(resumed, CIRCLE_OPTIMUM)
    assert resumed.evaluations == run(None).evaluations - 50 + 3
    assert run(store).evaluations == 3


def test_other_objective_pays_for_no_stored_point(store):
    first, second = Recorder(), Recorder()
    run(store, first)
    m = circle(function=second, curvature=[2, 2])
    m.cost.set_value(m.x - m.y)
    assert_optimal(solve(m, store=store), CIRCLE_OPTIMUM)
    assert len(set(first.points) & set(second.points)) == 3


def test_simulations_and_failures_are_stored(store):
    def model():
        simulation = Simulation(lambda x, y: None if x > 2.5 else {"a": 0.0, "b": on_circle(x, y)})
        return circle(function=simulation["b"], may_fail=True)

    assert solve(model(), store=store).constraints["law"].failures > 0
    assert solve(model(), store=store).evaluations == 3


def test_format_1_opens(store):
    row = "law", "[1.0, 1.0]", "5.0"
    with closing(sqlite3.connect(store)) as database, database:
        database.execute(f"PRAGMA application_id = {0x50794C69}")
        database.execute("PRAGMA user_version = 1")
        database.execute(
            "CREATE TABLE evaluations "
            "(function, point, answer, checksum, PRIMARY KEY (function, point))"
        )
        database.execute(
            "INSERT INTO evaluations VALUES (?, ?, ?, ?)",
            (*row, zlib.crc32("\n".join(row).encode())),
        )
    assert_optimal(solve(circle(function=lambda x, y: x + y + 3), store=store), -3)
    with pytest.raises(StoreError, match="it gave 5"):
        run(store)


def assert_refused(store, message, function=on_circle):
    before = store.read_bytes()
    with pytest.raises(StoreError, match=message):
        run(store, function)
    assert store.read_bytes() == before


def test_changed_function_is_refused(store):
    run(store)
    assert_refused(store, "'law' has changed", lambda x, y: on_circle(x, y) + 1e-6)


def test_foreign_files_are_refused(store):
    store.write_text("notes")
    assert_refused(store, "not a store")
    store.unlink()
    with closing(sqlite3.connect(store)) as database:
        database.execute("CREATE TABLE addresses (name)")
    assert_refused(store, "not a store")


def test_damaged_and_newer_stores_are_refused(store):
    run(store)
    intact = store.read_bytes()
    store.write_bytes(intact[: len(intact) // 2])
    assert_refused(store, "damaged")
    for change, message in (
        ("UPDATE evaluations SET answer = '1' WHERE rowid = 9", "damaged"),
        ("PRAGMA user_version = 2", "format 2"),
    ):
        store.write_bytes(intact)
        with closing(sqlite3.connect(store)) as database, database:
            database.execute(change)
        assert_refused(store, message)


def test_two_runs_create_one_store(tmp_path):
    together = threading.Barrier(2)

    def run(m):
        together.wait()
        return solve(m, store=tmp_path / "run.db")

    with ThreadPoolExecutor(2) as threads:
        for results in threads.map(run, [circle(curvature=2), circle(curvature=2)]):
            assert_optimal(results, CIRCLE_OPTIMUM)


def test_a_reader_is_not_blamed_on_permissions(tmp_path):
    path = tmp_path / "run.db"
    solve(circle(curvature=2), store=path)
    with closing(sqlite3.connect(path, isolation_level=None)) as reader:
        reader.execute("BEGIN")
        reader.execute("SELECT * FROM evaluations").fetchone()
        try:
            ending = status(solve(circle(), store=path, time_limit=0.5))
        except StoreError as error:
            ending = str(error)
    assert ending in ("optimal", "maxTimeLimit") or "lock" in ending


def test_unnamed_functions_have_their_own_keys(tmp_path):
    sin, cos = (LipschitzFunction(f, curvature=1) for f in (math.sin, math.cos))
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 6))
    m.cost = pyo.Objective(expr=sin(m.x) + cos(m.x))
    for _ in range(2):
        assert_optimal(solve(m, store=tmp_path / "run.db"), -math.sqrt(2))


def test_an_unused_output_may_have_any_key(tmp_path):
    simulation = Simulation(lambda x, y: {"ring": on_circle(x, y), Enum("Key", "other").other: 1})
    m = circle(function=simulation["ring"], curvature=2)
    assert_optimal(solve(m, store=tmp_path / "run.db"), CIRCLE_OPTIMUM)


def test_a_mended_function_is_not_held_to_its_failures(tmp_path):
    path = tmp_path / "run.db"
    broken = circle(
        function=lambda x, y: on_circle(x, y) if x > -1 else None, curvature=2, may_fail=True
    )
    assert status(solve(broken, store=path)) == "feasible"
    assert_optimal(solve(circle(curvature=2), store=path), CIRCLE_OPTIMUM)
