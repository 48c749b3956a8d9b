"""A gas network as plain data, in bar (absolute), kg/s, m and K."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from .. import ModelError


class GasDataError(ModelError):
    """A network, nomination or station file cannot be used as it is."""


@dataclass(frozen=True)
class Gas:
    temperature: float = 283.15
    # In kg/m3 at norm conditions, and in kg/kmol.
    norm_density: float = 0.785
    molar_mass: float = 18.5674
    critical_pressure: float = 45.9293
    critical_temperature: float = 188.5498
    # In MJ/m3 at norm conditions. It turns a nominated power into a flow.
    calorific_value: float | None = None


@dataclass(frozen=True)
class Node:
    id: str
    pressure_min: float
    pressure_max: float
    height: float = 0.0
    x: float = 0.0
    y: float = 0.0
    # "source", "sink" or "innode".
    kind: str = "innode"
    # What a source may feed in, or a sink take out.
    flow_min: float = 0.0
    flow_max: float = math.inf


@dataclass(frozen=True)
class Arc:
    id: str
    start: str
    end: str
    flow_min: float = field(default=-math.inf, kw_only=True)
    flow_max: float = field(default=math.inf, kw_only=True)


@dataclass(frozen=True)
class ShortPipe(Arc):
    pass


@dataclass(frozen=True, kw_only=True)
class Pipe(Arc):
    length: float
    diameter: float
    roughness: float = 5e-5
    pressure_max: float = math.inf
    # The gas's speed, in m/s.
    speed_max: float = math.inf


@dataclass(frozen=True, kw_only=True)
class Resistor(Arc):
    """Either a drag factor with a diameter, or a constant loss in the direction of flow."""

    drag: float = 0.0
    diameter: float = 1.0
    loss: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Valve(Arc):
    differential_max: float = math.inf


@dataclass(frozen=True, kw_only=True)
class Regulator(Arc):
    """What control valves and stations share. These limits and losses apply while active."""

    inlet_min: float = 0.0
    outlet_max: float = math.inf
    loss_in: float = 0.0
    loss_out: float = 0.0
    drag_in: float = 0.0
    diameter_in: float = 1.0
    drag_out: float = 0.0
    diameter_out: float = 1.0
    has_bypass: bool = True
    # In m3/s at the inlet's pressure.
    volume_flow_min: float = 0.0
    volume_flow_max: float = math.inf


@dataclass(frozen=True, kw_only=True)
class ControlValve(Regulator):
    differential_min: float = 0.0
    differential_max: float = math.inf
    # The outlet pressure that it holds by itself, if it has no remote control.
    pressure_set: float | None = None


@dataclass(frozen=True)
class Compressor:
    """A turbo compressor's characteristic diagram, over volume flow Q in m3/s and speed n in 1/min.

    The nine `head` (kJ/kg) and `efficiency` coefficients multiply 1, n, n^2, then these times Q,
    then times Q^2. The three of `surge` and `choke` give a head from 1, Q, Q^2.
    """

    speed_min: float
    speed_max: float
    head: tuple[float, ...]
    efficiency: tuple[float, ...]
    surge: tuple[float, ...]
    choke: tuple[float, ...]
    # Which curve limits the diagram, in GasLib's words.
    surge_mode: str = "surgeline"
    choke_mode: str = "chokeline"


@dataclass(frozen=True)
class Piston:
    """A piston compressor, whose volume flow in m3/s does not depend on the ratio."""

    volume_flow_min: float
    volume_flow_max: float
    ratio_max: float
    efficiency: float


# Stages in series, each of compressors in parallel.
Configuration = Sequence[Sequence[Compressor | Piston]]


@dataclass(frozen=True, kw_only=True)
class Station(Regulator):
    configurations: Mapping[str, Configuration] = field(default_factory=dict)


@dataclass(frozen=True)
class Network:
    nodes: Sequence[Node]
    arcs: Sequence[Arc]
    gas: Gas = Gas()
    name: str = "network"
    # What the reader assumed, and what it read that the model does not use.
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Nomination:
    """By node, the least and the most supply (negative at exits), and further pressure bounds."""

    supply: Mapping[str, tuple[float, float]]
    pressure: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    notes: Sequence[str] = ()
    # By control valve, the outlet pressure that it is set to.
    pressure_set: Mapping[str, float] = field(default_factory=dict)

    def scaled(self, factor: float) -> Nomination:
        if not 0 <= factor < math.inf:
            raise GasDataError(
                f"A nomination cannot be scaled by {factor}. Give a factor from 0 up."
            )
        supply = {node: (factor * low, factor * high) for node, (low, high) in self.supply.items()}
        return replace(self, supply=supply)
