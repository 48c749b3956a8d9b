"""Recognise a logarithmic mean in a quotient, whose parts would divide 0 by 0."""

from __future__ import annotations

import math

from ..operations.binary import Product
from ..operations.elementary import Elementary
from ..operations.log_mean import LogMean
from .tape import TAPE, Entry

Terms = dict[Entry | None, float]
# A sum of more terms than this is not compared.
MOST_TERMS = 32


def log_mean_in(top: Entry, bottom: Entry) -> Entry | None:
    """top / bottom, if one has a factor log(a / b) and the other a factor a - b."""
    tops, bottoms = _factors(top), _factors(bottom)
    for logarithms, differences, is_inverse in ((bottoms, tops, False), (tops, bottoms, True)):
        for logarithm in logarithms:
            for difference in differences if (ends := _ends(logarithm)) else ():
                assert ends is not None
                factor = _ratio(_terms(difference), _terms(TAPE.subtract(*ends)))
                if factor and (mean := _mean(*ends)):
                    logarithms.remove(logarithm)
                    differences.remove(difference)
                    (bottoms if is_inverse else tops).append(TAPE.scale(mean, factor))
                    return _quotient(tops, bottoms)
    return None


def _mean(a: Entry, b: Entry) -> Entry | None:
    """Their logarithm has a value on this path, so they have the same sign."""
    if a.has_holes or b.has_holes:
        return None
    sign = 1.0 if TAPE.is_within(a, 0.0, math.inf) else -1.0
    return TAPE.scale(TAPE.apply(LogMean(), TAPE.scale(a, sign), TAPE.scale(b, sign)), sign)


def _quotient(tops: list[Entry], bottoms: list[Entry]) -> Entry | None:
    """None if a divisor may be 0, which is the plain division's to decide."""
    found = TAPE.constant(1.0)
    for factor in bottoms:
        low, high = TAPE.ranges[factor]
        if low <= 0 <= high:
            return None
        is_constant = factor.kind == "constant"
        tops.append(
            TAPE.constant(1 / low) if is_constant else TAPE.curve("inverse odd power", factor, -1.0)
        )
    for factor in tops:
        found = TAPE.multiply(found, factor)
    return found


def _factors(entry: Entry) -> list[Entry]:
    if entry.kind == "multiple":
        return [TAPE.constant(entry.detail[0]), *_factors(entry.operands[0])]
    if isinstance(entry.detail, Product):
        return [factor for own in entry.operands for factor in _factors(own)]
    return [entry]


def _is_curve(entry: Entry | None, kind: str, exponent: float = 0.0) -> bool:
    own = entry and entry.detail
    return isinstance(own, Elementary) and (own.kind, own.exponent) == (kind, exponent)


def _ends(entry: Entry) -> tuple[Entry, Entry] | None:
    """a and b, if the entry is log(a / b) or log(a) - log(b)."""
    if _is_curve(entry, "log"):
        a = b = TAPE.constant(1.0)
        factors = _factors(entry.operands[0])
        if sum(factor.kind != "constant" for factor in factors) > 2:
            return None
        for factor in factors:
            if _is_curve(factor, "inverse odd power", -1.0):
                b = _times(b, factor.operands[0])
            else:
                a = _times(a, factor)
        return a, b
    terms = _terms(entry) if entry.kind == "sum" else {}
    constant = terms.pop(None, 0.0)
    ends = {
        factor: key.operands[0] for key, factor in terms.items() if key and _is_curve(key, "log")
    }
    if not terms or len(ends) < len(terms) or not ends.keys() <= {1, -1} or abs(constant) > 700:
        return None
    one = TAPE.constant(1.0)
    if -1 not in ends:
        return ends[1], TAPE.constant(math.exp(-constant))
    return _times(ends.get(1, one), TAPE.constant(math.exp(constant))), ends[-1]


def _times(a: Entry, b: Entry) -> Entry:
    for one, other in ((a, b), (b, a)):
        if one.kind == "constant" and one.detail == 1:
            return other
    return TAPE.multiply(a, b)


def _terms(entry: Entry) -> Terms:
    """By entry its factor. None stands for the number 1."""
    found: Terms = {}
    stack, seen = [(entry, 1.0)], 0
    while stack and (seen := seen + 1) < 4 * MOST_TERMS:
        own, factor = stack.pop()
        if own.kind == "sum":
            stack += [(operand, factor) for operand in own.operands]
        elif own.kind == "multiple":
            stack.append((own.operands[0], factor * own.detail[0]))
        else:
            key, value = (None, own.detail) if own.kind == "constant" else (own, 1.0)
            found[key] = found.get(key, 0.0) + factor * value
    return {entry: 1.0} if stack else {key: value for key, value in found.items() if value}


def _ratio(terms: Terms, others: Terms) -> float | None:
    """The factor that makes the others these, up to the rounding of their constants."""
    if terms.keys() != others.keys() or not terms:
        return None
    first, *rest = (terms[key] / others[key] for key in terms)
    return first if all(math.isclose(own, first, rel_tol=1e-14) for own in rest) else None
