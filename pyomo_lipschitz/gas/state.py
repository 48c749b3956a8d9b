"""A solved gas model as plain records."""

from __future__ import annotations

import math
from typing import Any

from .network import ControlValve, GasDataError, Pipe, Station, Valve

# In bar, and in kg/s.
AT_LIMIT, NO_FLOW = 1e-3, 1e-6


def read_state(model: Any) -> dict[str, Any]:
    """Pressures, flows, valves and stations by id. Each key of a quantity ends in its unit."""
    if any(pressure.value is None for pressure in model.pressure.values()):
        raise GasDataError(f"The model '{model.name}' has no solution loaded. Solve it first.")
    arcs = model.network.arcs
    return {
        "pressures_bar": {node: float(pressure.value) for node, pressure in model.pressure.items()},
        "flows_kg_per_s": {arc: float(flow.value) for arc, flow in model.flow.items()},
        "valves": {
            a.id: _mode(model.arc[a.id]) for a in arcs if isinstance(a, Valve | ControlValve)
        },
        "stations": {arc.id: _station(model, arc) for arc in arcs if isinstance(arc, Station)},
    }


def ode_pressure_errors(model: Any) -> dict[str, float]:
    """By pipe, how far the pressure at its end is from what the pipe ODE gives, in bar."""
    errors = {}
    for pipe in (arc for arc in model.network.arcs if isinstance(arc, Pipe)):
        start, end = (float(model.pressure[node].value) for node in (pipe.start, pipe.end))
        square = model.arc[pipe.id].ode.end_square(start**2, model.flow[pipe.id].value)
        errors[pipe.id] = abs(math.sqrt(max(square, 0.0)) - end)
    return errors


def pressures_at_limits(model: Any) -> dict[str, str]:
    """The nodes with a flow whose pressure could move, and is at its "lower" or "upper" bound."""
    used = (arc for arc in model.network.arcs if abs(model.flow[arc.id].value) > NO_FLOW)
    nodes = {end for arc in used for end in (arc.start, arc.end)}
    return {
        node: side
        for node, pressure in model.pressure.items()
        for side, bound in zip(("lower", "upper"), pressure.bounds)
        if node in nodes and pressure.lb < pressure.ub and abs(pressure.value - bound) <= AT_LIMIT
    }


def _mode(block: Any) -> str:
    if hasattr(block, "boost"):
        return "active"
    modes = {"open": "open", "bypass": "bypass", "running": "active"}
    return next((mode for name, mode in modes.items() if _is_on(block.component(name))), "closed")


def _is_on(binary: Any) -> bool:
    return binary is not None and binary.value > 0.5


def _station(model: Any, station: Station) -> dict[str, Any]:
    block, flow = model.arc[station.id], float(model.flow[station.id].value)
    record = {
        "mode": _mode(block),
        "configuration": None,
        "inlet_bar": float(model.pressure[station.start].value),
        "outlet_bar": float(model.pressure[station.end].value),
        "flow_kg_per_s": flow,
    }
    if hasattr(block, "power"):
        record["power_kw"], record["adiabatic_power_kw"] = float(block.power.value), 0.0
        for (configuration, _), binary in block.in_band.items():
            if _is_on(binary):
                record["configuration"] = configuration or None
                record["adiabatic_power_kw"] = block.compression.power(
                    flow, block.outlet.value / block.inlet.value
                )
    return record
