"""Follow a loop that runs until a test on the arguments holds.

Its first iterations are ordinary paths. Then each number that the last two iterations have made is
replaced by an unknown, and one more iteration gives the body as a function of those. The unknowns
come to stand for the state before the last iteration, which a `Loop` encloses. One path ends the
loop there. Another lets it go on, to see that the body stays the same, and how it gives up.
"""

from __future__ import annotations

from typing import Any, NoReturn

from ..solves.iterates import LEAST_ITERATIONS, Loop
from .callbacks import LARGE, results_of
from .frames import hooks
from .tape import TAPE, Endless, Entry, Test
from .writer import write_inner_graph

FIRST_ITERATIONS = 3
# A loop that is the same for so many iterations is taken to stay so, and never to give up.
MOST_ITERATIONS = 210


class ConvergingLoop:
    """One pass through the loop, on one path. It is asked each time that its test comes up."""

    def __init__(self, goes_on: bool, frame: Any) -> None:
        self._goes_on, self.frame = goes_on, frame
        # For each test so far, how many numbers had been made.
        self._marks: list[int] = []
        self._unknowns: list[list[Entry]] = []
        self._body: tuple[Test, list[Entry]] | None = None
        self.is_over = False

    def decide(self, test: Test) -> bool:
        self._marks.append(len(TAPE.numbers))
        count = len(self._marks)
        if count <= FIRST_ITERATIONS:
            holds = TAPE.decision(test)
            if holds == self._goes_on and count == FIRST_ITERATIONS:
                self._generalise(test)
        elif count == FIRST_ITERATIONS + 1:
            holds = self._goes_on == self._gives_up(test)
        else:
            holds = self._goes_on
            if self._body != (test, self._entries()):
                _refuse("its iterations differ from each other")
            if count > MOST_ITERATIONS:
                TAPE.loop = None
                raise Endless
        self.is_over = holds != self._goes_on
        if count >= FIRST_ITERATIONS and not self.is_over:
            self._forget_state()
        TAPE.loop = self if count >= FIRST_ITERATIONS and not self.is_over else None
        return holds

    @property
    def may_give_up(self) -> bool:
        """Whether it has gone on for so long that `Loop` allows for its end."""
        return len(self._marks) > LEAST_ITERATIONS + FIRST_ITERATIONS

    def _made(self, back: int = 0) -> list[Any]:
        """The numbers of the last iteration, or of an earlier one."""
        return TAPE.numbers[self._marks[-2 - back] : self._marks[-1 - back]]

    def _entries(self, back: int = 0) -> list[Entry]:
        return [own._node for own in self._made(back)]

    def _generalise(self, test: Test) -> None:
        self._given, self._starts = set(TAPE.ranges), [self._entries(), self._entries(1)]
        places = range(len(self._starts[0]))
        self._unknowns = [
            [TAPE.node("unknown", (), (test, back, k), LARGE) for k in places] for back in range(3)
        ]

    def _forget_state(self) -> None:
        """What is older than two iterations gets unknowns that stand for nothing."""
        for back, unknowns in enumerate(self._unknowns[: len(self._marks) - 1]):
            if len(made := self._made(back)) != len(unknowns):
                _refuse("its iterations differ from each other")
            for own, unknown in zip(made, unknowns):
                own._node = unknown

    def _gives_up(self, test: Test) -> bool:
        """Put the loop on the tape. Returns whether this is the path on which it goes on."""
        self._body, TAPE.loop = (test, self._entries()), None
        (last, before, _), made = self._unknowns, self._entries()
        if len(made) != len(last):
            _refuse("its iterations differ from each other")
        following = dict(zip([*last, *before], [*made, *last]))
        states = _needed([*made, test.subject], following)
        starts = dict(zip([*last, *before], [*self._starts[0], *self._starts[1]]))
        with hooks():
            outputs = [*(following[own] for own in states), test.subject]
            graph, given = write_inner_graph(states, outputs, self._given.__contains__)
        *results, flag = results_of(
            ("loop", *outputs, test, self._goes_on),
            lambda: Loop(graph, test.low, test.high, not self._goes_on),
            [*(starts[own] for own in states), *given],
            lambda _: [*[LARGE] * len(states), (0.0, 1.0)],
        )
        for unknown, result in zip(states, results):
            if unknown.operands not in ((), (result,)):
                _refuse("its body differs from path to path")
            unknown.operands = (result,)
        return TAPE.decision(Test(flag, 0.5, 1.0), is_implied=True)


def _needed(entries: list[Entry], following: dict[Entry, Entry]) -> list[Entry]:
    """The unknowns that these depend on, now or in a later iteration."""
    seen, stack = dict[Entry, None](), entries[::-1]
    while stack:
        if (own := stack.pop()) not in seen:
            seen[own] = None
            stack += [following[own]] if own in following else own.operands
    return [own for own in seen if own in following]


def _refuse(reason: str) -> NoReturn:
    TAPE.refuse(f"a loop goes on for as long as a test on the arguments holds, and {reason}")
