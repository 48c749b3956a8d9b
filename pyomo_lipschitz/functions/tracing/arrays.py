"""Arrays of tracing numbers, and NumPy's elementwise functions on them."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from .numbers import (
    TO_FLOAT,
    Complex,
    apply,
    as_constant,
    as_text,
    asked_class,
    is_number,
    kind_of,
    node_of,
    number,
    refusing,
    unwatched,
)
from .tape import TAPE

MOST_ENTRIES = 1000


class TracingArray(NDArrayOperatorsMixin):
    """`_items` holds objects: NumPy scalars of the kind `_kind`, or numbers that stand for them."""

    __slots__ = "_items", "_kind"

    def __init__(self, items: Any, kind: type) -> None:
        self._items, self._kind = items, kind

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return asked_class(np.ndarray)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        if is_traced(self._items.tolist()):
            TAPE.refuse(TO_FLOAT)
        found = self._items.astype(dtype or self._kind)
        # What is written to this copy would be lost.
        found.flags.writeable = bool(copy)
        return found

    def __array_ufunc__(self, *arguments: Any, **keywords: Any) -> Any:
        return call_ufunc(*arguments, **keywords)

    def __len__(self) -> int:
        return int(TAPE.genuinely(len, self._items))

    def __iter__(self) -> Iterator[Any]:
        return (
            iter([self[k] for k in range(len(self))])
            if self._items.ndim != 1
            else iter(self._items)
        )

    def __bool__(self) -> bool:
        TAPE.genuinely(bool, np.ones(self._items.shape))
        return bool(self._items.item())

    @unwatched
    def __getitem__(self, index: Any) -> Any:
        found = TAPE.genuinely(self._items.__getitem__, _index(index))
        return TracingArray(found, self._kind) if type(found) is np.ndarray else found

    @unwatched
    def __setitem__(self, index: Any, given: Any) -> None:
        items = as_array(given, self._kind)._items
        TAPE.genuinely(
            self._items.__setitem__,
            _index(index),
            items if items.ndim else _single(items, self._items, index),
        )

    __float__ = __int__ = __index__ = refusing(TO_FLOAT)
    __reduce_ex__ = __contains__ = refusing("it stores or searches an array")
    __repr__ = __str__ = __format__ = as_text


def _single(items: Any, target: Any, index: Any) -> Any:
    """One entry is set to an object, and several to an array that holds it."""
    return items if type(np.empty(target.shape)[_index(index)]) is np.ndarray else items[()]


def _index(index: Any) -> Any:
    """A mask or a position that depends on the arguments is decided."""
    if type(index) is tuple:
        return tuple(map(_index, index))
    if not is_traced(index):
        return index
    own = as_array(index)
    plain = [bool(x) if own._kind is np.bool_ else x.__index__() for x in own._items.flat]
    return np.array(plain, own._kind).reshape(own._items.shape)[()]


def is_traced(item: Any) -> bool:
    if type(item) in (list, tuple):
        return any(map(is_traced, item))
    return is_number(item) or type(item) in (TracingArray, Complex)


def objects_of(given: Any) -> Any:
    if type(given) is TracingArray:
        return given._items
    if type(given) is Complex:
        abs(given)
    if is_number(given):
        items = np.empty((), object)
        items[()] = given
        return items
    if is_traced(given):
        return np.stack([objects_of(part) for part in given])
    if type(given).__name__ in ("Series", "Index", "DataFrame") and hasattr(given, "to_numpy"):
        given = given.to_numpy()
    plain = np.asarray(as_constant(given))
    if plain.size > MOST_ENTRIES or (
        type(given) not in (list, tuple, range, np.ndarray) and plain.ndim
    ):
        TAPE.refuse(
            f"it combines an argument with a {type(given).__name__} of {plain.size:,} entries"
        )
    return filled(plain.shape, list(plain.flat))


def filled(shape: tuple[int, ...], entries: list[Any]) -> Any:
    items = np.empty(len(entries), object)
    for place, entry in enumerate(entries):
        items[place] = entry
    return items.reshape(shape)


def as_array(given: Any, kind: Any = None) -> TracingArray:
    """Its entries get one type, as in NumPy."""
    if type(given) is TracingArray and (kind is None or np.dtype(kind) == given._kind):
        return given
    items = given if type(given) is np.ndarray and given.dtype == object else objects_of(given)
    own = np.result_type(*{kind_of(entry) for entry in items.flat} or {float})
    wanted = own if kind is None else np.dtype(kind)
    if wanted.type not in (np.float64, np.int64, np.bool_) or not np.can_cast(own, wanted):
        TAPE.refuse(f"it makes an array of the type {wanted}")
    entries = [
        number(node_of(x), wanted.type) if is_number(x) else wanted.type(x) for x in items.flat
    ]
    return TracingArray(filled(items.shape, entries), wanted.type)


def result(items: Any) -> Any:
    """An array of objects or one of them, as NumPy would return it."""
    found = as_array(items)
    return found if found._items.ndim else found._items[()]


def _widened(operands: tuple[Any, ...]) -> tuple[Any, ...]:
    """Arrays of narrow types become doubles beside NumPy's doubles, but not beside Python's."""
    if not any(is_traced(x) and getattr(x, "_kind", None) is np.float64 for x in operands):
        return operands
    return tuple(
        x.astype(float) if type(x) is np.ndarray and x.dtype.kind in "fiu" and x.itemsize < 8 else x
        for x in operands
    )


def elementwise(function: Callable[..., Any], *operands: Any) -> Any:
    """Python's own numbers stay as they are, since they do not count for the result's type."""
    parts = [
        filled((), [x]) if kind_of(x) in (float, int, bool) else as_array(x)._items
        for x in operands
    ]
    parts = TAPE.genuinely(np.broadcast_arrays, *parts)
    return result(
        filled(parts[0].shape, [function(*row) for row in zip(*(part.flat for part in parts))])
    )


def reduced(ufunc: Any, given: Any, axis: int | None = None, keepdims: bool = False) -> Any:
    own = as_array(given)
    if own._kind is np.bool_ and ufunc in (np.add, np.multiply):
        own = as_array(own, np.int64)
    lines = own._items.reshape(-1) if axis is None else np.moveaxis(own._items, axis, -1)
    combine = functools.partial(apply, ufunc.__name__, ufunc)
    start = [np.bool_(ufunc.identity)] if ufunc in (np.logical_and, np.logical_or) else []
    rows = (start + list(lines[index]) for index in np.ndindex(lines.shape[:-1]))
    entries = [
        functools.reduce(combine, row)
        if row
        else TAPE.genuinely(ufunc.reduce, np.empty(0, own._kind))
        for row in rows
    ]
    return result(filled(np.zeros(own._items.shape).sum(axis, keepdims=keepdims).shape, entries))


def _masked(ufunc: Any, is_wanted: Any, kept: Any, is_defined: bool, *operands: Any) -> Any:
    if is_wanted:
        return apply(ufunc.__name__, ufunc, *operands)
    if not is_defined:
        TAPE.refuse(
            f"it calls {ufunc.__name__} with where= and no out=, which leaves entries unset"
        )
    return kept


@unwatched
def call_ufunc(ufunc: Any, method: str, *operands: Any, out: Any = None, **keywords: Any) -> Any:
    operands = _widened(operands)
    if method == "reduce":
        found = reduced(ufunc, *operands, **{"axis": 0, **keywords})
    elif method == "__call__" and keywords.keys() == {"where"}:
        kept = None if out is None else out[0] if type(out) is tuple else out
        found = elementwise(
            functools.partial(_masked, ufunc),
            keywords["where"],
            np.nan if kept is None else kept,
            kept is not None,
            *operands,
        )
    elif method != "__call__" or keywords:
        TAPE.refuse(f"it calls {ufunc.__name__} with {', '.join(keywords) or method}")
    elif ufunc.__name__ == "matmul":
        found = result(np.matmul(*(as_array(x)._items for x in operands)))
    else:
        found = elementwise(functools.partial(apply, ufunc.__name__, ufunc), *operands)
    if out is None:
        return found
    target = out[0] if type(out) is tuple else out
    if type(target) is not TracingArray:
        TAPE.refuse(TO_FLOAT)
    target[...] = found
    return target
