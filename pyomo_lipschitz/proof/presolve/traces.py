"""Give the functions with lipschitz="derive" their graphs, and hold those against evaluations."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np

from ...errors import ContradictionError, ModelError
from ...functions.evaluation.calling import show
from ...functions.evaluation.variable_watch import reading_error
from ...functions.graph.affine_forms import AffineForms
from ...functions.graph.graph import Graph
from ...functions.implicit import Implicit
from ...functions.readers.base import Derived
from ...rows import Array
from ...run.run import Run
from ...tolerances import FORMULA_ROUNDING, INVERSE_ROUNDING

_WAY_OUT = (
    "Declare a constant with lipschitz= or curvature=, or leave lipschitz= out to search for a "
    "good point without a proof. If it solves an equation, you can also make the unknown a bounded "
    "variable, and constrain the residual."
)


class Traces:
    def __init__(self, run: Run) -> None:
        self._run = run
        # For each traced output: one of its calls, its graph, and the box on which that holds.
        self._traced: list[tuple[int, Graph, Array, Array]] = []

    def derive(self, boxes: Mapping[int, tuple[Array, Array]]) -> None:
        """The calls of one function share a trace, on the hull of their boxes."""
        run, groups = self._run, dict[Hashable, list[int]]()
        for number in (n for n in boxes if run.given.implicits[n].knowledge.is_traced):
            account = run.accounts[number]
            groups.setdefault((account.source, account.integer.tobytes()), []).append(number)
        if not groups:
            return
        from ...functions.tracing.paths import Request
        from ...functions.tracing.process import trace_all

        requests = []
        for own in groups.values():
            calls = [run.given.implicits[number] for number in own]
            low, high = np.array([boxes[number] for number in own]).swapaxes(0, 1)
            fixed = {
                k: np.unique(low[:, k]).tolist()
                for k in np.flatnonzero((low == high).all(axis=0)).tolist()
            }
            outputs = tuple(dict.fromkeys(call.function.output for call in calls))
            box = low.min(axis=0), high.max(axis=0)
            requests.append(
                Request(calls[0].function, outputs, *box, run.accounts[own[0]].integer, fixed)
            )
        with run.statistics.measure("tracing"), run.evaluator.as_the_user():
            traces = trace_all(requests, run.clock, run.evaluator.watch)
        if isinstance(traces, str):
            raise _refusal(requests[0].function.name, traces)
        implicits = list(run.given.implicits)
        for own, request, trace in zip(groups.values(), requests, traces):
            if trace.read_variable:
                raise reading_error(request.function.name, trace.read_variable)
            if isinstance(trace.graph, str):
                raise _refusal(request.function.name, trace.graph)
            for place, key in enumerate(request.outputs):
                derived = Derived(trace.graph.with_outputs([place]))
                if (
                    fault := _difference(derived.graph, trace.points, trace.values[place])
                ) is not None:
                    raise _refusal(request.function.name, fault[0])
                users = [number for number in own if implicits[number].function.output == key]
                knowledge = replace(implicits[users[0]].knowledge, derived=derived)
                for number in users:
                    implicits[number] = replace(implicits[number], knowledge=knowledge)
                self._traced.append((users[0], derived.graph, request.lower, request.upper))
        run.learn(implicits)

    def audit(self) -> None:
        for number, graph, lower, upper in self._traced:
            points, values = self._run.accounts[number].remembered()
            is_inside = ((lower[:, None] <= points) & (points <= upper[:, None])).all(axis=0)
            if fault := _difference(graph, points[:, is_inside], values[is_inside]):
                implicit: Implicit = self._run.given.implicits[number]
                raise ContradictionError(
                    str(_refusal(implicit.function.name, fault[0])), [fault[1]]
                )


def _difference(graph: Graph, points: Array, values: Array) -> tuple[str, tuple[float, ...]] | None:
    """Where the function has a value that the graph rules out. A failure only removes points."""
    share = max(FORMULA_ROUNDING, graph.solver_error)
    is_close = np.abs(graph.values(points)[0] - values) <= share * np.abs(values)
    if not (is_open := ~is_close & ~np.isnan(values)).any():
        return None
    allowed = graph.solver_error * np.fmax.reduce(np.abs(values))
    points, values = points[:, is_open], values[is_open]
    found, output = AffineForms(graph, points, points), graph.outputs[0]
    slack = INVERSE_ROUNDING * np.abs(values) + allowed
    differs = (values + slack < found.least[output]) | (values - slack > found.most[output])
    for k in np.flatnonzero(differs | found.is_void[output]):
        reason = (
            f"at {show(points[:, k])} it gives {values[k]:.9g}, but its trace gives "
            f"{graph.values(points[:, [k]])[0, 0]:.9g}. The trace does not match what it does there"
        )
        return reason, tuple(points[:, k].tolist())
    return None


def _refusal(name: str, reason: str) -> ModelError:
    return ModelError(f"'{name}' cannot be derived: {reason}. {_WAY_OUT}")
