"""The number that stands in for an argument. It acts as the real one would, or it refuses."""

from __future__ import annotations

import dis
import math
import operator
import sys
from collections.abc import Callable
from functools import wraps
from typing import Any, NoReturn

import numpy as np

from .frames import users_frames
from .rules import RULES, Outside, Truth, sign_of, truth_of
from .tape import TAPE, Entry

KINDS = float, int, bool, np.float64, np.int64, np.bool_
_SHOWING = {"print", "warn", "debug", "info", "warning", "error", "critical", "exception"}
_LOGIC = {
    "bitwise_and": "logical_and",
    "bitwise_or": "logical_or",
    "bitwise_xor": "not_equal",
    "invert": "logical_not",
    "add": "logical_or",
}


def unwatched(function: Callable[..., Any]) -> Callable[..., Any]:
    """Run the tracer's own code without the hooks. An error in it must not pass for the user's."""

    @wraps(function)
    def guarded(*arguments: Any, **keywords: Any) -> Any:
        before = sys.getprofile(), sys.gettrace()
        sys.setprofile(None)
        sys.settrace(None)
        try:
            return function(*arguments, **keywords)
        except Exception as error:
            if error is TAPE.genuine:
                raise
            TAPE.refuse(f"a call cannot be followed in this form ({error})")
        finally:
            sys.settrace(before[1])
            sys.setprofile(before[0])

    return guarded


def is_number(item: Any) -> bool:
    return type(item) is TracingNumber


def as_constant(item: Any) -> Any:
    """The value of Pyomo's parameter, variable or expression. A free variable is noticed."""
    return item() if hasattr(type(item), "is_potentially_variable") else item


def kind_of(item: Any) -> type:
    return item._kind if is_number(item) else type(item)


def node_of(item: Any) -> Entry:
    if not is_number(item):
        return TAPE.constant(float(item))
    if item._run is not TAPE.run:
        TAPE.refuse("it remembers a number from an earlier call, so it is not repeatable")
    node: Entry = item._node
    return node


def number(node: Entry, kind: type) -> Any:
    return kind(node.detail) if node.kind == "constant" else TracingNumber(node, kind)


def example_of(item: Any, value: float = 0.5) -> Any:
    if not is_number(item):
        return item
    return item._kind(value if issubclass(item._kind, float) else math.ceil(value))


def _result_kind(name: str, real: Callable[..., Any], operands: tuple[Any, ...]) -> type:
    try:
        with np.errstate(all="ignore"):
            kind = type(real(*map(example_of, operands)))
    except (ArithmeticError, ValueError):
        kind = np.float64 if any(issubclass(kind_of(x), np.generic) for x in operands) else float
    except TypeError as error:
        TAPE.genuine = error
        raise
    if name == "power" and kind in (complex, int):
        is_whole = kind is int and TAPE.is_within(node_of(operands[1]), 0.0, math.inf)
        kind = int if is_whole else float
    if kind not in KINDS or (name == "reciprocal" and kind is np.int64):
        TAPE.refuse(f"it computes with numbers of the type {kind.__name__}")
    return kind


@unwatched
def apply(name: str, real: Callable[..., Any], *operands: Any) -> Any:
    """The rule of this name. `real` is the function that was called."""
    if not any(map(is_number, operands)):
        return TAPE.genuinely(real, *operands)
    kind = _result_kind(name, real, operands)
    name = _LOGIC.get(name, name) if kind in (bool, np.bool_) else name
    if name not in RULES:
        TAPE.refuse(f"it calls {name}, which has no enclosure")
    if not all(is_number(x) or math.isfinite(x) for x in operands):
        return _beside_infinity(name, real, operands, kind)
    found = RULES[name](*map(node_of, operands))
    if isinstance(found, Outside):
        stand_ins = [example_of(x, value) for x, value in zip(operands, found.arguments)]
        value = TAPE.genuinely(real, *stand_ins)
        # Only NumPy gets here from a division by 0, with an infinity that has the zero's sign.
        zero = None if found.zero is None else operands[found.zero]
        if is_number(zero) and TAPE.is_within(TAPE.sign_bit(node_of(zero)), -1.0, -1.0):
            stand_ins = [-own if x is zero else own for x, own in zip(operands, stand_ins)]
            value = TAPE.genuinely(real, *stand_ins)
        return Complex() if isinstance(value, complex) else value
    if isinstance(found, Truth):
        # Python's truth values can be told apart by `is`, so they have to be the real ones.
        return (
            TAPE.decide(found.test) == found.holds if kind is bool else number(found.node(), kind)
        )
    return number(found, kind)


