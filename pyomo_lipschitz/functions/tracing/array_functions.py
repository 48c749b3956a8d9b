"""NumPy's functions of whole arrays."""

from __future__ import annotations

import functools
import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.interpolate import interp1d

from .arrays import TracingArray, as_array, elementwise, filled, is_traced, reduced, result
from .derived_calls import look_up
from .linear_systems import solve
from .numbers import is_number, kind_of, node_of, number, unwatched
from .rules import chosen
from .tape import TAPE

# NumPy's own code does these on arrays of objects: it moves entries, or computes by operators.
_MOVES = (
    *("reshape", "ravel", "squeeze", "transpose", "flip", "roll", "expand_dims", "take", "tile"),
    *("repeat", "copy", "broadcast_to", "atleast_1d", "atleast_2d", "shape", "ndim", "size"),
)
_SUMS = "cumsum", "cumprod", "trace"
_ORDERS = "argmax", "argmin", "sort"
_PAIRS = "dot", "inner", "outer", "append", "cross"
_JOINS = "concatenate", "stack", "hstack", "vstack", "column_stack"


@unwatched
def call_function(function: Any, *arguments: Any, **keywords: Any) -> Any:
    name = function.__name__
    if function.__module__.startswith("numpy.polynomial") and name == "polyval":
        return _polyval(arguments[1][::-1], arguments[0])
    if name in _MOVES and (len(arguments) == 1 or not name.startswith("atleast")):
        own = as_array(arguments[0])
        found = function(own._items, *arguments[1:], **keywords)
        return TracingArray(found, own._kind) if type(found) is np.ndarray else found
    if name in _SUMS:
        return result(function(_counted(as_array(arguments[0]))._items, *arguments[1:], **keywords))
    if name in _ORDERS:
        return _ordered(function, as_array(arguments[0]), *arguments[1:], **keywords)
    if name in _PAIRS:
        parts = (as_array(part)._items for part in arguments[:2])
        return result(function(*parts, *arguments[2:], **keywords))
    if name in _JOINS:
        return result(
            function([as_array(x)._items for x in arguments[0]], *arguments[1:], **keywords)
        )
    if name not in FUNCTIONS:
        TAPE.refuse(f"it calls NumPy's {name}, which has no enclosure")
    return FUNCTIONS[name](*arguments, **keywords)


def _counted(own: TracingArray) -> TracingArray:
    return as_array(own, np.int64) if own._kind is np.bool_ else own


def _ordered(function: Any, own: TracingArray, *arguments: Any, **keywords: Any) -> Any:
    """NumPy sorts NaN last and takes it for an extreme. Comparisons of objects would not."""
    items = own._items
    gaps = [k for k, x in enumerate(items.flat) if not is_number(x) and math.isnan(x)]
    if not gaps:
        return result(function(items, *arguments, **keywords))
    if items.ndim > 1 or keywords.get("keepdims"):
        TAPE.refuse(f"it calls {function.__name__} on a matrix that may hold NaN")
    if function.__name__ == "sort":
        return result(np.concatenate([function(np.delete(items, gaps)), items[gaps]]))
    return np.int64(gaps[0])


def _differences(a: Any, n: int = 1, axis: int = -1, **ends: Any) -> Any:
    """Those of truth values are their exclusive or."""
    own = as_array(a)
    shape = [*own._items.shape]
    shape[axis] = 1
    parts = [
        as_array(x)._items for x in (ends.get("prepend"), a, ends.get("append")) if x is not None
    ]
    if n:
        parts = [part if part.ndim else np.broadcast_to(part, shape) for part in parts]
        own = as_array(np.concatenate(parts, axis))
    for _ in range(n):
        later, earlier = (as_array(np.delete(own._items, k, axis), own._kind) for k in (0, -1))
        own = later != earlier if own._kind is np.bool_ else later - earlier
    return own


def _choose(condition: Any, yes: Any, no: Any) -> Any:
    kind = np.result_type(kind_of(yes), kind_of(no)).type
    if is_number(condition) and all(is_number(x) or math.isfinite(x) for x in (yes, no)):
        return number(chosen(*map(node_of, (condition, yes, no))), kind)
    found = yes if condition else no
    return number(node_of(found), kind) if is_number(found) else kind(found)


def _where(condition: Any, yes: Any, no: Any) -> Any:
    return as_array(elementwise(_choose, condition, yes, no))


