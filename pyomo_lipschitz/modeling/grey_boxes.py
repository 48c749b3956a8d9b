"""Pyomo's `ExternalGreyBoxBlock` as black boxes of which nothing is declared."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.environ as pyo

from .function import LipschitzFunction


def as_constraints(block: Any) -> Any:
    """A separate model that constrains the block's variables by each output and equation."""
    external, scratch = block.get_external_model(), pyo.ConcreteModel()
    inputs, outputs = list(external.input_names()), list(external.output_names())
    equations = list(external.equality_constraint_names())

    def evaluate(point: Any) -> dict[str, float]:
        external.set_input_values(np.array(point, dtype=float))
        found = [*(external.evaluate_outputs() if outputs else ())]
        found += [*(external.evaluate_equality_constraints() if equations else ())]
        return dict(zip(names, found))

    names = [*map(str, outputs), *(f"equation {name}" for name in equations)]
    if names:
        label = block.name.replace(".", " ")
        scratch.add_component(
            label, function := LipschitzFunction(evaluate, outputs=names, packed=True)
        )
        values = function(*(block.inputs[name] for name in inputs))
        sides = dict(
            zip(names, [*(block.outputs[name] for name in outputs), *[0] * len(equations)])
        )
        rows = pyo.Constraint(names, rule=lambda _, name: values[name] == sides[name])
        scratch.add_component(f"{label} holds", rows)
    return scratch