def _beside_infinity(
    name: str, real: Callable[..., Any], operands: tuple[Any, ...], kind: type
) -> Any:
    """With NaN or infinity, a result is constant for each sign of the number, or is that number."""
    (own,), (other,) = ([x for x in operands if is_number(x) == side] for side in (True, False))
    if name in ("multiply", "divide") and not math.isnan(other):
        return TAPE.genuinely(real, *(example_of(x, sign_of(node_of(own))) for x in operands))
    is_extreme = name in ("maximum", "minimum", "fmax", "fmin")
    if not (
        is_extreme or math.isnan(other) or name in ("add", "subtract") or kind in (bool, np.bool_)
    ):
        TAPE.refuse(f"it calls {name} with an infinite number")
    # 1 ** nan and nan ** 0 are 1.
    neutral = 1.0 * (own is operands[0])
    if name == "power" and TAPE.is_within(node_of(own), neutral, neutral):
        return kind(1)
    found = TAPE.genuinely(real, *map(example_of, operands))
    if name.startswith("logical") or (
        math.isfinite(found) and not is_extreme and kind not in (bool, np.bool_)
    ):
        TAPE.refuse(f"it calls {name} with a number that is not finite")
    return number(node_of(own), kind) if is_extreme and math.isfinite(found) else found


def _operator(
    name: str, real: Callable[..., Any], is_reflected: bool = False
) -> Callable[..., Any]:
    def method(self: Any, other: Any) -> Any:
        if type(other) is np.ndarray:
            return getattr(np, name)(*((other, self) if is_reflected else (self, other)))
        if type(other) is Complex or type(other).__name__ == "TracingArray":
            return NotImplemented
        other = as_constant(other)
        if not is_number(other) and not isinstance(other, int | float | np.generic | str | None):
            if isinstance(other, list | tuple) and issubclass(self._kind, np.generic):
                return getattr(np, name)(*((other, self) if is_reflected else (self, other)))
            TAPE.refuse(f"it combines an argument with a {type(other).__name__}")
        if isinstance(other, str | None):
            return TAPE.genuinely(
                real, *((other, example_of(self)) if is_reflected else (example_of(self), other))
            )
        return apply(name, real, *((other, self) if is_reflected else (self, other)))

    return method


def refusing(reason: str) -> Callable[..., NoReturn]:
    return lambda *_, **__: TAPE.refuse(reason)


@unwatched
def as_text(*_: Any) -> str:
    """Text may only go into an error, a log or the screen, from where it cannot come back."""
    frame = next(users_frames(sys._getframe()), None)
    for step in dis.get_instructions(frame.f_code) if frame else ():
        assert frame is not None
        is_shown = step.opname == "POP_TOP" and _SHOWING & {*frame.f_code.co_names}
        if step.offset > frame.f_lasti and (step.opname == "RAISE_VARARGS" or is_shown):
            return "?"
        ends = step.opname.startswith(("STORE", "RETURN", "YIELD", "POP")) or "JUMP" in step.opname
        if step.offset > frame.f_lasti and ends:
            break
    TAPE.refuse("it turns a number into text")


def asked_class(real: type) -> type:
    """`isinstance` gets the real class. Code that asks for it directly could do anything."""
    frame = next(users_frames(sys._getframe()), None)
    if frame and "__class__" in (*frame.f_code.co_names, *frame.f_code.co_consts):
        TAPE.refuse("it asks for the type of a number")
    return real


