"""The Pyomo model of a network under a nomination: section 4.1 of the paper."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

import pyomo.environ as pyo
from scipy.cluster.hierarchy import DisjointSet

from . import physics
from .elements import (
    Physics,
    Port,
    Slope,
    add_control_valve,
    add_pipe,
    add_resistor,
    add_riser,
    add_valve,
    loss_factor,
)
from .flow_bounds import flow_bounds
from .heights import balanced_lifts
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
from .topology import meshes
from .validation import validate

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
    _check_choices(preset, chosen)
    validate(network, nomination)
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
    height = {node.id: 0.0 if is_study else node.height for node in network.nodes}
    m.flow = pyo.Var(
        m.arcs,
        bounds=flow_bounds(network, nomination, flow_factor, partial(_capacity, m, height, chosen)),
    )
    leaving: dict[str, Any] = dict.fromkeys(m.nodes, 0)
    slopes = _slopes(m, height, chosen)
    joint = _joints(network, slopes)
    m.arc = pyo.Block(m.arcs)
    for arc in network.arcs:
        leaving[arc.start] += m.flow[arc.id]
        leaving[arc.end] -= m.flow[arc.id]
        ends = m.pressure[arc.start], m.pressure[arc.end]
        joints = m.pressure[joint[arc.start]], m.pressure[joint[arc.end]]
        if isinstance(arc, ControlValve) and arc.id in nomination.pressure_set:
            arc = replace(arc, pressure_set=nomination.pressure_set[arc.id])
        _add_arc(Port(m.arc[arc.id], *ends, m.flow[arc.id], *joints), arc, slopes[arc.id], chosen)
    m.balance = pyo.Constraint(m.nodes, rule=lambda m, node: leaving[node] == m.supply[node])
    stations = [m.arc[arc.id] for arc in network.arcs if isinstance(arc, Station)]
    m.cost = pyo.Objective(expr=sum(block.boost if is_study else block.power for block in stations))
    return m


def _add_arc(port: Port, arc: Arc, slope: Slope, chosen: Physics) -> None:
    port.block.rows = pyo.ConstraintList()
    if slope.climb and not isinstance(arc, Pipe):
        port = add_riser(port, slope, chosen)
    if isinstance(arc, Pipe):
        add_pipe(port, arc, slope, chosen)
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


def _joints(network: Network, slopes: dict[str, Slope]) -> dict[str, str]:
    """For each node, the same one of all those that level short pipes join it to."""
    groups = DisjointSet(node.id for node in network.nodes)
    for arc in network.arcs:
        if isinstance(arc, ShortPipe) and not slopes[arc.id].climb:
            groups.merge(arc.start, arc.end)
    return {node.id: groups[node.id] for node in network.nodes}


def _slopes(m: Any, height: dict[str, float], chosen: Physics) -> dict[str, Slope]:
    """By arc. Other elements than pipes count as level, unless that would make a loop pump."""
    network = m.network
    loops = meshes(network.arcs)
    on_loops = {arc.id for mesh in loops for arc in mesh}
    climbs, lifts = {}, {}
    for arc in network.arcs:
        climbs[arc.id] = (height[arc.end] - height[arc.start]) * (
            isinstance(arc, Pipe) or arc.id in on_loops
        )
        sound_squared = chosen.sound_squared_at(m.pressure[arc.start], m.pressure[arc.end])
        lifts[arc.id] = physics.lift(climbs[arc.id], sound_squared)
    for mesh in loops:
        lifts |= balanced_lifts(mesh, lifts)
    return {name: Slope(climbs[name], lifts[name]) for name in climbs}


def _capacity(m: Any, height: dict[str, float], chosen: Physics, arc: Arc) -> float:
    """More than a pipe or a resistor can carry; infinite for what has no drag."""
    ends = m.pressure[arc.start], m.pressure[arc.end]
    if not isinstance(arc, Pipe | Resistor) or not (factor := loss_factor(arc, ends, chosen)):
        return math.inf
    highest = max(end.ub for end in ends)
    least_sound = min(
        physics.sound_speed_squared(chosen.gas, highest), chosen.sound_squared_at(*ends)
    )
    gain = math.exp(physics.lift(abs(height[arc.end] - height[arc.start]), least_sound))
    return float(gain * highest / math.sqrt(physics.resistance(factor, arc.diameter, least_sound)))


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


def _check_choices(preset: str, chosen: Physics) -> None:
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
