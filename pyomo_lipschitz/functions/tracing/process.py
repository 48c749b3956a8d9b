"""Trace in a process of its own, so that nothing of the user's is changed or sees a tracing number.

On Linux it is a fork, which takes milliseconds. Elsewhere it is a new interpreter.
"""

from __future__ import annotations

import gc
import logging
import os
import pickle
import signal
import subprocess
import sys
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from multiprocessing.connection import wait

import cloudpickle
import numpy as np

from ...errors import EvaluationError
from ...outcome import Clock
from ...rows import Array
from ...tolerances import SMALLEST_BOUND
from ..evaluation.calling import answer_list, pick
from ..evaluation.variable_watch import VariableWatch
from ..graph.graph import Graph
from .paths import Request, Tracer

CAN_FORK = sys.platform == "linux"
# The seconds that all traces may take, and so many more for each.
SECONDS, SECONDS_EACH = 20.0, 0.2
# The real function is sampled at so many points, of which some are repeated, and at up to so many
# thresholds an argument.
SAMPLES, REPEATED, MOST_EDGES = 40, 4, 100

Job = tuple[Sequence[Request], VariableWatch]


@dataclass
class Trace:
    # Or why there is none.
    graph: Graph | str
    # The real function at some points, by output.
    points: Array
    values: Array
    # The name of a free variable of the model that the function has read.
    read_variable: str | None = None


def trace_all(requests: Sequence[Request], clock: Clock, watch: VariableWatch) -> list[Trace] | str:
    """Or why the process gave no answer."""
    seconds = min(SECONDS + SECONDS_EACH * len(requests), clock.check() + 0.01)
    try:
        answer = (_by_fork if CAN_FORK else _by_interpreter)((requests, watch), seconds)
    except subprocess.TimeoutExpired:
        clock.check()
        return f"the trace takes more than {seconds:.0f} seconds"
    except (pickle.PicklingError, TypeError) as error:
        return f"it cannot be sent to another process ({error})"
    return pickle.loads(answer) if answer else "the process that traced it ended without an answer"


def _by_fork(job: Job, seconds: float) -> bytes:
    reading, writing = os.pipe()
    with warnings.catch_warnings():
        # The child starts no work in other threads, and one that hangs is ended.
        warnings.simplefilter("ignore", DeprecationWarning)
        child = os.fork()
    if child == 0:
        try:
            _answer(job, writing)
        finally:
            os._exit(0)
    os.close(writing)
    try:
        with open(reading, "rb") as pipe:
            if not wait([reading], seconds):
                raise subprocess.TimeoutExpired("trace", seconds)
            return pipe.read()
    finally:
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)


def _by_interpreter(job: Job, seconds: float) -> bytes:
    start = "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    command = [sys.executable, "-c", f"{start}import {__name__} as own; own.serve()"]
    requests, watch = job
    own = watch.for_pickle(cloudpickle.dumps(requests))
    message = pickle.dumps(sys.path) + cloudpickle.dumps((requests, own))
    return subprocess.run(command, input=message, capture_output=True, timeout=seconds).stdout


def serve() -> None:
    writing = os.dup(1)
    os.dup2(2, 1)
    _answer(pickle.load(sys.stdin.buffer), writing)


def _answer(job: Job, writing: int) -> None:
    sys.stdout = sys.stderr = open(os.devnull, "w")  # noqa: SIM115
    logging.disable()
    # A collection would touch, and so copy, all of the parent's memory.
    gc.freeze()
    warnings.showwarning = lambda *_, **__: None
    requests, watch = job
    # These are taken before anything is swapped.
    with watch:
        samples = [(_sampled(own, _scattered(own)), watch.take_reading()) for own in requests]
    tracer, traces = Tracer(), []
    for request, (first, read) in zip(requests, samples):
        with watch:
            trace = _checked(request, tracer.trace(request), *first)
        traces.append(replace(trace, read_variable=watch.take_reading() or read))
    with open(writing, "wb") as pipe:
        pickle.dump(traces, pipe)


def _checked(request: Request, graph: Graph | str, points: Array, values: Array) -> Trace:
    """With more samples where the graph branches, and a few of the first ones again."""
    if isinstance(graph, str):
        return Trace(graph, points, values)
    again = _sampled(request, points[:, :REPEATED])[1]
    if not np.array_equal(again, values[:, :REPEATED], equal_nan=True):
        graph = "it gives another value for the same arguments, so it is not repeatable"
        return Trace(graph, points, values)
    edges, at_edges = _sampled(request, _at_edges(request, graph))
    return Trace(graph, np.hstack([points, edges]), np.hstack([values, at_edges]))


def _scattered(request: Request, count: int = SAMPLES) -> Array:
    """A quarter of the coordinates are at a bound."""
    random, lower, upper = np.random.default_rng(0), request.lower[:, None], request.upper[:, None]
    shares = random.uniform(-1 / 6, 7 / 6, (len(lower), count))
    points = np.clip(lower + (upper - lower) * shares, lower, upper)
    for axis, choices in request.fixed.items():
        points[axis] = random.choice(choices, count)
    return points


def _at_edges(request: Request, graph: Graph) -> Array:
    """Each has one argument at 0, at a threshold or a knot, or just beside one."""
    parts = [np.empty((len(request.lower), 0))]
    for axis in (k for k in range(len(request.lower)) if k not in request.fixed):
        places = np.append(graph.kinks.get(axis, []), 0.0)
        places = places[:: len(places) // MOST_EDGES + 1]
        beside = (np.nextafter(places, -np.inf), np.nextafter(places, np.inf))
        if request.integer[axis]:
            beside = np.floor(places), np.ceil(places)
        places = np.unique([places, *beside])
        # Beside 0, they would only test how the code underflows.
        places = places[(places == 0) | (np.abs(places) > SMALLEST_BOUND)]
        places = places[(request.lower[axis] <= places) & (places <= request.upper[axis])]
        parts.append(_scattered(request, len(places)))
        parts[-1][axis] = places
    return np.hstack(parts)


def _sampled(request: Request, points: Array) -> tuple[Array, Array]:
    """The points, with whole numbers where they belong, and the real function there by output."""
    points = np.where(request.integer[:, None], np.rint(points), points) + 0.0
    rows = [
        tuple(int(x) if whole else x for x, whole in zip(row, request.integer))
        for row in points.T.tolist()
    ]
    try:
        answers = answer_list(request.function, rows) if rows else []
        functions = (replace(request.function, output=key) for key in request.outputs)
        return points, np.array([[pick(own, answer) for answer in answers] for own in functions])
    except EvaluationError:
        # The trace, or the solver's own first evaluation, will say what is wrong.
        return points[:, :0], np.empty((len(request.outputs), 0))
