"""An SQLite file of evaluations.

Format 1: `application_id` marks the file and `user_version` holds the format. The one table has
a function's name, a point and its answer as JSON, and a checksum of the three. An answer is a
number, null for a failure, or a simulation's list of [key, number] pairs.
"""

from __future__ import annotations

import json
import math
import sqlite3
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..errors import StoreError
from .calling import Answer, Point

APPLICATION_ID = int.from_bytes(b"PyLi", "big")
FORMAT = 1

_SCHEMA = f"""
BEGIN;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT};
CREATE TABLE evaluations (
    function TEXT NOT NULL, point TEXT NOT NULL, answer TEXT NOT NULL, checksum INTEGER NOT NULL,
    PRIMARY KEY (function, point)
);
COMMIT;
"""


def _checksum(*texts: str) -> int:
    return zlib.crc32("\n".join(texts).encode())


def _encode(answer: Answer) -> Any:
    if isinstance(answer, dict):
        return [[key, _encode(value)] for key, value in answer.items()]
    return None if math.isnan(answer) else answer


def _decode(stored: Any) -> Any:
    if isinstance(stored, list):
        return {tuple(k) if isinstance(k, list) else k: _decode(value) for k, value in stored}
    return math.nan if stored is None else float(stored)


class Store:
    def __init__(self, path: str) -> None:
        self.path = Path(path)
        try:
            is_new = not self.path.exists() or self.path.stat().st_size == 0
            if not is_new:
                self._check_mark()
            self._database = sqlite3.connect(self.path)
        except (OSError, sqlite3.Error) as error:
            raise self._refusal(f"cannot be opened ({error})") from error
        try:
            if is_new:
                self._database.executescript(_SCHEMA)
            self._check_contents()
        except sqlite3.Error as error:
            self.close()
            raise self._refusal(f"is damaged or in use ({error})") from error
        except StoreError:
            self.close()
            raise

    def close(self) -> None:
        self._database.close()

    def read(self, function: str) -> dict[Point, Answer]:
        rows = self._database.execute(
            "SELECT point, answer FROM evaluations WHERE function = ? ORDER BY rowid", (function,)
        )
        return {tuple(json.loads(point)): _decode(json.loads(answer)) for point, answer in rows}

    def write(self, function: str, evaluations: Iterable[tuple[Point, Answer]]) -> None:
        texts = [(function, json.dumps(p), json.dumps(_encode(a))) for p, a in evaluations]
        try:
            with self._database:
                self._database.executemany(
                    "INSERT OR REPLACE INTO evaluations VALUES (?, ?, ?, ?)",
                    [(*row, _checksum(*row)) for row in texts],
                )
        except sqlite3.Error as error:
            raise StoreError(
                f"The store '{self.path}' cannot be written ({error}). What it held is kept. "
                "Check its permissions and the free space."
            ) from error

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
