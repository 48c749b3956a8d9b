"""The attributes of tracing numbers and arrays, and the hooks by which NumPy hands calls to them.

They lead to functions that make new numbers and arrays. So they stand above both classes, which
get them from `add_protocols`.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .array_functions import call_function
from .arrays import TracingArray, as_array, elementwise, objects_of, result
from .numbers import TO_FLOAT, TracingNumber, example_of, is_number, node_of, number, unwatched
from .tape import TAPE

_METHODS = (
    *("sum", "prod", "mean", "max", "min", "dot", "clip", "round", "any", "all", "cumsum"),
    *("cumprod", "argmax", "argmin", "copy", "ravel", "squeeze", "take", "repeat", "std", "var"),
)


def add_protocols() -> None:
    for kind, name, hook in (
        (TracingNumber, "__getattr__", _of_number),
        (TracingNumber, "__array_ufunc__", TracingArray.__array_ufunc__),
        (TracingNumber, "__array_function__", _on_function),
        (TracingArray, "__getattr__", _of_array),
        (TracingArray, "__array_function__", _on_function),
    ):
        setattr(kind, name, hook)


def _on_function(_: Any, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
    return call_function(function, *arguments, **keywords)


def _of_number(owner: TracingNumber, name: str) -> Any:
    if name.startswith("__array"):
        TAPE.refuse(TO_FLOAT)
    TAPE.genuinely(getattr, example_of(owner), name)
    return _attribute(owner, name)


def _of_array(owner: TracingArray, name: str) -> Any:
    if name in ("__array_struct__", "__array_interface__", "__array_priority__"):
        raise AttributeError(name)
    TAPE.genuinely(getattr, np.empty(0), name)
    return _attribute(owner, name)


@unwatched
def _attribute(owner: Any, name: str) -> Any:
    """Of a number or an array, given that the real one has it."""
    items = objects_of(owner)
    if name in _METHODS:
        return functools.partial(call_function, getattr(np, name), owner)
    if name in ("shape", "ndim", "size"):
        return getattr(items, name)
    if name in ("reshape", "flatten", "transpose"):
        return lambda *shape: TracingArray(getattr(items, name)(*shape), owner._kind)
    known: dict[str, Callable[[], Any]] = {
        "real": lambda: owner,
        "imag": lambda: 0 * owner,
        "T": lambda: TracingArray(items.T, owner._kind) if items.ndim else owner,
        "dtype": lambda: np.dtype(owner._kind),
        "astype": lambda: functools.partial(_as_type, owner),
        "item": lambda: lambda *index: _python(items.item(*index)),
        "tolist": lambda: lambda: _python(items.tolist()),
        "is_integer": lambda: lambda: bool(owner == np.floor(owner)),
    }
    if name not in known:
        TAPE.refuse(f"it uses .{name} of a number or an array")
    return known[name]()


@unwatched
def _as_type(owner: Any, kind: Any, copy: bool = True) -> Any:
    if np.dtype(kind) == np.int64 and as_array(owner)._kind is np.float64:
        return elementwise(lambda x: number(node_of(np.trunc(x)), np.int64), as_array(owner))
    found = as_array(owner, kind)
    return found if found is owner and not copy else result(found._items)


def _python(given: Any) -> Any:
    if type(given) is list:
        return [*map(_python, given)]
    return number(node_of(given), type(given._kind(1).item())) if is_number(given) else given.item()