def _select(conditions: Any, choices: Any, default: Any = 0) -> Any:
    for condition, choice in reversed([*zip(conditions, choices)]):
        default = _where(condition, choice, default)
    return default


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for extreme, ends in ((np.maximum, (a_min, min)), (np.minimum, (a_max, max))):
        for end in (end for end in ends if end is not None):
            a = extreme(as_array(a), as_array(end))
    return a


def _polyval(coefficients: Any, x: Any) -> Any:
    x = as_array(x)
    return functools.reduce(lambda total, own: total * x + own, as_array(coefficients), 0 * x)


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    x, xp = as_array(x, float), np.asarray(xp, dtype=float)
    fp = fp if is_traced(fp) else np.asarray(fp, dtype=float)
    if not (np.diff(xp) > 0).all():
        TAPE.refuse("it interpolates on points that do not rise")
    if any(not is_number(y) and math.isinf(y) for y in as_array(fp)._items.flat):
        TAPE.refuse("it interpolates between infinite values")
    if len(xp) == 1 or is_traced(as_array(fp)._items.tolist()):
        slopes = ((fp[k + 1] - fp[k]) / (xp[k + 1] - xp[k]) for k in range(len(xp) - 1))
        found = 0 * x + fp[0] + sum(s * (_clip(x, a, b) - a) for s, a, b in zip(slopes, xp, xp[1:]))
    else:
        table = _table(tuple(xp.tolist()), tuple(np.asarray(fp, dtype=float).tolist()))
        found = elementwise(lambda own: look_up(table, table, [own])[0], _clip(x, xp[0], xp[-1]))
    for is_beyond, value in ((lambda: x < xp[0], left), (lambda: x > xp[-1], right)):
        found = found if value is None else _where(is_beyond(), value, found)[()]
    return found


@functools.cache
def _table(xp: tuple[float, ...], fp: tuple[float, ...]) -> Any:
    return interp1d(xp, fp)


def _mean(a: Any, axis: int | None = None, keepdims: bool = False) -> Any:
    shape = as_array(a)._items.shape
    return reduced(np.add, a, axis, keepdims) / (math.prod(shape) if axis is None else shape[axis])


def _variance(a: Any, axis: int | None = None) -> Any:
    return _mean((as_array(a) - _mean(a, axis, keepdims=True)) ** 2, axis)


def _like(a: Any, value: Any, dtype: Any = None) -> Any:
    own = as_array(a)
    return as_array(np.broadcast_to(as_array(value)._items, own._items.shape), dtype or own._kind)


def _zeros(a: Any, dtype: Any = None) -> Any:
    return _like(a, False, dtype)


def _is_close(a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8) -> Any:
    return np.abs(as_array(a) - b) <= atol + rtol * np.abs(as_array(b))


def _trapezoid(y: Any, x: Any = None, dx: Any = 1.0) -> Any:
    y, steps = as_array(y), dx if x is None else as_array(x)[1:] - as_array(x)[:-1]
    return reduced(np.add, steps * (y[..., 1:] + y[..., :-1]) / 2.0, -1)


def _linspace(start: Any, stop: Any, num: int = 50) -> Any:
    return np.linspace(0, 1, num) * as_array(stop - start) + start


def _array(given: Any, dtype: Any = None, copy: Any = True, ndmin: int = 0) -> Any:
    own = as_array(given, dtype)
    items = own._items.copy() if copy else own._items
    return TracingArray(items.reshape((1,) * (ndmin - items.ndim) + items.shape), own._kind)


def _without_nan(x: Any, **keywords: Any) -> Any:
    return elementwise(
        lambda own: own if is_number(own) and np.isfinite(own) else np.nan_to_num(own, **keywords),
        x,
    )


def _norm(x: Any, ord: Any = None, axis: int | None = None) -> Any:
    own = as_array(x, float)
    if ord is not None and axis is None and own._items.ndim != 1:
        TAPE.refuse("it takes a matrix's norm of another order")
    if ord in (None, 2):
        return np.sqrt(reduced(np.add, own**2, axis))
    if math.isinf(ord):
        return reduced(np.maximum if ord > 0 else np.minimum, np.abs(own), axis)
    return reduced(np.add, np.abs(own) ** ord, axis) ** (1 / ord)


