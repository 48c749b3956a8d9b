"""The Pyomo model of a network under a nomination: section 4.1 of the paper."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo
from scipy.cluster.hierarchy import DisjointSet

from . import physics
from .elements import Physics, Port, add_control_valve, add_pipe, add_resistor, add_valve
from .network import (
    Arc,
    ControlValve,
    GasDataError,
    Network,
    Nomination,
    Pipe,
    Resistor,
    ShortPipe,
    Station,
    Valve,
)
from .stations import add_station, add_study_station

RATIO_LIMITS = (1.02, 2.0)
STUDY_NORM_DENSITY = 0.87


def build_model(
    network: Network,
    nomination: Nomination,
    *,
    preset: str = "default",
    pipes: str = "weymouth",
    friction: str = "colebrook",
    exact_power: bool = False,
    ratio_limits: tuple[float, float] = RATIO_LIMITS,
    bands: int | None = None,
    open_formulas: bool = False,
) -> Any:
    """A ConcreteModel with `pressure[node]`, `supply[node]`, `flow[arc]`, `arc[arc]` and `cost`.

    Parameters
    ----------
    preset
        "default" minimises the power in kW. "study" is the paper's authors' model of 2021, which
        minimises the pressure increases in bar and fixes the friction and the gas.
    pipes, friction
        "weymouth" or "ode"; "colebrook" or "nikuradse".
    exact_power
        Tie each station's power to the adiabatic law, besides approximating it.
    ratio_limits
        The pressure ratios of an active station that has no characteristic diagram.
    bands
        How many ratio bands approximate a station's power. More are closer, and slower.
    open_formulas
        Write ordinary nonlinear constraints instead of black boxes, for other solvers.
    """
    chosen = Physics(network.gas, pipes, friction, exact_power, ratio_limits, bands, open_formulas)
    _check(network, nomination, preset, chosen)
    is_study, flow_factor = preset == "study", 1.0
    if is_study:
        chosen = replace(chosen, friction="nikuradse", is_study=True)
        flow_factor = STUDY_NORM_DENSITY / network.gas.norm_density
    nomination = nomination.scaled(flow_factor)
    m = pyo.ConcreteModel(network.name)
    m.network, m.norm_density = network, network.gas.norm_density * flow_factor
    m.cost_unit = "bar" if is_study else "kW"
    m.nodes = pyo.Set(initialize=[node.id for node in network.nodes])
    m.arcs = pyo.Set(initialize=[arc.id for arc in network.arcs])
    m.pressure = pyo.Var(m.nodes, bounds=_pressure_bounds(network, nomination))
    m.supply = pyo.Var(m.nodes, bounds=lambda _, node: nomination.supply.get(node, (0, 0)))
    total = sum(max(high, 0) for _, high in nomination.supply.values())
    m.flow = pyo.Var(
        m.arcs, bounds={arc.id: _flow_bounds(arc, flow_factor, total) for arc in network.arcs}
    )
    leaving: dict[str, Any] = dict.fromkeys(m.nodes, 0)
    heights = {node.id: 0.0 if is_study else node.height for node in network.nodes}
    joint = _joints(network)
    m.arc = pyo.Block(m.arcs)
    for arc in network.arcs:
        leaving[arc.start] += m.flow[arc.id]
        leaving[arc.end] -= m.flow[arc.id]
        ends = m.pressure[arc.start], m.pressure[arc.end]
        joints = m.pressure[joint[arc.start]], m.pressure[joint[arc.end]]
        if isinstance(arc, ControlValve) and arc.id in nomination.pressure_set:
            arc = replace(arc, pressure_set=nomination.pressure_set[arc.id])
        port = Port(m.arc[arc.id], *ends, m.flow[arc.id], *joints)
        _add_arc(port, arc, heights[arc.end] - heights[arc.start], chosen)
    m.balance = pyo.Constraint(m.nodes, rule=lambda m, node: leaving[node] == m.supply[node])
    stations = [m.arc[arc.id] for arc in network.arcs if isinstance(arc, Station)]
    m.cost = pyo.Objective(expr=sum(block.boost if is_study else block.power for block in stations))
    return m


def _add_arc(port: Port, arc: Arc, climb: float, chosen: Physics) -> None:
    port.block.rows = pyo.ConstraintList()
    if isinstance(arc, Pipe):
        add_pipe(port, arc, climb, chosen)
    elif isinstance(arc, Station) and chosen.is_study:
        add_study_station(port)
    elif isinstance(arc, Station):
        add_station(port, arc, chosen)
    elif isinstance(arc, ControlValve):
        add_control_valve(port, arc, chosen)
    elif isinstance(arc, Valve):
        add_valve(port, arc)
    elif isinstance(arc, Resistor) and (arc.drag or arc.loss):
        add_resistor(port, arc, chosen)
    else:
        port.block.rows.add(port.start == port.end)


def _joints(network: Network) -> dict[str, str]:
    """For each node, the same one of all those that short pipes join it to."""
    groups = DisjointSet(node.id for node in network.nodes)
    for arc in network.arcs:
        if isinstance(arc, ShortPipe):
            groups.merge(arc.start, arc.end)
    return {node.id: groups[node.id] for node in network.nodes}


def _flow_bounds(arc: Arc, factor: float, total: float) -> tuple[float, float]:
    """The arc's own bounds, and no more than enters the whole network."""
    low, high = factor * arc.flow_min, factor * arc.flow_max
    return min(max(low, -total), high), max(min(high, total), low)


