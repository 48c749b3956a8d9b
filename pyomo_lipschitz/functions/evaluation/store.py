"""An SQLite file of evaluations.

Format 1: `application_id` marks the file and `user_version` holds the format. The one table has
a function's name, a point and its answer as JSON, and a checksum of the three. An answer is a
number, null for a failure, or a simulation's list of [key, number] pairs.
"""

from __future__ import annotations

import json
import logging
import math
import sqlite3
import time
import zlib
from collections.abc import Callable, Iterable
from numbers import Integral
from pathlib import Path
from typing import Any, TypeVar

from ...errors import StoreError
from ...outcome import Clock
from .calling import Answer, Point

APPLICATION_ID = int.from_bytes(b"PyLi", "big")
FORMAT = 1

# Waiting for another program's lock: the seconds of one try, and of all tries together.
LOCK_POLL, LOCK_PATIENCE = 0.02, 5.0
# Answers of a fast function are committed together, at most this many seconds apart.
COMMIT_INTERVAL = 1e-3

_SCHEMA = f"""
BEGIN IMMEDIATE;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT};
CREATE TABLE IF NOT EXISTS evaluations (
    function TEXT NOT NULL, point TEXT NOT NULL, answer TEXT NOT NULL, checksum INTEGER NOT NULL,
    PRIMARY KEY (function, point)
);
COMMIT;
"""

logger = logging.getLogger("pyomo_lipschitz")
T = TypeVar("T")


def _checksum(*texts: str) -> int:
    return zlib.crc32("\n".join(texts).encode())


def _encode(answer: Answer) -> Any:
    if isinstance(answer, dict):
        # A constraint can only name an output by a string or a whole number.
        return [
            [key if isinstance(key, str) else int(key), _encode(value)]
            for key, value in answer.items()
            if isinstance(key, str | Integral)
        ]
    return None if math.isnan(answer) else answer


def _is_lock(error: sqlite3.Error) -> bool:
    return "locked" in str(error)


def _decode(stored: Any) -> Any:
    if isinstance(stored, list):
        return {tuple(k) if isinstance(k, list) else k: _decode(value) for k, value in stored}
    return math.nan if stored is None else float(stored)


class Store:
    def __init__(self, path: str, clock: Clock) -> None:
        self.path = Path(path)
        self._clock = clock
        self._pending: list[tuple[str, str, str, int]] = []
        self._next_commit, self._is_locked = 0.0, False
        try:
            is_new = not self.path.exists() or self.path.stat().st_size == 0
            if not is_new:
                self._check_mark()
            self._database = sqlite3.connect(self.path, timeout=LOCK_POLL)
        except (OSError, sqlite3.Error) as error:
            raise self._refusal(f"cannot be opened ({error})") from error
        try:
            if is_new:
                self._patiently(lambda: self._database.executescript(_SCHEMA))
            self._patiently(self._check_contents)
        except StoreError:
            self._database.close()
            raise

    def close(self) -> None:
        try:
            deadline = self._lock_deadline()
            while not self._commit() and time.perf_counter() < deadline:
                pass
            if self._pending:
                logger.warning(
                    f"The last {len(self._pending):,} evaluations are not in the store "
                    f"'{self.path}', because another program holds a lock on it."
                )
        finally:
            self._database.close()

    def read(self, function: str) -> dict[Point, Answer]:
        query = "SELECT point, answer FROM evaluations WHERE function = ? ORDER BY rowid"
        rows = self._patiently(lambda: self._database.execute(query, (function,)).fetchall())
        return {tuple(json.loads(point)): _decode(json.loads(answer)) for point, answer in rows}

    def write(self, function: str, evaluations: Iterable[tuple[Point, Answer]]) -> None:
        """Under another program's lock, the evaluations wait in memory."""
        texts = [(function, json.dumps(p), json.dumps(_encode(a))) for p, a in evaluations]
        self._pending += [(*row, _checksum(*row)) for row in texts]
        if time.perf_counter() >= self._next_commit:
            self._is_locked = not self._commit()
            pause = 10 * LOCK_POLL if self._is_locked else COMMIT_INTERVAL
            self._next_commit = time.perf_counter() + pause

    def flush(self) -> None:
        """Commit what waits, before other work or a slow evaluation makes it wait long."""
        if self._pending and not self._is_locked:
            self._is_locked = not self._commit()

    def _commit(self) -> bool:
        try:
            if self._pending:
                self._database.executemany(
                    "INSERT OR REPLACE INTO evaluations VALUES (?, ?, ?, ?)", self._pending
                )
                self._database.commit()
        except sqlite3.Error as error:
            self._database.rollback()
            if _is_lock(error):
                return False
            self._pending = []
            raise StoreError(
                f"The store '{self.path}' cannot be written ({error}). What it held is kept. "
                "Check its permissions and the free space."
            ) from error
        self._pending = []
        return True

    def _lock_deadline(self) -> float:
        now = time.perf_counter()
        return min(now + LOCK_PATIENCE, max(self._clock.deadline, now + 10 * LOCK_POLL))

    def _patiently(self, action: Callable[[], T]) -> T:
        deadline = self._lock_deadline()
        while True:
            try:
                return action()
            except sqlite3.Error as error:
                self._database.rollback()
                if not _is_lock(error):
                    raise self._refusal(f"is damaged or cannot be read ({error})") from error
                if time.perf_counter() > deadline:
                    raise self._refusal("is locked by another program") from error

    def _check_mark(self) -> None:
        # Read the header directly: SQLite may change a file, by recovery, just on opening it.
        with self.path.open("rb") as file:
            header = file.read(72)
        if not header.startswith(b"SQLite format 3\0") or header[68:] != b"PyLi":
            raise self._refusal("is not a store of evaluations")

    def _check_contents(self) -> None:
        (version,) = self._database.execute("PRAGMA user_version").fetchone()
        if version != FORMAT:
            raise self._refusal(f"has format {version}, and this release reads format {FORMAT}")
        intact = self._database.execute("PRAGMA quick_check").fetchone() == ("ok",)
        rows = self._database.execute("SELECT function, point, answer, checksum FROM evaluations")
        if not intact or any(_checksum(*map(str, row[:3])) != row[3] for row in rows):
            raise self._refusal("is damaged")

    def _refusal(self, reason: str) -> StoreError:
        return StoreError(
            f"The store '{self.path}' {reason}. It was left as it is. Name another file in store=."
        )
