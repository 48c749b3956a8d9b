"""Notice when a function reads a free variable of the model that is not among its arguments.

Its value would be a stale one, and a proof would be about another function. While a user's function
runs, the variables' classes report each reading. That costs no evaluation.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from ...errors import ModelError

_LOCK, _THREAD = threading.Lock(), threading.local()
# By class: its own attributes, and how many watches need them replaced.
_REPLACED: dict[type, tuple[dict[str, Any], int]] = {}


class StaleVariableError(ModelError):
    """No other route can get around this one."""


def reading_error(function: str, variable: str) -> ModelError:
    return StaleVariableError(
        f"The function of '{function}' reads the variable '{variable}', which the solver has yet "
        "to choose. Pass it as an argument, or fix it."
    )


class VariableWatch:
    """A context in which this thread's readings are noted. `classes` define `value`."""

    def __init__(self, variables: Sequence[Any] = (), classes: Sequence[type] = ()) -> None:
        self._variables, self._classes = variables, classes
        self._watched = set(map(id, variables))
        self._read: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        return VariableWatch, (self._variables, self._classes)

    def for_pickle(self, pickled: bytes) -> VariableWatch:
        """The watch that a pickled function needs: none, unless it takes the model along."""
        is_along = any(kind.__module__.encode() in pickled for kind in self._classes)
        return self if is_along else VariableWatch()

    @property
    def has_reading(self) -> bool:
        return self._read is not None

    def check(self, function: str) -> None:
        """Raise if the function that has just run has read a variable."""
        if self._read is not None:
            raise reading_error(function, str(self.take_reading()))

    def take_reading(self) -> str | None:
        """The name of a variable that was read since the last call."""
        read, self._read = self._read, None
        return None if read is None else str(read.name)

    def __enter__(self) -> None:
        vars(_THREAD).setdefault("watches", []).append(self)
        with _LOCK:
            for kind in self._classes:
                own, users = _REPLACED.get(kind) or (_replace(kind), 0)
                _REPLACED[kind] = own, users + 1

    def __exit__(self, *_: object) -> None:
        _THREAD.watches.pop()
        with _LOCK:
            for kind in self._classes:
                own, users = _REPLACED.pop(kind)
                if users > 1:
                    _REPLACED[kind] = own, users - 1
                else:
                    for name, attribute in own.items():
                        setattr(kind, name, attribute)

    def on_read(self, variable: Any) -> None:
        if id(variable) in self._watched:
            self._read = variable

    def on_write(self, variable: Any) -> None:
        """A function may use a variable as scratch space, and read back what it has put there."""
        self._watched.discard(id(variable))


def _replace(kind: type) -> dict[str, Any]:
    own = {name: vars(kind)[name] for name in ("value", "__call__", "set_value")}
    for name, attribute in zip(own, _reporting_versions(*own.values())):
        setattr(kind, name, attribute)
    return own


@cache
def _reporting_versions(value: Any, call: Any, set_value: Any) -> tuple[Any, ...]:
    return (
        value.getter(_reporting(value.fget, VariableWatch.on_read)),
        _reporting(call, VariableWatch.on_read),
        _reporting(set_value, VariableWatch.on_write),
    )


def _reporting(method: Callable[..., Any], report: Callable[..., None]) -> Callable[..., Any]:
    def reporting(variable: Any, *arguments: Any, **keywords: Any) -> Any:
        for watch in getattr(_THREAD, "watches", ()):
            report(watch, variable)
        return method(variable, *arguments, **keywords)

    return reporting
