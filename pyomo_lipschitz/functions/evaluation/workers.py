"""Evaluate batches side by side, on our own processes or on the user's executor.

Workers only make the calls, and need nothing but the function itself: importing Pyomo there would
take longer than many runs. What they send back is checked here.
"""

from __future__ import annotations

import copy
import math
import pickle
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...errors import EvaluationError, ModelError
from ...outcome import Clock
from ..implicit import Function
from .calling import Answer, Point, answer_list, passed
from .variable_watch import VariableWatch, reading_error

# For each call: what it returned, and what it raised.
Replies = list[tuple[Any, Exception | None]]

# A batch goes out in at most about this many tasks: small ones lose little when a run is killed.
MOST_TASKS = 256
# What an executor of unknown size is taken to run at a time.
USUAL_WIDTH = 4


class _Task:
    """Makes a list of calls. It pickles as a closure, so that any executor can send it."""

    def __init__(self, function: Function, watch: VariableWatch) -> None:
        self._function, self._watch, call = function, watch, function.call

        def make_calls(calls: Sequence[Sequence[Any]]) -> Replies:
            replies: Replies = []
            for arguments in calls:
                try:
                    # A simulator may write its next answer into the same object.
                    replies.append((copy.deepcopy(call(*arguments)), None))
                except Exception as error:
                    try:
                        replies.append((None, pickle.loads(pickle.dumps(error))))
                    except Exception:
                        replies.append((None, RuntimeError(repr(error))))
            return replies

        self._make_calls = make_calls

    def __call__(self, calls: Sequence[Sequence[Any]]) -> Replies:
        return _watched(self._make_calls, self._watch, self._function.name, calls)

    @cached_property
    def _pickled(self) -> bytes:
        import cloudpickle

        plain = bytes(cloudpickle.dumps(self._make_calls))
        if self._watch.for_pickle(plain) is not self._watch:
            return plain
        watched = partial(_watched, self._make_calls, self._watch, self._function.name)
        return bytes(cloudpickle.dumps(watched))

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self._pickled,)


def _watched(
    make_calls: Callable[..., Replies], watch: VariableWatch, name: str, calls: Sequence[Any]
) -> Replies:
    try:
        with watch:
            return make_calls(calls)
    finally:
        if variable := watch.take_reading():
            raise reading_error(name, variable)


def _checked(
    function: Function, points: Sequence[Point], replies: Replies, ask: Callable[..., Replies]
) -> list[Answer]:
    """If a call on arrays has raised, further calls show which points are at fault."""
    remaining = iter(replies)

    def replay(*arguments: Any) -> Any:
        returned, error = next(remaining, None) or ask([arguments])[0]
        if error is not None:
            raise error
        return returned

    # Its signature tells whether a TypeError came from the function's shape.
    replay.__wrapped__ = function.call  # type: ignore[attr-defined]
    return answer_list(replace(function, call=replay), points)


class Workers:
    def __init__(self, count: int, executor: Any, clock: Clock, watch: VariableWatch) -> None:
        self._clock, self._watch = clock, watch
        self._count = count
        # How many calls can run at a time, as far as the executor tells.
        self.width = count if count > 1 else getattr(executor, "_max_workers", USUAL_WIDTH)
        self._is_ours = executor is None
        if self._is_ours:
            from loky import ProcessPoolExecutor

            executor = ProcessPoolExecutor(max_workers=count)
        self._executor = executor
        self._tasks: dict[int, _Task] = {}
        # By task: the label that it was started with, its function and its points.
        self._pending: dict[Future[Replies], tuple[Any, Function, Sequence[Point]]] = {}

    def close(self) -> None:
        if self._is_ours:
            self._executor.shutdown(kill_workers=not all(task.done() for task in self._pending))
        else:
            for task in self._pending:
                task.cancel()

    def start(self, label: Any, function: Function, points: Sequence[Point], total: int) -> None:
        """`total` counts the points of the whole batch."""
        size = math.ceil(total / (max(self._count, 8) if function.vectorized else MOST_TASKS))
        for start in range(0, len(points), size):
            chunk = points[start : start + size]
            calls = [np.array(chunk, dtype=float).T] if function.vectorized else chunk
            task = self._submit(function, [passed(function, call) for call in calls])
            self._pending[task] = label, function, chunk

    def arrivals(self, waits: bool) -> Iterator[tuple[Any, Sequence[Point], list[Answer]]]:
        """What has ended, each with its label and its points."""
        # A short wait lets Ctrl-C and the time limit through.
        seconds = min(self._clock.check(), 0.2) if waits else 0.0
        for task in wait(self._pending, seconds, FIRST_COMPLETED).done:
            label, function, chunk = self._pending.pop(task)
            ask = partial(self._ask, function)
            yield label, chunk, _checked(function, chunk, _replies(function, task), ask)

    def _ask(self, function: Function, calls: Sequence[Any]) -> Replies:
        return _replies(function, self._submit(function, calls))

    def _submit(self, function: Function, calls: Sequence[Any]) -> Any:
        if id(function.call) not in self._tasks:
            self._tasks[id(function.call)] = _Task(function, self._watch)
        try:
            return self._executor.submit(self._tasks[id(function.call)], calls)
        except Exception as error:
            raise _failure(function, error) from error


def _replies(function: Function, task: Future[Replies]) -> Replies:
    try:
        return task.result()
    except ModelError:
        raise
    except Exception as error:
        raise _failure(function, error) from error


def _failure(function: Function, error: Exception) -> EvaluationError:
    what = "A worker died on" if isinstance(error, BrokenExecutor) else "Workers cannot run"
    return EvaluationError(
        f"{what} the function of '{function.name}': {error!r}. Check that it can be pickled "
        "and does not end its process, or leave out workers= and executor=."
    )