TO_FLOAT = "it passes a number to compiled code, or stores it in an array of floats"


class TracingNumber:
    __slots__ = "_kind", "_node", "_run"

    def __init__(self, node: Entry, kind: type) -> None:
        self._node, self._kind, self._run = node, kind, TAPE.run
        TAPE.numbers.append(self)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return asked_class(self._kind)

    @unwatched
    def __bool__(self) -> bool:
        truth = truth_of(node_of(self))
        return TAPE.decide(truth.test) == truth.holds

    @unwatched
    def __index__(self) -> int:
        if issubclass(self._kind, float):
            TAPE.refuse(TO_FLOAT)
        return TAPE.whole_value(node_of(self))

    def __hash__(self) -> int:
        if issubclass(self._kind, float):
            TAPE.refuse("it uses a number as a key, as a cache does")
        return hash(self.__index__())

    def __round__(self, digits: int | None = None) -> Any:
        if digits is None:
            return apply("rint", round, self)
        rounded = apply("rint", np.rint, operator.mul(self, 10.0**digits)) / 10.0**digits
        return number(node_of(rounded), self._kind)

    def __divmod__(self, other: Any) -> tuple[Any, Any]:
        return self // other, self % other  # type: ignore[operator]

    def __setitem__(self, index: Any, value: Any) -> None:
        """Libraries try an assignment by mask, and catch what a number raises."""
        TAPE.genuinely(operator.setitem, example_of(self), 0, 0)

    def __copy__(self, _: Any = None) -> TracingNumber:
        return self

    __deepcopy__ = __copy__
    __float__ = __int__ = __complex__ = refusing(TO_FLOAT)
    __reduce_ex__ = __sizeof__ = __dir__ = refusing("it stores or inspects a number")
    __repr__ = __str__ = __format__ = as_text


class Complex:
    """A fractional power of a negative float. A result that it reaches is no value."""

    def _same(self, *_: Any) -> Complex:
        return self

    __add__ = __radd__ = __sub__ = __rsub__ = __neg__ = __mul__ = __rmul__ = _same
    __truediv__ = __rtruediv__ = __pow__ = __rpow__ = _same

    def _no_order(self, *_: Any) -> Any:
        return TAPE.genuinely(operator.lt, 1j, 0)

    __lt__ = __le__ = __gt__ = __ge__ = __float__ = _no_order
    __abs__ = __eq__ = __ne__ = __bool__ = __getattr__ = __array_ufunc__ = refusing(  # type: ignore[assignment]
        "a fractional power may have a negative base, and it goes on with the complex result"
    )
    __class__ = property(lambda _: asked_class(complex))  # type: ignore[assignment]


def _add_operators() -> None:
    binary = {
        "add": "add", "sub": "subtract", "mul": "multiply", "truediv": "divide", "pow": "power",
        "floordiv": "floor_divide", "mod": "remainder", "and": "bitwise_and", "or": "bitwise_or",
        "xor": "bitwise_xor", "lshift": "left_shift", "rshift": "right_shift",
    }  # fmt: skip
    comparisons = {
        "lt": "less", "le": "less_equal", "eq": "equal", "ne": "not_equal", "ge": "greater_equal",
        "gt": "greater",
    }  # fmt: skip
    for short, name in (binary | comparisons).items():
        real = getattr(operator, f"__{short}__")
        setattr(TracingNumber, f"__{short}__", _operator(name, real))
        if short in binary:
            setattr(TracingNumber, f"__r{short}__", _operator(name, real, is_reflected=True))
    unary = {"neg": "negative", "pos": "positive", "abs": "absolute", "invert": "invert"}
    for short in (*unary, "floor", "ceil", "trunc"):
        real = getattr(operator if short in unary else math, short)
        method = lambda self, name=unary.get(short, short), real=real: apply(name, real, self)  # noqa: B008, E731
        setattr(TracingNumber, f"__{short}__", method)


_add_operators()
