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

from ..errors import EvaluationError
from ..evaluation.calling import answer_list, pick
from ..graph.graph import Graph
from ..outcome import Clock
from ..rows import Array
from .paths import Request, Tracer

CAN_FORK = sys.platform == "linux"
# The seconds that all traces may take, and so many more for each.
SECONDS, SECONDS_EACH = 20.0, 0.2
SAMPLES = 40


@dataclass
class Trace:
    # Or why there is none.
    graph: Graph | str
    # The real function at some points, by output.
    points: Array
    values: Array


def trace_all(requests: Sequence[Request], clock: Clock) -> list[Trace] | str:
    """Or why the process gave no answer."""
    seconds = min(SECONDS + SECONDS_EACH * len(requests), clock.check() + 0.01)
    try:
        answer = (_by_fork if CAN_FORK else _by_interpreter)(requests, seconds)
    except subprocess.TimeoutExpired:
        clock.check()
        return f"the trace takes more than {seconds:.0f} seconds"
    except (pickle.PicklingError, TypeError) as error:
        return f"it cannot be sent to another process ({error})"
    return pickle.loads(answer) if answer else "the process that traced it ended without an answer"


def _by_fork(requests: Sequence[Request], seconds: float) -> bytes:
    reading, writing = os.pipe()
    with warnings.catch_warnings():
        # The child starts no work in other threads, and one that hangs is ended.
        warnings.simplefilter("ignore", DeprecationWarning)
        child = os.fork()
    if child == 0:
        try:
            _answer(requests, writing)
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


def _by_interpreter(requests: Sequence[Request], seconds: float) -> bytes:
    start = "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    command = [sys.executable, "-c", f"{start}import {__name__} as own; own.serve()"]
    message = pickle.dumps(sys.path) + cloudpickle.dumps(requests)
    return subprocess.run(command, input=message, capture_output=True, timeout=seconds).stdout


def serve() -> None:
    writing = os.dup(1)
    os.dup2(2, 1)
    _answer(pickle.load(sys.stdin.buffer), writing)


def _answer(requests: Sequence[Request], writing: int) -> None:
    sys.stdout = sys.stderr = open(os.devnull, "w")  # noqa: SIM115
    logging.disable()
    # A collection would touch, and so copy, all of the parent's memory.
    gc.freeze()
    warnings.showwarning = lambda *_, **__: None
    samples = [_samples(request) for request in requests]
    tracer = Tracer()
    traces = [Trace(tracer.trace(request), *own) for request, own in zip(requests, samples)]
    with open(writing, "wb") as pipe:
        pickle.dump(traces, pipe)


def _samples(request: Request) -> tuple[Array, Array]:
    """Taken before anything is swapped. A quarter of the coordinates are at a bound."""
    random, lower, upper = np.random.default_rng(0), request.lower[:, None], request.upper[:, None]
    points = np.clip(
        lower + (upper - lower) * random.uniform(-1 / 6, 7 / 6, (len(lower), SAMPLES)), lower, upper
    )
    points = np.where(request.integer[:, None], np.rint(points), points)
    for axis, choices in request.fixed.items():
        points[axis] = random.choice(choices, SAMPLES)
    rows = [
        tuple(int(x) if whole else x for x, whole in zip(row, request.integer))
        for row in points.T.tolist()
    ]
    try:
        answers = answer_list(request.function, rows)
        functions = (replace(request.function, output=key) for key in request.outputs)
        return points, np.array([[pick(own, answer) for answer in answers] for own in functions])
    except EvaluationError:
        # The trace, or the solver's own first evaluation, will say what is wrong.
        return points[:, :0], np.empty((len(request.outputs), 0))
