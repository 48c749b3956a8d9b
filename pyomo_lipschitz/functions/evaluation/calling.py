"""Call a user's function and check what comes back."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ...errors import EvaluationError
from ...rows import Array
from ..implicit import Function
from .records import labelled

Point = tuple[float, ...]
# One number, or those of a simulation with several outputs. NaN stands for a failure.
Answer = float | dict[Hashable, float]

_FAILURE_CURE = "Mend it or narrow the bounds, or declare may_fail=True if that is expected."


def show(point: Iterable[float]) -> str:
    return "(" + ", ".join(f"{value:.12g}" for value in point) + ")"


def show_call(function: Function, point: Iterable[float]) -> str:
    """All arguments, with those that are not numbers."""
    shown = [f"{value:.12g}" for value in point]
    for position, literal in function.literals:
        shown.insert(position, repr(literal))
    return f"({', '.join(shown)})"


def passed(function: Function, arguments: Any) -> Any:
    """The numeric arguments, as numbers or as one array each, in the form that the call takes."""
    if function.packed:
        array = np.array(arguments, dtype=float)
        arguments = [np.atleast_2d(array.T) if function.packed == "rows" else array]
    if function.literals:
        arguments = list(arguments)
        for position, literal in function.literals:
            arguments.insert(position, literal)
    return arguments


def by_output(function: Function, returned: Any) -> Any:
    """What came as one row a point, as one line an output."""
    if function.packed != "rows" or getattr(returned, "ndim", 0) != 2:
        return returned
    if function.output is not None and labelled(returned):
        return returned
    lines = returned.to_numpy().T if hasattr(returned, "to_numpy") else returned.T
    return lines[0] if function.output is None and len(lines) == 1 else lines


def answer_list(function: Function, points: Sequence[Point]) -> list[Answer]:
    if not function.vectorized:
        return [_answer(function, point) for point in points]
    values = call_on_arrays(function, np.array(points, dtype=float).T)
    if isinstance(values, dict):
        return [dict(zip(values, line)) for line in zip(*(v.tolist() for v in values.values()))]
    return list(values.tolist())


def pick(function: Function, answer: Any) -> Any:
    """The output that `function` stands for."""
    if not isinstance(answer, dict):
        return answer
    if function.output not in answer:
        raise EvaluationError(
            f"The simulation of '{function.name}' has no output {function.output!r}. "
            f"Choose one of {list(answer)}."
        )
    return answer[function.output]


def call_on_arrays(function: Function, arguments: Array) -> Any:
    """An array of values, or a dict of them for a simulation."""
    count = arguments.shape[1]
    try:
        returned = function.call(*passed(function, arguments.copy()))
    except Exception as error:
        if count == 1 and (function.may_fail or not _takes_numbers(function, arguments[:, 0])):
            return np.full(1, _raised(function, arguments[:, 0], error))
        # Single out the points at fault.
        parts = np.array_split(arguments, 2, axis=1) if count > 1 else []
        halves = [call_on_arrays(function, half) for half in parts]
        if not function.may_fail:
            raise EvaluationError(
                f"The function of '{function.name}' raised {error!r} on arrays, but not on single "
                "points. Make it take arrays, or leave out vectorized=True."
            ) from error
        keys = next((half for half in halves if isinstance(half, dict)), None)
        if keys is None:
            return np.concatenate(halves)
        return {
            k: np.concatenate([h[k] if isinstance(h, dict) else h for h in halves]) for k in keys
        }
    returned = by_output(function, returned)
    if function.output is None:
        return _numbers(function, arguments, returned)
    return _outputs(function, returned, lambda output: _numbers(function, arguments, output))


def _takes_numbers(function: Function, point: Array) -> bool:
    try:
        function.call(*passed(function, point.tolist()))
    except Exception:
        return False
    return True


def _answer(function: Function, point: Point) -> Answer:
    try:
        returned = function.call(*passed(function, point))
    except Exception as error:
        return _raised(function, point, error)
    if function.output is not None and returned is not None:
        return _outputs(function, returned, lambda output: _number(function, point, output))
    if type(returned) is float and math.isfinite(returned):
        return returned
    return _number(function, point, returned)


def _raised(function: Function, point: Iterable[float], error: Exception) -> float:
    point = tuple(point)
    cure = _shape_cure(function, point, error)
    if function.may_fail and not cure:
        return math.nan
    raise EvaluationError(
        f"The function of '{function.name}' raised {error!r} at {show_call(function, point)}. "
        f"{cure or _FAILURE_CURE}"
    ) from error


def _shape_cure(function: Function, point: Point, error: Exception) -> str | None:
    """What to do if the function wants one array where it got numbers, or the other way round."""
    if not isinstance(error, TypeError):
        return None
    wants_array = any(word in str(error) for word in ("subscriptable", "iterable", "has no len"))
    try:
        inspect.signature(function.call).bind(*passed(function, point))
        if function.packed or len(point) > 1 or not wants_array or "None" in str(error):
            return None
    except ValueError:
        return None
    except TypeError:
        pass
    if function.packed:
        return "With packed=True it gets one array. Leave that out if it takes single numbers."
    return (
        f"It is called with {len(point)} separate numbers. If it takes one array, f(x), declare "
        "packed=True."
    )


def _outputs(function: Function, returned: Any, check: Callable[[Any], Any]) -> dict[Hashable, Any]:
    if isinstance(returned, Mapping):
        return {key: check(output) for key, output in returned.items()}
    if by_label := labelled(returned):
        # Positions count too, unless the labels are numbers. A record may also hold text.
        is_named = all(isinstance(key, str) for key in by_label)
        outputs: dict[Any, Any] = dict(enumerate(by_label.values() if is_named else ()))
        outputs |= by_label
        return {
            key: check(output)
            for key, output in outputs.items()
            if output is None or _as_array(output).dtype.kind in "fiubc"
        }
    if isinstance(returned, tuple | list) or np.ndim(returned) > 0:
        return {index: check(output) for index, output in enumerate(returned)}
    raise EvaluationError(
        f"The simulation of '{function.name}' returned {returned!r}. Return a tuple or a dict."
    )


def _number(function: Function, point: Point, returned: Any) -> float:
    if hasattr(returned, "is_potentially_variable"):
        # A mutable parameter or a fixed variable has made an expression of it.
        returned = returned()
    if returned is not None:
        array = _as_array(returned)
        if function.may_fail and array.dtype.kind == "c":
            return math.nan
        if array.size != 1 or array.dtype.kind not in _kinds(function):
            raise EvaluationError(
                f"The function of '{function.name}' returned {returned!r} at "
                f"{show_call(function, point)}. Return one real number."
            )
        if math.isfinite(value := float(array.item())):
            return value
    if function.may_fail:
        return math.nan
    raise EvaluationError(
        f"The function of '{function.name}' returned {returned} at {show_call(function, point)}. "
        f"{_FAILURE_CURE}"
    )


def _numbers(function: Function, arguments: Array, returned: Any) -> Array:
    values, count = _as_array(returned), arguments.shape[1]
    if values.shape != (count,) or values.dtype.kind not in _kinds(function):
        if count == 1:
            return np.full(1, _number(function, tuple(arguments[:, 0]), returned))
        what = "None" if returned is None else f"{values.dtype} values of shape {values.shape}"
        raise EvaluationError(
            f"The function of '{function.name}' returned {what} for {count} points, the first "
            f"{show_call(function, arguments[:, 0])}. With vectorized=True, return one real "
            "number a point."
        )
    finite = np.isfinite(values)
    # On the many short arrays of a network, counting is several times faster than `all`.
    if np.count_nonzero(finite) == count:
        return values.astype(float)
    first = int(finite.argmin())
    failure = _number(function, tuple(arguments[:, first]), values[first])
    return np.where(finite, values, failure)


def _kinds(function: Function) -> str:
    return "fiub" if function.may_be_boolean else "fiu"


def _as_array(returned: Any) -> Array:
    if type(returned) is np.ndarray:
        return returned
    try:
        if np.ma.isMaskedArray(returned) and np.ma.is_masked(returned):
            # What lies under a mask is not a value.
            return np.asarray(np.ma.filled(returned.astype(float), np.nan))
        return np.asarray(returned)
    except (TypeError, ValueError):
        return np.empty(0, dtype=object)