def _search_sorted(a: Any, v: Any, side: str = "left") -> Any:
    """By bisection, with one path for each place."""
    search, knots = bisect_left if side == "left" else bisect_right, [*as_array(a)._items]

    def place(x: Any) -> Any:
        return np.int64(search(knots, x) if is_number(x) or not math.isnan(x) else len(knots))

    return elementwise(place, v)


def _digitize(x: Any, bins: Any, right: bool = False) -> Any:
    if is_traced(bins) or (np.diff(bins) < 0).any():
        TAPE.refuse("it calls digitize with bins that vary or fall")
    return _search_sorted(bins, x, "left" if right else "right")


def _piecewise(x: Any, conditions: Any, functions: Any) -> Any:
    """The last condition that holds counts. A further function is for where none does."""
    if as_array(x)._kind is not np.float64:
        TAPE.refuse("it calls piecewise on whole numbers")
    conditions = [*conditions] if isinstance(conditions, list | tuple) else [conditions]

    def one(own: Any, *truths: Any) -> Any:
        holding = (f for f, truth in reversed([*zip(functions, truths)]) if truth)
        chosen = next(holding, functions[-1] if len(functions) > len(truths) else 0.0)
        found = chosen(as_array([own])) if callable(chosen) else chosen
        return as_array(found, float)._items.item()

    return as_array(elementwise(one, as_array(x), *conditions))


def _average(a: Any, axis: int | None = None, weights: Any = None) -> Any:
    if weights is None:
        return _mean(a, axis)
    if as_array(weights)._items.shape != as_array(a)._items.shape:
        TAPE.refuse("it averages with weights of another shape")
    total = reduced(np.add, weights, axis)
    if np.any(total == 0):
        TAPE.genuinely(np.average, [0], None, [0])
    return reduced(np.add, as_array(a) * as_array(weights), axis) / total


def _median(a: Any) -> Any:
    """A sorting network of minima and maxima needs no paths."""
    items = [*as_array(a, float)._items.flat]
    for end in reversed(range(len(items))):
        for k in range(end):
            items[k : k + 2] = np.minimum(*items[k : k + 2]), np.maximum(*items[k : k + 2])
    return (items[(len(items) - 1) // 2] + items[len(items) // 2]) / 2


def _einsum(subscripts: str, *parts: Any, real: Any = np.einsum) -> Any:
    found = real(subscripts, *(as_array(x, float)._items for x in parts))
    return result(found if type(found) is np.ndarray else filled((), [found]))


_REDUCTIONS = {
    "sum": np.add,
    "prod": np.multiply,
    "any": np.logical_or,
    "all": np.logical_and,
    **dict.fromkeys(("max", "amax"), np.maximum),
    **dict.fromkeys(("min", "amin"), np.minimum),
    "nanmax": np.fmax,
    "nanmin": np.fmin,
}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: functools.partial(reduced, ufunc) for name, ufunc in _REDUCTIONS.items()},
    **dict.fromkeys(("asarray", "asanyarray"), lambda given, dtype=None: as_array(given, dtype)),
    **dict.fromkeys(("zeros_like", "empty_like"), _zeros),
    **dict.fromkeys(
        ("round", "around"),
        lambda a, decimals=0: elementwise(lambda x: round(x, decimals), as_array(a)),
    ),
    **dict.fromkeys(("trapezoid", "trapz"), _trapezoid),
    "array": _array,
    "where": _where,
    "select": _select,
    "clip": _clip,
    "polyval": _polyval,
    "interp": _interp,
    "diff": _differences,
    "mean": _mean,
    "var": _variance,
    "std": lambda a, axis=None: np.sqrt(_variance(a, axis)),
    "norm": _norm,
    "searchsorted": _search_sorted,
    "digitize": _digitize,
    "piecewise": _piecewise,
    "average": _average,
    "median": _median,
    "einsum": _einsum,
    "ones_like": lambda a, dtype=None: _like(a, True, dtype),
    "full_like": _like,
    "full": lambda shape, value, dtype=None: as_array(
        np.broadcast_to(as_array(value)._items, shape), dtype
    ),
    "solve": solve,
    "isclose": _is_close,
    "linspace": _linspace,
    "nan_to_num": _without_nan,
    "real": lambda x: x,
    "isscalar": is_number,
    "broadcast_arrays": lambda *parts: tuple(
        map(as_array, np.broadcast_arrays(*(as_array(x)._items for x in parts)))
    ),
}
NAMES = *_MOVES, *_SUMS, *_ORDERS, *_PAIRS, *_JOINS, *FUNCTIONS
