"""Read a Pyomo model into a plain problem, without changing it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.expr.numeric_expr import ProductExpression
from pyomo.dae import ContinuousSet
from pyomo.gdp import Disjunct, Disjunction
from pyomo.network import Port

from ..errors import ModelError
from ..problem import Array, Problem
from .builder import Builder, Linear
from .call import Call, is_switch
from .expressions import ExpressionReader
from .function import LipschitzFunction
from .logic import LogicReader

_READ = (
    pyo.Constraint,
    pyo.Objective,
    pyo.SOSConstraint,
    pyo.LogicalConstraint,
    Disjunction,
    Disjunct,
)
# These restrict nothing by themselves.
_PASSIVE = (
    *(pyo.Var, pyo.BooleanVar, pyo.Param, pyo.Set, pyo.SetOf, pyo.RangeSet, pyo.Expression),
    *(pyo.Suffix, pyo.BuildAction, pyo.BuildCheck, pyo.ExternalFunction, LipschitzFunction),
    *(ContinuousSet, Port),
)
_BLOCKS = (pyo.Block, pyo.Piecewise)


@dataclass
class Reading:
    """A problem, and the way back from it to the model."""

    problem: Problem
    # The Pyomo variables by column.
    variables: dict[int, Any]
    # By row, the constraint that says exactly the same, if there is one.
    verbatim: list[Any]
    objective: Any
    # Variables in active blocks that nothing uses.
    unused: list[Any]

    def values(self, point: Array) -> list[tuple[Any, Any]]:
        """Each variable with its value at this point."""
        numbers, whole = point.tolist(), self.problem.integer.tolist()
        pairs = []
        for column, variable in self.variables.items():
            number = round(numbers[column]) if whole[column] else numbers[column] + 0.0
            pairs.append((variable, number if variable.is_numeric_type() else bool(number)))
        return pairs + [(v, _nearest_zero(v)) for v in self.unused if v.value is None]


def _nearest_zero(variable: Any) -> float:
    lower, upper = variable.bounds
    if lower is not None and lower > 0:
        return math.ceil(lower) if variable.is_integer() else float(lower)
    if upper is not None and upper < 0:
        return math.floor(upper) if variable.is_integer() else float(upper)
    return 0


def read_model(model: Any) -> Reading:
    if not isinstance(model, BlockData):
        raise ModelError(
            f"Expected a Pyomo model or block from pyomo.environ, not {type(model).__name__}."
        )
    if not model.parent_component().is_constructed():
        raise ModelError(f"The model '{model.name}' is abstract. Solve model.create_instance().")
    return _ModelReader().read(model)


class _ModelReader:
    def __init__(self) -> None:
        self._builder = Builder()
        self._expressions = ExpressionReader(self._builder)
        self._logic = LogicReader(self._builder)
        self._objectives: list[Any] = []
        self._declared: list[Any] = []

    def read(self, model: Any) -> Reading:
        self._read_block(model, None)
        if len(self._objectives) > 1:
            names = ", ".join(f"'{objective.name}'" for objective in self._objectives[:3])
            raise ModelError(
                f"The model has several active objectives ({names}). Deactivate all but one."
            )
        objective = self._objectives[0] if self._objectives else None
        cost, sign = Linear(), 1
        if objective is not None:
            cost = self._expressions.read(objective.expr, objective)
            sign = 1 if objective.is_minimizing() else -1
            if not math.isfinite(sum(cost.terms.values(), cost.constant)):
                raise ModelError(
                    f"'{objective.name}' holds a number that is infinite or NaN. Correct it."
                )
        builder = self._builder
        used = {id(variable) for variable in builder.variables.values()}
        return Reading(
            builder.finish(cost, sign),
            builder.variables,
            [s if same else None for s, same in zip(builder.row_sources, builder.row_is_verbatim)],
            objective,
            [
                v
                for v in self._declared
                if id(v) not in used and (v.is_continuous() or v.is_integer())
            ],
        )

    def _read_block(self, block: Any, when: int | None) -> None:
        def active(ctype: Any) -> Any:
            return block.component_data_objects(ctype, active=True, descend_into=False)

        for ctype in block.collect_ctypes(active=True, descend_into=False):
            if ctype not in _READ + _PASSIVE + _BLOCKS:
                component = next(block.component_objects(ctype, active=True, descend_into=False))
                raise ModelError(
                    f"'{component.name}' is a {ctype.__name__}, which is not supported. Apply the "
                    "transformation that turns it into constraints, or deactivate it."
                )
        self._declared += active(pyo.Var)
        for objective in active(pyo.Objective):
            if when is not None:
                raise ModelError(f"'{objective.name}' is inside a Disjunct. Move it to the model.")
            self._objectives.append(objective)
        for constraint in active(pyo.Constraint):
            self._read_constraint(constraint, when)
        for sos in active(pyo.SOSConstraint):
            members = sorted(sos.get_items(), key=lambda item: item[1])
            self._logic.add_sos(sos, [self._expressions.read(v, sos) for v, _ in members], when)
        for statement in active(pyo.LogicalConstraint):
            self._logic.add_logical_constraint(statement, when)
        for disjunction in active(Disjunction):
            self._logic.add_disjunction(disjunction, when)
        for child in active(_BLOCKS):
            self._read_block(child, when)
        for disjunct in active(Disjunct):
            truth = self._logic.truth(disjunct.indicator_var, disjunct)
            if truth.terms or truth.constant:
                self._read_block(disjunct, self._condition(when, truth, disjunct))

    def _condition(self, when: int | None, truth: Linear, source: Any) -> int | None:
        return self._logic.both(when, next(iter(truth.terms)), source) if truth.terms else when

    def _read_constraint(self, constraint: Any, when: int | None) -> None:
        try:
            lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        except ValueError as error:
            raise ModelError(
                f"'{constraint.name}' has a bound that cannot be read: {error}"
            ) from error
        lower, upper = -math.inf if lower is None else lower, math.inf if upper is None else upper
        sense = {(0, 0): "==", (-math.inf, 0): "<=", (0, math.inf): ">="}.get((lower, upper))
        call, switch = _as_switched_call(body)
        if call is None or sense is None or "_pyomo_gdp_hull" in constraint.name:
            linear = self._expressions.read(body, constraint, when)
            self._builder.add_row(constraint, lower, linear, upper, when, verbatim=True)
            return
        if switch is not None:
            truth = self._expressions.read(switch, constraint)
            if not truth.terms and not truth.constant:
                return
            when = self._condition(when, truth, constraint)
        self._builder.implicits.append(self._expressions.implicit(call, constraint, when, sense))


def _as_switched_call(body: Any) -> tuple[Call | None, Any]:
    """The call and the binary, if any, of a body `call` or `binary * call`."""
    if isinstance(body, Call):
        return body, None
    if isinstance(body, ProductExpression) and isinstance(body.args[1], Call):
        return (body.args[1], body.args[0]) if is_switch(body.args[0]) else (None, None)
    return None, None
