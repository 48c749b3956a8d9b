"""Run a function once for each path, and join the paths into one expression."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...rows import Array
from ..evaluation.calling import by_output, passed
from ..evaluation.records import labelled
from ..graph.graph import Graph
from ..implicit import Function
from .arrays import TracingArray, as_array, filled, is_traced
from .branches import Path, Values, all_paths
from .convergence import ConvergingLoop
from .distributions import install_distributions
from .frames import hooks
from .library_functions import install_library_functions
from .numbers import Complex, as_constant, is_number, node_of, number
from .numpy_protocols import add_protocols
from .scipy_solvers import install_solvers
from .swaps import install, swapped
from .tape import MOST_PATHS, TAPE, Endless, Entry, FoundLoop, Refused
from .watch import Watch
from .writer import write_graph


@dataclass(frozen=True)
class Request:
    function: Function
    # None stands for the only output.
    outputs: tuple[Hashable, ...]
    # By argument.
    lower: Array
    upper: Array
    integer: Array
    # For the arguments that every call fixes: their values.
    fixed: Mapping[int, Sequence[float]]


class Tracer:
    def __init__(self) -> None:
        add_protocols()
        install()
        install_library_functions()
        install_solvers()
        install_distributions()
        self._watch = Watch()

    def trace(self, request: Request) -> Graph | str:
        """The graph, or why there is none. Later attempts are slower, and follow more."""
        has_several = any(len(values) > 1 for values in request.fixed.values())
        attempts = [(False, False), (True, False), *[(True, True)] * has_several]
        reasons = []
        self._request, TAPE.loop_lines, TAPE.follower = request, {}, ConvergingLoop
        for TAPE.traces_constants, self._enumerates in attempts:
            try:
                return self._graph()
            except Refused:
                reasons.append(str(TAPE.refusal))
        return reasons[min(1, len(reasons) - 1)]

    def _graph(self) -> Graph:
        while True:
            TAPE.nodes, TAPE.solves, TAPE.callbacks, TAPE.refusal = {}, {}, [], None
            self._paths, self._last_error = 0, ""
            with suppress(FoundLoop):
                return write_graph(len(self._request.lower), self._whole())

    def _whole(self) -> Values:
        first = self._path([])
        # A state that changes a function without branches shows in its samples.
        again = self._path([]) if first[0] else first
        values = all_paths(self._path, self._refuse, first)
        if first != again or self._watch.has_drawn_random_numbers():
            self._refuse("it draws random numbers or keeps a state, so it is not repeatable")
        if all(value is None for value in values):
            self._refuse(f"it has no value anywhere within the bounds{self._last_error}")
        return values

    def _path(self, script: list[bool]) -> Path:
        self._paths += 1
        if self._paths > MOST_PATHS + 1:
            self._refuse(f"it has more than {MOST_PATHS} paths")
        TAPE.start(script)
        returned = self.run_traced()
        TAPE.end_path()
        if TAPE.refusal is not None:
            raise Refused
        return TAPE.decisions, tuple(self._value(returned, key) for key in self._request.outputs)

    def run_traced(self) -> Any:
        """None if it raises."""
        function, arguments = self._request.function, self._arguments()
        call = swapped(function.call)
        try:
            with hooks(self._watch.on_call, self._watch.on_compiled_call):
                return by_output(function, call(*arguments))
        except Endless:
            pass
        except Refused:
            if TAPE.refusal is not None and TAPE.refusal.startswith("at "):
                raise
            reason, TAPE.refusal = str(TAPE.refusal), None
            self._refuse(reason)
        except Exception as error:
            self._last_error = f", and raises {error!r}" if not is_traced(error.args) else ""
            if not self._watch.has_seen(error):
                self._refuse(f"a tracing number causes {error!r}, as in compiled code")
        return None

    def _arguments(self) -> list[Any]:
        request, function, found = self._request, self._request.function, []
        is_array = function.packed or function.vectorized
        for k, ends in enumerate(zip(request.lower.tolist(), request.upper.tolist())):
            is_whole = bool(request.integer[k])
            kind = np.float64 if is_array else int if is_whole else float
            node = TAPE.node("input", (), k, ends, is_whole)
            if k in request.fixed and (self._enumerates or len(request.fixed[k]) == 1):
                node = TAPE.constant(TAPE.value_among(node, request.fixed[k]))
            found.append(number(node, kind))
        items = filled((len(found), 1) if function.vectorized else (len(found),), found)
        if function.packed:
            found = [TracingArray(items.T if function.packed == "rows" else items, np.float64)]
        elif function.vectorized:
            found = [TracingArray(line, np.float64) for line in items]
        return list(passed(Function(function.call, "", literals=function.literals), found))

    def _value(self, returned: Any, key: Hashable) -> Entry | None:
        if key is not None and returned is not None:
            try:
                by_label = labelled(returned) or {}
                returned = by_label[key] if key in by_label else returned[key]
            except (LookupError, TypeError):
                self._refuse(f"it returns no output {key!r}")
        returned = as_constant(returned)
        if returned is None or type(returned) is Complex:
            return None
        if not is_traced(returned) and np.asarray(returned).dtype.kind not in "fiub":
            self._refuse(f"it returns a {type(returned).__name__}, and not a real number")
        items = as_array(returned)._items
        if items.size != 1:
            self._refuse(f"it returns {items.size} numbers, and not one")
        return node_of(value) if is_number(value := items.item()) or math.isfinite(value) else None

    def _refuse(self, reason: str) -> None:
        """For what concerns the function as a whole, the place is its first line."""
        call: Any = self._request.function.call
        while hasattr(call, "func") or hasattr(call, "__wrapped__"):
            call = getattr(call, "func", None) or call.__wrapped__
        code = getattr(call, "__code__", None) or getattr(type(call).__call__, "__code__", None)
        place = f"at {code.co_filename}, line {code.co_firstlineno}, " if code else ""
        TAPE.refusal = TAPE.refusal or place + reason
        raise Refused
