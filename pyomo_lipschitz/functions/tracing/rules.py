"""What each function of numbers does on the tape.

A rule takes nodes and returns one. Where the real function has no ordinary value, the rule decides
whether the path is there, and then returns `Outside` with arguments that show what happens.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from ..arithmetic.catalogue import CURVES, power_kind
from ..operations.bessel import Bessel
from ..operations.jumps import Where
from .mean_patterns import log_mean_in
from .tape import TAPE, Entry, Test

INF, TINY, HUGE = math.inf, math.ulp(0.0), 1e308


class Outside(NamedTuple):
    arguments: tuple[float, ...]
    # The operand that is 0, by position, if the sign of that zero can show in the result.
    zero: int | None = None


class Truth(NamedTuple):
    """A test, or its opposite."""

    test: Test
    holds: bool = True

    def node(self) -> Entry:
        return TAPE.where(
            self.test, TAPE.constant(1.0 * self.holds), TAPE.constant(1.0 - self.holds)
        )


def truth_of(a: Entry) -> Truth:
    """Whether it is not 0."""
    constants = {own.detail for own in a.operands[1:] if own.kind == "constant"}
    if isinstance(a.detail, Where) and constants == {0, 1}:
        test = Test(a.operands[0], a.detail.low.item(), a.detail.high.item())
        return Truth(test, bool(a.operands[1].detail))
    return Truth(TAPE.test(a, 0.0, 0.0), False)


def chosen(condition: Entry, yes: Entry, no: Entry) -> Entry:
    truth = truth_of(condition)
    return TAPE.where(truth.test, *((yes, no) if truth.holds else (no, yes)))


def _comparison(below: bool, equal: bool, above: bool) -> Callable[[Entry, Entry], Truth]:
    def compare(a: Entry, b: Entry) -> Truth:
        if a.kind == "constant" and b.kind != "constant":
            return _comparison(above, equal, below)(b, a)
        subject, level = (a, b.detail) if b.kind == "constant" else (TAPE.subtract(a, b), 0.0)
        if below == above:
            return Truth(TAPE.test(subject, level, level), equal)
        ends = (level, INF) if above == equal else (-INF, level)
        return Truth(TAPE.test(subject, *ends), equal)

    return compare


def sign_of(a: Entry) -> float:
    """Decides it."""
    if a.kind == "constant":
        return float(a.detail)
    return 0.0 if TAPE.is_within(a, 0.0, 0.0) else 2.0 if TAPE.is_within(a, 0.0, INF) else -2.0


def _is_zero(a: Entry) -> bool:
    return not a.has_holes and TAPE.is_within(a, 0.0, 0.0, is_implied=True)


def _curve(
    kind: str, factor: float = 1.0, inner: float = 1.0
) -> Callable[[Entry], Entry | Outside]:
    """factor * curve(inner * a)."""
    curve = CURVES[kind]
    start, end = curve.domain

    def rule(a: Entry) -> Entry | Outside:
        if start > -INF and TAPE.is_outside_domain(a, -INF, math.nextafter(start, -INF)):
            return Outside((start - 1.5,))
        if end < INF and TAPE.is_outside_domain(a, math.nextafter(end, INF), INF):
            return Outside((end + 1.5,))
        for pole in curve.poles if not curve.period else ():
            if TAPE.is_within(a, pole, pole, is_implied=True):
                return Outside((pole,))
        found = TAPE.curve(kind, a if inner == 1 else TAPE.scale(a, inner))
        return found if factor == 1 else TAPE.scale(found, factor)

    return rule


def _growing(kind: str, inner: float = 1.0) -> Callable[[Entry], Entry | Outside]:
    """Beyond some argument it overflows, which Python reports and NumPy does not."""

    def rule(a: Entry) -> Entry | Outside:
        found = TAPE.curve(kind, a if inner == 1 else TAPE.scale(a, inner))
        return Outside((math.copysign(1e4, sign_of(a)),)) if _overflows(found) else found

    return rule


def _overflows(a: Entry) -> bool:
    if a.has_holes:
        return False
    return TAPE.is_within(a, HUGE, INF, True) or TAPE.is_within(a, -INF, -HUGE, True)


def _divide(a: Entry, b: Entry) -> Entry | Outside:
    if _is_zero(b):
        return Outside((sign_of(a), 0.0), zero=1)
    if b.kind != "constant" and (mean := log_mean_in(a, b)):
        return mean
    if b.kind == "constant":
        return TAPE.scale(a, 1 / b.detail, is_exact=abs(math.frexp(b.detail)[0]) == 0.5)
    return TAPE.multiply(a, TAPE.curve("inverse odd power", b, -1.0))


def _floor_divide(a: Entry, b: Entry) -> Entry | Outside:
    if a.is_whole and b.is_whole:
        # Half a step keeps the quotient out of rounding's reach.
        a = TAPE.add(a, TAPE.constant(math.copysign(0.5, sign_of(b))))
    quotient = _divide(a, b)
    return quotient if isinstance(quotient, Outside) else TAPE.floor(quotient)


def _remainder(a: Entry, b: Entry) -> Entry | Outside:
    if isinstance(quotient := _floor_divide(a, b), Outside):
        return quotient
    found = TAPE.subtract(a, TAPE.multiply(b, quotient))
    TAPE.ranges[found] = min(TAPE.ranges[b][0], 0.0), max(TAPE.ranges[b][1], 0.0)
    return found


def _fixed_power(a: Entry, exponent: float) -> Entry | Outside:
    if exponent in (0, 1):
        return a if exponent else TAPE.constant(1.0)
    if not exponent.is_integer() and TAPE.is_outside_domain(a, -INF, -TINY):
        return Outside((-1.0, exponent))
    if exponent < 0 and _is_zero(a):
        return Outside((0.0, exponent), zero=0)
    found = TAPE.curve(power_kind(exponent), a, exponent)
    if abs(exponent) > 1 and _overflows(found):
        return Outside((math.copysign(HUGE if exponent > 0 else 1 / HUGE, sign_of(a)), exponent))
    return found


def _power(a: Entry, b: Entry) -> Entry | Outside:
    if b.kind == "constant":
        return _fixed_power(a, b.detail)
    if (sign := sign_of(a)) > 0:
        logarithm = (
            TAPE.constant(math.log(a.detail)) if a.kind == "constant" else TAPE.curve("log", a)
        )
        found = TAPE.curve("exp", TAPE.multiply(b, logarithm))
        return Outside((10.0, 1000.0)) if _overflows(found) else found
    if sign == 0:
        return Outside((0.0, sign_of(b)))
    if not b.is_whole and not TAPE.is_within(TAPE.subtract(b, TAPE.floor(b)), 0.0, 0.0):
        return Outside((-1.0, 0.5))
    return _fixed_power(a, float(TAPE.whole_value(TAPE.floor(b))))


def _negative(a: Entry) -> Entry:
    return TAPE.scale(a, -1.0)


def _absolute(a: Entry) -> Entry:
    low, high = TAPE.ranges[a]
    return a if low >= 0 else _negative(a) if high <= 0 else TAPE.curve("abs", a)


def _by_sign(a: Entry, negative: Entry, zero: Entry, positive: Entry) -> Entry:
    rest = TAPE.where(TAPE.test(a, TINY, INF), positive, zero)
    return TAPE.where(TAPE.test(a, -INF, -TINY), negative, rest)


def _ceil(a: Entry) -> Entry:
    return _negative(TAPE.floor(_negative(a)))


def _round(a: Entry) -> Entry:
    """A tie may go either way, and enclosures allow for both."""
    return a if a.is_whole else TAPE.floor(TAPE.add(a, TAPE.constant(0.5)))


def _copy_sign(a: Entry, b: Entry) -> Entry:
    size = _absolute(a)
    if b.may_be_negative_zero:
        return TAPE.multiply(size, TAPE.sign_bit(b))
    return TAPE.where(TAPE.test(b, 0.0, INF), size, _negative(size))


def _hypot(*parts: Entry) -> Entry:
    total = TAPE.multiply(parts[0], parts[0])
    for part in parts[1:]:
        total = TAPE.add(total, TAPE.multiply(part, part))
    return TAPE.curve("root", total, 0.5)


def _atan2(y: Entry, x: Entry) -> Entry | Outside:
    if (sign := sign_of(x)) == 0:
        if sign := sign_of(y):
            return Outside((sign, 0.0))
        half_turn = TAPE.scale(TAPE.subtract(TAPE.constant(1.0), TAPE.sign_bit(x)), math.pi / 2)
        return TAPE.multiply(half_turn, TAPE.sign_bit(y))
    inverse = (
        TAPE.constant(1 / x.detail)
        if x.kind == "constant"
        else TAPE.curve("inverse odd power", x, -1.0)
    )
    angle = TAPE.curve("atan", TAPE.multiply(y, inverse))
    return angle if sign > 0 else TAPE.add(angle, _copy_sign(TAPE.constant(math.pi), y))


def _sqrt(a: Entry) -> Entry | Outside:
    return (
        Outside((-1.0,)) if TAPE.is_outside_domain(a, -INF, -TINY) else TAPE.curve("root", a, 0.5)
    )


def _cbrt(a: Entry) -> Entry:
    root = TAPE.curve("root", _absolute(a), 1 / 3)
    return TAPE.where(TAPE.test(a, 0.0, INF), root, _negative(root))


def _acos(a: Entry) -> Entry | Outside:
    if isinstance(angle := _curve("asin", -1.0)(a), Outside):
        return angle
    return TAPE.add(angle, TAPE.constant(math.pi / 2))


def _logit(a: Entry) -> Entry | Outside:
    if not TAPE.is_within(a, TINY, math.nextafter(1.0, 0.0)):
        return Outside((0.0 if _is_zero(a) else 1.0 if TAPE.is_within(a, 1.0, 1.0) else 2.0,))
    return TAPE.subtract(TAPE.curve("log", a), TAPE.curve("log1p", _negative(a)))


def _x_log_y(x: Entry, y: Entry) -> Entry | Outside:
    if (sign := sign_of(y)) <= 0:
        return Outside((sign_of(x), sign))
    return TAPE.curve("x log x", x) if x is y else TAPE.multiply(x, TAPE.curve("log", y))


def _log_gamma(a: Entry) -> Entry | Outside:
    if TAPE.is_within(a, -INF, -TINY):
        TAPE.refuse("the gamma function may get a negative argument")
    return _curve("log gamma")(a)


def _gamma(a: Entry) -> Entry | Outside:
    found = _log_gamma(a)
    return found if isinstance(found, Outside) else _growing("exp")(found)


def _bessel(order: Entry, a: Entry) -> Entry:
    if not order.is_whole:
        TAPE.refuse("a Bessel function has an order that is not whole")
    return TAPE.apply(Bessel(TAPE.whole_value(order)), a)


def _of_order(letter: str) -> Callable[[Entry, Entry], Entry | Outside]:
    def rule(order: Entry, a: Entry) -> Entry | Outside:
        if order.kind != "constant" or order.detail not in (0, 1):
            TAPE.refuse("a modified Bessel function has another order than 0 or 1")
        found = _curve(f"{letter}{order.detail:.0f}")(a)
        return Outside((order.detail, *found.arguments)) if isinstance(found, Outside) else found

    return rule


def _is_infinite(a: Entry) -> Truth:
    return Truth(TAPE.test(a, -HUGE, HUGE), False)


# By NumPy's or SciPy's name.
RULES: dict[str, Callable[..., Entry | Truth | Outside]] = {
    **{
        name: _curve(name)
        for name in (
            "log",
            "log1p",
            "sin",
            "cos",
            "tan",
            "tanh",
            "erf",
            "erfc",
            "erfinv",
            "exp1",
            "i0",
            "i1",
            "k0",
            "k1",
        )
    },
    **{f"arc{name}": _curve(f"a{name}") for name in ("sin", "tan", "sinh", "cosh", "tanh")},
    **{name: _growing(name) for name in ("exp", "expm1", "sinh", "cosh")},
    "add": TAPE.add,
    "subtract": TAPE.subtract,
    "multiply": TAPE.multiply,
    "divide": _divide,
    "floor_divide": _floor_divide,
    "remainder": _remainder,
    "power": _power,
    "float_power": _power,
    "negative": _negative,
    "positive": lambda a: a,
    "conjugate": lambda a: a,
    "absolute": _absolute,
    "fabs": _absolute,
    "square": lambda a: TAPE.multiply(a, a),
    "reciprocal": lambda a: (
        Outside((0.0,), zero=0) if _is_zero(a) else TAPE.curve("inverse odd power", a, -1.0)
    ),
    "sqrt": _sqrt,
    "cbrt": _cbrt,
    "hypot": _hypot,
    "exp2": _growing("exp", math.log(2)),
    "exp10": _growing("exp", math.log(10)),
    "log2": _curve("log", 1 / math.log(2)),
    "log10": _curve("log", 1 / math.log(10)),
    "logaddexp": lambda a, b: TAPE.add(a, TAPE.curve("softplus", TAPE.subtract(b, a))),
    "arccos": _acos,
    "arctan2": _atan2,
    **dict.fromkeys(("radians", "deg2rad"), lambda a: TAPE.scale(a, math.pi / 180)),
    **dict.fromkeys(("degrees", "rad2deg"), lambda a: TAPE.scale(a, 180 / math.pi)),
    **dict.fromkeys(("maximum", "fmax"), TAPE.larger),
    **dict.fromkeys(("minimum", "fmin"), TAPE.smaller),
    "floor": TAPE.floor,
    "ceil": _ceil,
    "trunc": lambda a: TAPE.where(TAPE.test(a, 0.0, INF), TAPE.floor(a), _ceil(a)),
    "rint": _round,
    "sign": lambda a: _by_sign(a, *map(TAPE.constant, (-1.0, 0.0, 1.0))),
    "copysign": _copy_sign,
    "heaviside": lambda a, middle: _by_sign(a, TAPE.constant(0.0), middle, TAPE.constant(1.0)),
    "less": _comparison(True, False, False),
    "less_equal": _comparison(True, True, False),
    "equal": _comparison(False, True, False),
    "not_equal": _comparison(True, False, True),
    "greater_equal": _comparison(False, True, True),
    "greater": _comparison(False, False, True),
    "logical_and": lambda a, b: chosen(a, truth_of(b).node(), TAPE.constant(0.0)),
    "logical_or": lambda a, b: chosen(a, TAPE.constant(1.0), truth_of(b).node()),
    "logical_not": lambda a: chosen(a, TAPE.constant(0.0), TAPE.constant(1.0)),
    "isnan": lambda a: Truth(TAPE.test(a, -INF, INF), False),
    "isinf": _is_infinite,
    "isfinite": lambda a: Truth(_is_infinite(a).test),
    "expit": _curve("logistic"),
    "logit": _logit,
    "ndtr": _curve("erfc", 0.5, -math.sqrt(0.5)),
    "ndtri": _curve("normal quantile"),
    "xlogy": _x_log_y,
    "gammaln": _log_gamma,
    "gamma": _gamma,
    "j0": lambda a: _bessel(TAPE.constant(0.0), a),
    "j1": lambda a: _bessel(TAPE.constant(1.0), a),
    "jv": _bessel,
    "iv": _of_order("i"),
    "kv": _of_order("k"),
}