def _pressure_bounds(network: Network, nomination: Nomination) -> dict[str, tuple[float, float]]:
    bounds = {}
    for node in network.nodes:
        low, high = nomination.pressure.get(node.id, (0.0, math.inf))
        bounds[node.id] = max(low, node.pressure_min), min(high, node.pressure_max)
    for pipe in (arc for arc in network.arcs if isinstance(arc, Pipe)):
        for end in (pipe.start, pipe.end):
            bounds[end] = bounds[end][0], min(bounds[end][1], pipe.pressure_max)
    for name, (low, high) in bounds.items():
        if not 0 <= low <= high < math.inf:
            raise GasDataError(
                f"Node '{name}' of '{network.name}' would need a pressure from {low:g} to {high:g} "
                "bar. Make the bounds of the node, its pipes and the nomination overlap."
            )
        if physics.compressibility(network.gas, high) < 0.2:
            raise GasDataError(
                f"Node '{name}' of '{network.name}' allows {high:g} bar, beyond the formula for "
                "the gas's compressibility. Lower its upper bound."
            )
    return bounds


def _check(network: Network, nomination: Nomination, preset: str, chosen: Physics) -> None:
    for keyword, value, known in (
        ("preset", preset, ("default", "study")),
        ("pipes", chosen.pipes, ("weymouth", "ode")),
        ("friction", chosen.friction, ("colebrook", "nikuradse")),
    ):
        if value not in known:
            raise GasDataError(f"{keyword}={value!r} is unknown. Use '{known[0]}' or '{known[1]}'.")
    if chosen.pipes == "ode" and chosen.open_formulas:
        raise GasDataError("The pipe ODE has no open formula. Leave out one of the two.")
    if preset == "study" and (chosen.pipes == "ode" or chosen.exact_power):
        raise GasDataError(
            "The study preset has neither the ODE nor power. Use the default preset."
        )
    if not 1 <= chosen.ratios[0] <= chosen.ratios[1] or (
        chosen.bands is not None and chosen.bands < 1
    ):
        raise GasDataError("The ratio limits must rise from at least 1, and bands be at least 1.")
    nodes = {node.id for node in network.nodes}
    if len(nodes) < len(network.nodes) or len({arc.id for arc in network.arcs}) < len(network.arcs):
        raise GasDataError(f"'{network.name}' has a duplicate id. Give each node and arc its own.")
    ends = [end for arc in network.arcs for end in (arc.start, arc.end)]
    for name in (*ends, *nomination.supply, *nomination.pressure):
        if name not in nodes:
            raise GasDataError(f"'{network.name}' has no node '{name}'. Add it, or correct the id.")
