"""The record of a function's operations, and the decisions that make up one path through it.

Each node has a range on the path at hand. A test that the range leaves open is a decision: the run
takes one side, and a later run the other.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, NoReturn

import numpy as np

from ..arithmetic.catalogue import CURVES
from ..arithmetic.intervals import Range, product_range, widened_range
from ..operations.binary import Product
from ..operations.elementary import Elementary
from ..operations.jumps import Floor, SignBit, Where
from ..operations.operation import Operation
from .frames import is_within_handler, users_frames

MOST_OPERATIONS, MOST_PATHS = 20_000, 256
# After a chain of so many operations, as in a loop of steps, a range says little.
LONG_CHAIN = 60
# A line that leaves its test open this often on one path is a loop until convergence.
MOST_REPEATS = 32
# The share by which a range is widened, for functions that are not rounded exactly.
SLACK = 1e-12

EVERYTHING = -math.inf, math.inf


class Endless(BaseException):
    """The path on which a loop goes on and on has no value."""


class FoundLoop(BaseException):
    """A line has turned out to be the test of a loop, so the trace starts anew."""


class Refused(BaseException):
    """The function cannot be followed. `Tape.refusal` says why, also if it catches this."""


@dataclass(eq=False)
class Entry:
    """An "input", a "constant", a "sum", a "multiple", a "void" without a value, an "operation"
    with that as its detail, or a "call" of a graph with each "output" of that. An "unknown" is
    what a solver hands to its callback, or a loop's state, which has a `Loop`'s result as operand.
    """

    kind: str
    operands: tuple[Entry, ...]
    detail: Any
    is_whole: bool
    # Whether it may be NaN on a path that does not know it, as a table with holes is.
    has_holes: bool
    # Whether the code may hold it as -0.0, which `copysign`, `atan2` and a division tell from 0.
    may_be_negative_zero: bool = False
    # Whether it depends on a solver's unknown or result.
    is_from_solve: bool = False
    # Its place in the order of the code, and the length of the longest chain that leads to it.
    serial: int = 0
    chain: int = 0


class Test(NamedTuple):
    """Whether low <= subject <= high."""

    subject: Entry
    low: float
    high: float


class Decision(NamedTuple):
    test: Test
    holds: bool
    # Whether the graph has no value where the test holds, even without the test.
    is_implied: bool


class Tape:
    def __init__(self) -> None:
        self.nodes: dict[Hashable, Entry] = {}
        self.refusal: str | None = None
        # An exception that the function would also get with plain numbers.
        self.genuine: BaseException | None = None
        # Whether new arrays of constants are traced too, so that they can be written to.
        self.traces_constants = False
        # By callback that is being traced, from the outside in: whether a path of it has failed.
        self.callbacks: list[bool] = []
        # The graphs of the solves, by what they were made of.
        self.solves: dict[Hashable, Any] = {}
        # By the line of a loop's test: the outcome on which it goes on. Then the loops' class.
        self.loop_lines: dict[Hashable, bool] = {}
        self.follower: Callable[[bool, Any], Any] = NotImplemented
        self.start(())

    def start(self, script: Sequence[bool]) -> None:
        """Begin a run, whose first decisions are these."""
        self.run, self._script, self.decisions = object(), script, list[Decision]()
        self.ranges: dict[Entry, Range] = {}
        self._known: dict[Test, bool] = {}
        # By line, the outcomes of its tests, and its loop if it is in one.
        self._lines: dict[Hashable, list[bool]] = {}
        self._loops: dict[Hashable, Any] = {}
        # The loop whose state is unknown just now, and the tracing numbers in their order.
        self.loop: Any = None
        self.numbers: list[Any] = []
        self._steps = 0

    @contextmanager
    def aside(self, script: Sequence[bool]) -> Iterator[None]:
        """A path through a callback. What it decides is forgotten afterwards."""
        names = (
            "_script",
            "decisions",
            "ranges",
            "_known",
            "_lines",
            "_loops",
            "loop",
            "numbers",
            "_steps",
        )
        kept = {name: getattr(self, name) for name in names}
        self._script, self.decisions, self._lines, self._loops = script, [], {}, {}
        self.ranges, self._known, self.loop, self.numbers = (
            dict(self.ranges),
            dict(self._known),
            None,
            [],
        )
        try:
            yield
        finally:
            vars(self).update(kept)

    @property
    def _is_in_body(self) -> bool:
        """Whether a loop's state is unknown, and the loop cannot have ended."""
        return self.loop is not None and not self.loop.may_give_up

    def end_path(self) -> None:
        if self._is_in_body:
            self.refuse("a loop that waits for a test on the arguments ends in another way too")

    def refuse(self, reason: str) -> NoReturn:
        self.note_refusal(reason, sys._getframe())
        raise Refused

    def note_refusal(self, reason: str, frame: Any) -> None:
        if self.refusal is None:
            lines = [
                f"{own.f_code.co_filename}, line {own.f_lineno}" for own in users_frames(frame)
            ]
            place = ", called from ".join(dict.fromkeys([*lines[:1], *lines[-1:]]))
            self.refusal = f"at {place}, {reason}" if place else reason

    def node(
        self,
        kind: str,
        operands: tuple[Entry, ...],
        detail: Any,
        span: Range,
        is_whole: bool = False,
    ) -> Entry:
        self._steps += 1
        own = detail.hex() if kind == "constant" else detail.key if kind == "operation" else detail
        key = kind, operands, own
        if key not in self.nodes:
            has_holes = any(operand.has_holes for operand in operands)
            is_signed = _may_be_negative_zero(kind, operands, detail)
            is_from_solve = kind == "unknown" or (kind == "call" and detail.has_solves)
            is_from_solve |= any(operand.is_from_solve for operand in operands)
            flags = is_whole, has_holes, is_signed, is_from_solve
            chain = 1 + max((operand.chain for operand in operands), default=0)
            self.nodes[key] = Entry(kind, operands, detail, *flags, len(self.nodes), chain)
        if len(self.nodes) > MOST_OPERATIONS or self._steps > 10 * MOST_OPERATIONS:
            self.refuse(f"it takes more than {MOST_OPERATIONS:,} operations")
        node = self.nodes[key]
        low, high = self.ranges.get(node, EVERYTHING)
        # A NaN says nothing, and loses both comparisons.
        self.ranges[node] = max(low, span[0]), min(high, span[1])
        return node

    def constant(self, number: float) -> Entry:
        number = float(number)
        return self.node("constant", (), number, (number, number), number.is_integer())

    def apply(
        self,
        operation: Operation,
        *operands: Entry,
        span: Range | None = None,
        is_whole: bool = False,
    ) -> Entry:
        """`span` is its range on this path, if the caller knows that."""
        if span is None:
            span = widened_range(operation.range_on([self.ranges[a] for a in operands]), SLACK)
        return self.node("operation", operands, operation, span, is_whole)

    def add(self, a: Entry, b: Entry) -> Entry:
        (p, q), (r, s) = self.ranges[a], self.ranges[b]
        return self.node("sum", (a, b), None, (p + r, q + s), a.is_whole and b.is_whole)

    def subtract(self, a: Entry, b: Entry) -> Entry:
        return (
            self.constant(0.0) if a is b and not a.has_holes else self.add(a, self.scale(b, -1.0))
        )

    def scale(self, a: Entry, factor: float, is_exact: bool = True) -> Entry:
        """If the factor is a rounded one, the code's result need not be whole where ours is."""
        if a.kind == "constant" or not (factor or a.has_holes):
            return self.constant(factor and a.detail * factor)
        span = product_range(self.ranges[a], (factor, factor))
        span = span if abs(factor) == 1 else widened_range(span, SLACK)
        is_whole = a.is_whole and factor.is_integer() and is_exact
        return self.node("multiple", (a,), (factor, is_whole), span, is_whole)

    def multiply(self, a: Entry, b: Entry) -> Entry:
        if "constant" in (a.kind, b.kind):
            return self.scale(b, a.detail) if a.kind == "constant" else self.scale(a, b.detail)
        if a is b:
            return self.curve("even power", a, 2.0)
        span = widened_range(product_range(self.ranges[a], self.ranges[b]), SLACK)
        return self.apply(Product(), a, b, span=span, is_whole=a.is_whole and b.is_whole)

    def curve(self, kind: str, a: Entry, exponent: float = 0.0) -> Entry:
        is_whole = a.is_whole and kind in ("abs", "relu", "even power", "odd power")
        span = _span(kind, exponent, *self.ranges[a])
        return self.apply(Elementary(kind, exponent), a, span=span, is_whole=is_whole)

    def floor(self, a: Entry) -> Entry:
        low, high = np.floor(widened_range(self.ranges[a], SLACK)).tolist()
        return a if a.is_whole else self.apply(Floor(), a, span=(low, high), is_whole=True)

    def larger(self, a: Entry, b: Entry) -> Entry:
        (p, q), (r, s) = self._comparable(a), self._comparable(b)
        if p >= s or r >= q:
            return a if p >= s else b
        # The sum is rounded by the size of its first term, so the smaller one goes there.
        base, other = (a, b) if max(-p, q) < max(-r, s) else (b, a)
        found = self.add(base, self.curve("relu", self.subtract(other, base)))
        self.ranges[found] = max(p, r), max(q, s)
        return found

    def smaller(self, a: Entry, b: Entry) -> Entry:
        (p, q), (r, s) = self._comparable(a), self._comparable(b)
        if q <= r or s <= p:
            return a if q <= r else b
        found = self.scale(self.larger(self.scale(a, -1.0), self.scale(b, -1.0)), -1.0)
        self.ranges[found] = min(p, r), min(q, s)
        return found

    def clipped(self, a: Entry, low: float, high: float) -> Entry:
        return self.smaller(self.larger(a, self.constant(low)), self.constant(high))

    def sign_bit(self, a: Entry) -> Entry:
        """1 or -1, as `copysign` sees it."""
        low, high = self.ranges[a]
        if a.kind == "constant":
            return self.constant(math.copysign(1.0, a.detail))
        if a.may_be_negative_zero and low <= 0 <= high:
            return self.apply(SignBit(), a, span=(-1.0, 1.0), is_whole=True)
        return self.where(self.test(a, 0.0, math.inf), self.constant(1.0), self.constant(-1.0))

    def where(self, test: Test, inside: Entry, outside: Entry) -> Entry:
        known = self.outcome(test)
        if known is not None or inside is outside:
            return inside if known else outside
        (p, q), (r, s) = self.ranges[inside], self.ranges[outside]
        is_whole, operands = inside.is_whole and outside.is_whole, (test.subject, inside, outside)
        span = min(p, r), max(q, s)
        return self.apply(Where(test.low, test.high), *operands, span=span, is_whole=is_whole)

    def test(self, subject: Entry, low: float, high: float) -> Test:
        """The ends of a test on whole numbers lie between them, out of rounding's reach."""
        if subject.is_whole:
            low, high = float(np.ceil(low)) - 0.5, float(np.floor(high)) + 0.5
        return Test(subject, low, high)

    def outcome(self, test: Test) -> bool | None:
        low, high = self._comparable(test.subject)
        if high < test.low or low > test.high or (test.subject.is_whole and test.low >= test.high):
            return False
        return True if test.low <= low and high <= test.high else self._known.get(test)

    def is_within(self, subject: Entry, low: float, high: float, is_implied: bool = False) -> bool:
        if is_implied and self._skips_domain(subject, low, high):
            return False
        test = self.test(subject, low, high)
        known = self.outcome(test)
        return self._open(test, is_implied and not subject.is_whole) if known is None else known

    def is_outside_domain(self, subject: Entry, low: float, high: float) -> bool:
        """Whether it is in this range, where an operation has no value."""
        return not self._is_in_body and self.is_within(subject, low, high)

    def _skips_domain(self, subject: Entry, low: float, high: float) -> bool:
        """After a solve or a long chain, each pole and overflow would multiply the paths.

        The enclosures are infinite there anyway.
        """
        if self._is_in_body:
            return True
        is_wide = subject.is_from_solve or subject.chain > LONG_CHAIN
        is_open = is_wide and self.outcome(self.test(subject, low, high)) is None
        if not is_open or subject.is_whole or is_within_handler():
            return False
        self.callbacks[-1:] = [True] * bool(self.callbacks)
        return True

    def decide(self, test: Test) -> bool:
        """For a test that the code itself makes."""
        if (known := self.outcome(test)) is not None:
            return known
        frame = next(users_frames(sys._getframe()), None)
        if (line := frame and (frame.f_code, frame.f_lineno)) in self.loop_lines:
            own = self._loops.get(line)
            if own is None or own.is_over or own.frame is not frame:
                own = self._loops[line] = self.follower(self.loop_lines[line], frame)
            if self.loop is own or not self._is_in_body:
                return bool(own.decide(test))
        earlier = self._lines.setdefault(line, [])
        is_streak = len(earlier) > 1 and len(set(earlier)) == 1
        if len(earlier) >= MOST_REPEATS:
            if is_streak and line not in self.loop_lines:
                self.loop_lines[line] = earlier[0]
                raise FoundLoop
            self.refuse(f"one line branches more than {MOST_REPEATS} times")
        # Keeping up a streak first shows a loop soonest.
        earlier.append(self._open(test, usual=is_streak and earlier[0]))
        return earlier[-1]

    def _open(self, test: Test, is_implied: bool = False, usual: bool = False) -> bool:
        if self._is_in_body:
            self.refuse("a loop waits for a test on the arguments, and branches on its state")
        return self.decision(test, is_implied, usual)

    def decision(self, test: Test, is_implied: bool = False, usual: bool = False) -> bool:
        """Take the script's side, or else the `usual` one."""
        depth, (low, high) = len(self.decisions), self.ranges[test.subject]
        self._known[test] = holds = self._script[depth] if depth < len(self._script) else usual
        self.decisions.append(Decision(test, holds, is_implied))
        if holds:
            low, high = max(low, test.low), min(high, test.high)
        elif test.low <= low:
            low = math.nextafter(test.high, math.inf)
        elif high <= test.high:
            high = math.nextafter(test.low, -math.inf)
        if test.subject.is_whole:
            low, high = float(np.ceil(low)), float(np.floor(high))
        self.ranges[test.subject] = low, high
        return holds

    def whole_value(self, subject: Entry) -> int:
        """One path for each value."""
        low, high = np.ceil(self.ranges[subject][0]), np.floor(self.ranges[subject][1])
        if not high - low < MOST_PATHS:
            self.refuse(f"a whole number with more than {MOST_PATHS} values is an index or a count")
        return int(self.value_among(subject, np.arange(low, max(high, low) + 1).tolist()))

    def value_among(self, subject: Entry, values: Sequence[float]) -> float:
        while len(values) > 1:
            half = len(values) // 2
            is_low = self.is_within(subject, -math.inf, (values[half - 1] + values[half]) / 2)
            values = values[:half] if is_low else values[half:]
        return values[0]

    def genuinely(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call it with plain numbers. What it raises is the function's own doing."""
        try:
            return function(*arguments)
        except Exception as error:
            self.genuine = error
            raise

    def _comparable(self, node: Entry) -> Range:
        if node.has_holes:
            self.refuse("it tests the value of a table that has gaps")
        return self.ranges[node]


def _may_be_negative_zero(kind: str, operands: tuple[Entry, ...], detail: Any) -> bool:
    """A sum is -0.0 only if both its terms are."""
    if kind == "constant":
        return bool(detail == 0 and math.copysign(1.0, detail) < 0)
    if kind == "sum":
        return all(operand.may_be_negative_zero for operand in operands)
    if kind == "multiple":
        return bool(detail[0] < 0 or operands[0].may_be_negative_zero)
    if isinstance(detail, Elementary):
        return detail.curve.image[0] < 0 and operands[0].may_be_negative_zero
    return kind != "input"


@lru_cache(4096)
def _span(kind: str, exponent: float, low: float, high: float) -> Range:
    curve = CURVES[kind]
    with np.errstate(all="ignore"):
        start, end = np.clip([[low], [high]], *curve.domain)
        ends = curve.span(start, end, exponent)
    least, most = widened_range((float(ends[0][0]), float(ends[1][0])), SLACK)
    return max(curve.image[0], least), min(curve.image[1], most)


# A tracing process records one function at a time.
TAPE = Tape()
