"""The transformation `lipschitz.relax`: a model becomes its first master, a plain MILP."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.core.expr.numvalue import polynomial_degree
from pyomo.gdp import Disjunct

from ..driver.solve import first_master
from ..errors import ModelError
from ..modeling.reader import RESTRICTIONS, is_plain_block, read_model
from ..modeling.reading import Reading
from ..modeling.switched_factors import holds_call
from ..outcome import Clock, Stop
from ..rows import Rows
from ..run.statistics import Statistics
from ..subsolvers.export import add_rows, objective_for, variables_for
from ..subsolvers.milp import Milp
from .options import known_options, settings_from
from .session import resources_for

_RELAXED = (pyo.Objective, *RESTRICTIONS)


@pyo.TransformationFactory.register(
    "lipschitz.relax", doc="Replace black-box and nonlinear constraints by a MILP relaxation."
)
class Relax(pyo.Transformation):
    """Linear constraints stay. The rest is relaxed in the block `lipschitz_relaxation`.

    Takes the solver's options that concern evaluations, such as `workers` and `store`.
    """

    def _apply_to(self, model: Any, **options: Any) -> None:
        settings, reading = settings_from(known_options(options)), read_model(model)
        if estimated := [i.name for i in reading.problem.implicits if i.knowledge.estimated]:
            raise ModelError(
                f"'{estimated[0]}' has no constant, so it has no relaxation. Give a constant."
            )
        clock = Clock(settings.time_limit)
        with resources_for(settings, clock, Statistics(clock), reading) as (resources, _):
            try:
                milp = first_master(reading.problem, resources)
            except Stop as stop:
                raise ModelError(f"The model was not relaxed. {stop} Raise that limit.") from None
        # A formula may be read as linear, as the square of a binary is, and yet not be written so.
        reading.verbatim = [
            row if row is not None and _is_linear(row.body) else None for row in reading.verbatim
        ]
        _deactivate_all_but(model, reading.verbatim)
        block = pyo.Block()
        model.add_component(unique_component_name(model, "lipschitz_relaxation"), block)
        _fill(block, reading, milp or _contradiction(reading))


def _is_linear(body: Any) -> bool:
    """Pyomo's test would evaluate a call beside a factor that is fixed at 0."""
    return not holds_call(body) and polynomial_degree(body) in (0, 1)


def _deactivate_all_but(model: Any, kept: list[Any]) -> None:
    keep = {id(constraint) for constraint in kept}
    containers = (
        Disjunct,
        *filter(is_plain_block, model.collect_ctypes(descend_into=(pyo.Block, Disjunct))),
        pyo.Block,
    )
    for data in list(model.component_data_objects(_RELAXED, True, descend_into=containers)):
        if id(data) not in keep:
            data.deactivate()
    for component in list(model.component_objects(_RELAXED, True, descend_into=containers)):
        if not any(data.active for data in component.values()):
            component.deactivate()
    for disjunct in list(model.component_objects(Disjunct, descend_into=containers)):
        # As plain blocks they keep their variables, and deactivating would fix their indicators.
        disjunct.parent_block().reclassify_component_type(disjunct, pyo.Block)


def _contradiction(reading: Reading) -> Milp:
    problem = reading.problem
    rows = Rows.from_terms([(1.0, {}, math.inf)])
    idle = np.full(len(problem.rows), np.inf)
    rows = Rows.stack([replace(problem.rows, lower=-idle, upper=idle), rows])
    return Milp(problem.cost, problem.lower, problem.upper, problem.integer, rows, np.empty(0))


def _fill(block: Any, reading: Reading, milp: Milp) -> None:
    problem = reading.problem
    own = {column: v for column, v in reading.variables.items() if v.is_numeric_type()}
    block.x = variables_for(milp, [column for column in range(len(milp.cost)) if column not in own])
    variables = [
        own[column] if column in own else block.x[column] for column in range(len(milp.cost))
    ]
    # The master's first rows are the problem's, in their order.
    is_new = np.ones(len(milp.rows), bool)
    is_new[: len(reading.verbatim)] = [row is None for row in reading.verbatim]
    block.rows = pyo.ConstraintList()
    add_rows(block.rows, milp.rows.select(is_new), variables)
    tighter = [
        c for c in own if milp.lower[c] > problem.lower[c] or milp.upper[c] < problem.upper[c]
    ]
    block.bounds = pyo.ConstraintList()
    bounds = Rows.from_terms((milp.lower[c], {c: 1.0}, milp.upper[c]) for c in tighter)
    add_rows(block.bounds, bounds, variables)
    if reading.objective is not None:
        body = problem.sign * (objective_for(milp, variables) + problem.offset)
        block.objective = pyo.Objective(expr=body, sense=reading.objective.sense)
