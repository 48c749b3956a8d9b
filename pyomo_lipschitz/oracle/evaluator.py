"""The one gate to users' functions: it remembers, counts, budgets, stores and distributes."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..errors import StoreError
from ..outcome import Clock, Status, Stop
from ..problem import Array, Function, Implicit
from ..settings import Settings
from .calling import Answer, Point, answer_list, call_on_arrays, pick, show
from .store import Store
from .workers import Workers

# Only fast functions get this far, and for them memory matters more than a repeated call.
MOST_REMEMBERED = 1_000_000
# Seconds a point above which a vectorized function is worth remembering too.
SLOW = 1e-3
RECHECKED = 3


@dataclass(eq=False)
class Source:
    """One Python callable, which may serve several constraints."""

    function: Function
    remembers: bool
    memory: dict[Point, Answer] = field(default_factory=dict)
    # How many points to evaluate between two looks at the clock and the store.
    portion: int = 1


@dataclass(eq=False)
class Account:
    """One constraint's use of a source."""

    source: Source
    function: Function
    integer: Array
    # The estimated constants. They live here because they outlast a restart of the search.
    estimate: Array
    evaluations: int = 0
    failures: int = 0


class Evaluator:
    def __init__(self, settings: Settings, clock: Clock) -> None:
        self.clock = clock
        self.total = 0
        self.accounts = 0
        self.budget = math.inf if settings.max_evaluations is None else settings.max_evaluations
        self._sources: dict[tuple[object, ...], Source] = {}
        self._remembered = 0
        self._store = Store(settings.store) if settings.store else None
        self._workers = None
        if settings.workers > 1 or settings.executor is not None:
            self._workers = Workers(settings.workers, settings.executor, clock)

    def close(self) -> None:
        # The search's objects refer to each other, so they may linger. Their bulk must not.
        self._forget()
        if self._workers:
            self._workers.close()
        if self._store:
            self._store.close()

    def open_account(self, implicit: Implicit, integer: Array) -> Account:
        self.accounts += 1
        function = implicit.function
        key = (id(function.call), function.vectorized, function.may_fail, function.output is None)
        remembers = (
            not function.vectorized
            or function.output is not None
            or implicit.knowledge.curvature is not None
            or self.budget < math.inf
            or bool(self._store or self._workers)
        )
        if key not in self._sources:
            self._sources[key] = Source(
                function, remembers, portion=32 if function.vectorized else 1
            )
        self._sources[key].remembers |= remembers
        return Account(self._sources[key], function, integer, np.zeros(len(integer)))

    def recall(self, account: Account, lower: Array, upper: Array, error: float) -> None:
        """Take over what the store holds, if the function still answers so within these bounds."""
        source = account.source
        if self._store is None or source.memory:
            return
        stored = self._store.read(source.function.name)
        inside = [
            point
            for point, answer in stored.items()
            if len(point) == len(lower)
            and not math.isnan(pick(account.function, answer))
            and np.all((lower <= point) & (point <= upper))
            and all(float(value).is_integer() for value in np.array(point)[account.integer])
        ]
        if not inside:
            # Nothing can vouch for the stored answers, so none is used.
            return
        chosen = list(dict.fromkeys(inside[k * (len(inside) - 1) // 2] for k in range(RECHECKED)))
        chosen = self._points(account, np.array(chosen).T)
        self._charge(account, len(chosen))
        for point, answer in zip(chosen, answer_list(source.function, chosen)):
            if not _agree(stored[point], answer, error):
                raise StoreError(
                    f"The function of '{account.function.name}' has changed since the store "
                    f"'{self._store.path}' was written: at {show(point)} it gave {stored[point]} "
                    f"and now gives {answer}. Name another file in store=, or delete this one."
                )
        source.memory = stored

    def evaluate(self, requests: Sequence[tuple[Account, Array]]) -> list[Array]:
        """The values at each request's arguments; NaN where a function that may fail did."""
        results: dict[int, Array] = {}
        wanted: dict[int, list[Point]] = {}
        for number, (account, arguments) in enumerate(requests):
            if account.source.remembers:
                wanted[number] = self._points(account, arguments)
            else:
                results[number] = self._call_directly(account, arguments)
        if wanted:
            self._fetch([(requests[number][0], points) for number, points in wanted.items()])
            for number, points in wanted.items():
                account = requests[number][0]
                found = map(account.source.memory.__getitem__, points)
                if account.function.output is not None:
                    found = (pick(account.function, answer) for answer in found)  # type: ignore
                results[number] = np.fromiter(found, float, len(points))
            if self._remembered > MOST_REMEMBERED:
                self._forget()
        return [results[number] for number in range(len(requests))]

    @staticmethod
    def _points(account: Account, arguments: Array) -> list[Point]:
        lines = [
            (line.astype(int) if whole else line).tolist()
            for line, whole in zip(arguments, account.integer)
        ]
        return list(zip(*lines))

    def _call_directly(self, account: Account, arguments: Array) -> Array:
        self.clock.check()
        count, started = arguments.shape[1], time.perf_counter()
        self._charge(account, count)
        values = call_on_arrays(account.function, arguments)
        if count >= 16 and time.perf_counter() - started > max(SLOW * count, 0.05):
            account.source.remembers, account.source.portion = True, 32
            account.source.memory.update(zip(self._points(account, arguments), values.tolist()))
        if account.function.may_fail:
            account.failures += int(np.isnan(values).sum())
        return values

    def _charge(self, account: Account, count: int) -> None:
        if self.total + count > self.budget:
            raise Stop(Status.EVALUATION_LIMIT, "The evaluation budget was spent.")
        self.total += count
        account.evaluations += count

    def _fetch(self, wanted: list[tuple[Account, list[Point]]]) -> None:
        jobs: list[tuple[Account, list[Point]]] = []
        ordered: dict[Source, set[Point]] = {}
        for account, points in wanted:
            memory, known = account.source.memory, ordered.setdefault(account.source, set())
            missing = [p for p in dict.fromkeys(points) if p not in memory and p not in known]
            if missing:
                known.update(missing)
                jobs.append((account, missing))
        if self.total + sum(len(points) for _, points in jobs) > self.budget:
            raise Stop(Status.EVALUATION_LIMIT, "The evaluation budget was spent.")
        for number, done, found in self._run(jobs):
            account = jobs[number][0]
            self._charge(account, len(done))
            self._remembered += len(done)
            account.source.memory.update(zip(done, found))
            if account.function.may_fail:
                account.failures += sum(math.isnan(pick(account.function, a)) for a in found)
            if self._store:
                self._store.write(account.source.function.name, zip(done, found))

    def _run(
        self, jobs: list[tuple[Account, list[Point]]]
    ) -> Iterator[tuple[int, Sequence[Point], list[Answer]]]:
        if self._workers:
            yield from self._workers.run([(account.function, points) for account, points in jobs])
            return
        for number, (account, points) in enumerate(jobs):
            source, start = account.source, 0
            while start < len(points):
                self.clock.check()
                chunk, started = points[start : start + source.portion], time.perf_counter()
                found = answer_list(account.function, chunk)
                source.portion = _portion(
                    account.function, len(chunk), time.perf_counter() - started, source.portion
                )
                start += len(chunk)
                yield number, chunk, found

    def _forget(self) -> None:
        self._remembered = 0
        for source in self._sources.values():
            source.memory.clear()


def _portion(function: Function, count: int, seconds: float, before: int) -> int:
    """One point at a time for a slow function, and many for a fast or a vectorized one."""
    if not function.vectorized:
        return max(min(int(SLOW * count / (seconds + 1e-9)), 2 * before), 1)
    # A call may cost the same whatever its size, so portions never get small.
    return max(min(int(0.5 * count / (seconds + 1e-9)), 4 * before), 32)


def _agree(stored: Answer, fresh: Answer, error: float) -> bool:
    if isinstance(stored, dict) and isinstance(fresh, dict):
        return all(key in stored and _agree(stored[key], fresh[key], error) for key in fresh)
    if isinstance(stored, dict) or isinstance(fresh, dict):
        return False
    both_failed = math.isnan(stored) and math.isnan(fresh)
    return both_failed or math.isclose(stored, fresh, rel_tol=1e-10, abs_tol=2 * error + 1e-13)
