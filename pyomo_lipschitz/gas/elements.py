"""The constraints of pipes, resistors, valves and control valves. Each fills its arc's block."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from .. import ImplicitLipschitzConstraint
from . import physics
from .laws import Law, PipeOde, Weymouth
from .network import ControlValve, Gas, Pipe, Regulator, Resistor, Valve


@dataclass(frozen=True)
class Physics:
    """The choices that `build_model` was given, and the gas."""

    gas: Gas
    pipes: str
    friction: str
    exact_power: bool
    ratios: tuple[float, float]
    bands: int | None
    open_formulas: bool
    # Replaces R_s z T.
    sound_squared: float | None = None

    def sound_squared_at(self, *pressures: Any) -> float:
        return self.sound_squared or physics.sound_speed_squared(
            self.gas, mean_pressure(*pressures)
        )


@dataclass(frozen=True)
class Port:
    """An arc's block, and its variables."""

    block: Any
    start: Any
    end: Any
    flow: Any


def mean_pressure(*pressures: Any) -> float:
    return sum(pressure.lb + pressure.ub for pressure in pressures) / (2 * len(pressures))


def black_box(
    chosen: Physics,
    variables: list[Any],
    function: Any,
    knowledge: dict[str, Any],
    when: Any = None,
) -> Any:
    """function(*variables) == 0 as a black box, or else as a formula that any solver can read."""
    if chosen.open_formulas:
        body = function(*variables)
        return pyo.Constraint(expr=(body if when is None else when * body) == 0)
    return ImplicitLipschitzConstraint(
        variables=variables, function=function, vectorized=True, when=when, **knowledge
    )


def _law(chosen: Physics, law: Law, start: Any, end: Any, flow: Any, when: Any = None) -> Any:
    if when is None:
        low, high = law.capacity(start.bounds, end.bounds)
        # Bounds that would cross are left for the solver to prove infeasible.
        flow.bounds = min(max(flow.lb, low), flow.ub), max(min(flow.ub, high), flow.lb)
    knowledge = law.knowledge(start.bounds, end.bounds, flow.bounds)
    return black_box(chosen, [start, end, flow], law, knowledge, when)


def within(
    rows: Any, when: Any, low: float, body: Any, high: float, otherwise: tuple[float, float]
) -> None:
    """low <= body <= high if `when` is 1, given that the body is always within `otherwise`."""
    if low > otherwise[0]:
        rows.add(body >= low * when + otherwise[0] * (1 - when))
    if high < otherwise[1]:
        rows.add(body <= high * when + otherwise[1] * (1 - when))


def drop_range(start: Any, end: Any) -> tuple[float, float]:
    return start.lb - end.ub, start.ub - end.lb


def _drop(port: Port, when: Any, low: float, high: float) -> None:
    within(
        port.block.rows, when, low, port.start - port.end, high, drop_range(port.start, port.end)
    )


def add_pipe(port: Port, pipe: Pipe, climb: float, chosen: Physics) -> None:
    ends = port.start, port.end
    friction = physics.nikuradse(pipe)
    if chosen.friction == "colebrook":
        friction = physics.colebrook(pipe, chosen.gas, mean_pressure(*ends))
    is_ode = chosen.pipes == "ode"
    sound_squared = (
        physics.sound_speed_squared(chosen.gas, 0.0) if is_ode else chosen.sound_squared_at(*ends)
    )
    resistance = physics.resistance(
        friction * pipe.length / pipe.diameter, pipe.diameter, sound_squared
    )
    lift = 2 * physics.GRAVITY * climb / sound_squared
    pressures = min(end.lb for end in ends), max(end.ub for end in ends)
    law = (
        PipeOde(resistance, lift, chosen.gas, pressures)
        if is_ode
        else Weymouth.sloped(resistance, lift)
    )
    port.block.law = _law(chosen, law, *ends, port.flow)


def add_resistor(port: Port, resistor: Resistor, chosen: Physics) -> None:
    block = port.block
    if resistor.drag:
        sound_squared = chosen.sound_squared_at(port.start, port.end)
        law = Weymouth(physics.resistance(resistor.drag, resistor.diameter, sound_squared))
        block.law = _law(chosen, law, port.start, port.end, port.flow)
        return
    block.forward, block.backward = pyo.Var(domain=pyo.Binary), pyo.Var(domain=pyo.Binary)
    block.rows.add(block.forward + block.backward <= 1)
    block.rows.add(port.start - port.end == resistor.loss * (block.forward - block.backward))
    block.rows.add(port.flow <= max(port.flow.ub, 0) * block.forward)
    block.rows.add(port.flow >= min(port.flow.lb, 0) * block.backward)


def add_valve(port: Port, valve: Valve) -> None:
    block, (low, high) = port.block, port.flow.bounds
    block.open = pyo.Var(domain=pyo.Binary)
    port.flow.bounds = min(low, 0), max(high, 0)
    block.rows.add(port.flow <= high * block.open)
    block.rows.add(port.flow >= low * block.open)
    _drop(port, block.open, 0, 0)
    _drop(port, 1 - block.open, -valve.differential_max, valve.differential_max)


def add_modes(port: Port, arc: Regulator, chosen: Physics) -> None:
    """Closed, bypassed or active. While active, `inlet` and `outlet` are the pressures inside."""
    block, (low, high) = port.block, port.flow.bounds
    block.running, block.bypass = pyo.Var(domain=pyo.Binary), pyo.Var(domain=pyo.Binary)
    port.flow.bounds = min(low, 0), max(high, 0)
    block.rows.add(block.running + block.bypass <= 1)
    block.rows.add(port.flow <= high * (block.running + block.bypass))
    block.rows.add(port.flow >= max(low, 0) * block.running + low * block.bypass)
    _drop(port, block.bypass, 0, 0)
    most_flow = max(high, 0)
    for name, node, sign, loss, drag, diameter in (
        ("inlet", port.start, -1, arc.loss_in, arc.drag_in, arc.diameter_in),
        ("outlet", port.end, 1, arc.loss_out, arc.drag_out, arc.diameter_out),
    ):
        law = Weymouth(physics.resistance(drag, diameter, chosen.sound_squared_at(node)))
        drop = law.resistance * most_flow**2
        ends = [
            math.sqrt(max(end**2 + shift, 0.0)) for end in node.bounds for shift in (0, sign * drop)
        ]
        inside = pyo.Var(bounds=(min(ends) + sign * loss, max(ends) + sign * loss))
        block.add_component(name, inside)
        behind = node
        if drag:
            behind = pyo.Var(bounds=(min(ends), max(ends)))
            block.add_component(f"{name}_past_drag", behind)
            pressures = (node, behind) if sign < 0 else (behind, node)
            block.add_component(
                f"{name}_drag", _law(chosen, law, *pressures, port.flow, block.running)
            )
        block.rows.add(inside == behind + sign * loss)
    within(block.rows, block.running, arc.inlet_min, block.inlet, math.inf, block.inlet.bounds)
    within(block.rows, block.running, -math.inf, block.outlet, arc.outlet_max, block.outlet.bounds)


def add_control_valve(port: Port, valve: ControlValve, chosen: Physics) -> None:
    block = port.block
    add_modes(port, valve, chosen)
    drop, otherwise = block.inlet - block.outlet, drop_range(block.inlet, block.outlet)
    within(
        block.rows, block.running, valve.differential_min, drop, valve.differential_max, otherwise
    )
