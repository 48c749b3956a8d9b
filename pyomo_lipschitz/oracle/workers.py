"""Evaluate batches side by side, on our own processes or on the user's executor."""

from __future__ import annotations

import math
import pickle
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ProcessPoolExecutor, wait
from typing import Any

from ..errors import EvaluationError, LipschitzError
from ..outcome import Clock
from ..problem import Function
from .calling import Answer, Point, answer_list

Job = tuple[Function, Sequence[Point]]

# A batch goes out in at most about this many tasks: small ones lose little when a run is killed.
MOST_TASKS = 256


def _run_pickled(function: bytes, points: Sequence[Point]) -> list[Answer]:
    return answer_list(pickle.loads(function), points)


class Workers:
    def __init__(self, count: int, executor: Any, clock: Clock) -> None:
        self._clock = clock
        self._count = count
        self._is_ours = executor is None
        if self._is_ours:
            from loky import ProcessPoolExecutor as LokyExecutor

            executor = LokyExecutor(max_workers=count)
        self._executor = executor

    def close(self) -> None:
        if self._is_ours:
            self._executor.shutdown(wait=True, kill_workers=True)

    def run(self, jobs: Sequence[Job]) -> Iterator[tuple[int, Sequence[Point], list[Answer]]]:
        """Each job's number with some of its points and their answers, as they arrive."""
        total = sum(len(points) for _, points in jobs)
        tasks: dict[Future[list[Answer]], tuple[int, Sequence[Point]]] = {}
        try:
            for number, (function, points) in enumerate(jobs):
                size = math.ceil(
                    total / (max(self._count, 8) if function.vectorized else MOST_TASKS)
                )
                for start in range(0, len(points), size):
                    chunk = points[start : start + size]
                    tasks[self._submit(function, chunk)] = number, chunk
            while tasks:
                # A short wait lets Ctrl-C and the time limit through.
                done, _ = wait(tasks, min(self._clock.check(), 0.2), FIRST_COMPLETED)
                for task in done:
                    number, chunk = tasks.pop(task)
                    yield number, chunk, self._result(task, jobs[number][0])
        finally:
            for task in tasks:
                task.cancel()

    def _submit(self, function: Function, points: Sequence[Point]) -> Any:
        try:
            if isinstance(self._executor, ProcessPoolExecutor):
                # The standard pool cannot send lambdas and closures by itself.
                from loky.backend.reduction import dumps

                return self._executor.submit(_run_pickled, bytes(dumps(function)), points)
            return self._executor.submit(answer_list, function, points)
        except Exception as error:
            raise self._failure(function, error) from error

    def _result(self, task: Future[list[Answer]], function: Function) -> list[Answer]:
        try:
            return task.result()
        except LipschitzError:
            raise
        except Exception as error:
            raise self._failure(function, error) from error

    @staticmethod
    def _failure(function: Function, error: Exception) -> EvaluationError:
        what = "A worker died on" if isinstance(error, BrokenExecutor) else "Workers cannot run"
        return EvaluationError(
            f"{what} the function of '{function.name}': {error!r}. Check that it can be pickled "
            "and does not end its process, or leave out workers= and executor=."
        )
