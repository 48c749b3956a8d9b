"""Read a .net file."""

from __future__ import annotations

import math
import os
from dataclasses import replace
from statistics import fmean
from typing import Any

from . import units
from .document import Document, Item, by_id
from .network import (
    Arc,
    ControlValve,
    Gas,
    Network,
    Node,
    Pipe,
    Regulator,
    Resistor,
    ShortPipe,
    Station,
    Valve,
)
from .read_stations import with_configurations

_NODE = ("height", "pressureMin", "pressureMax")
_GAS = {
    "gasTemperature": units.TEMPERATURE,
    "normDensity": units.DENSITY,
    "molarMass": units.MOLAR_MASS,
    "pseudocriticalPressure": units.PRESSURE,
    "pseudocriticalTemperature": units.TEMPERATURE,
}
_REGULATOR = {
    "pressureInMin": ("inlet_min", units.PRESSURE),
    "pressureOutMax": ("outlet_max", units.PRESSURE),
    "pressureLossIn": ("loss_in", units.PRESSURE_DIFFERENCE),
    "pressureLossOut": ("loss_out", units.PRESSURE_DIFFERENCE),
    "dragFactorIn": ("drag_in", units.NUMBER),
    "diameterIn": ("diameter_in", units.LENGTH),
    "dragFactorOut": ("drag_out", units.NUMBER),
    "diameterOut": ("diameter_out", units.LENGTH),
    "operatingVolumeFlowMin": ("volume_flow_min", units.VOLUME_FLOW),
    "operatingVolumeFlowMax": ("volume_flow_max", units.VOLUME_FLOW),
}
_MOST_DIFFERENTIAL = {"pressureDifferentialMax": ("differential_max", units.PRESSURE_DIFFERENCE)}
# By tag: the class, and for each child its field and units.
_ARCS: dict[str, tuple[type[Arc], dict[str, tuple[str, units.Units]]]] = {
    "shortPipe": (ShortPipe, {}),
    "pipe": (
        Pipe,
        {
            **{name: (name, units.LENGTH) for name in ("length", "diameter", "roughness")},
            "pressureMax": ("pressure_max", units.PRESSURE),
            "speedLimit": ("speed_max", units.VELOCITY),
        },
    ),
    "resistor": (
        Resistor,
        {
            "dragFactor": ("drag", units.NUMBER),
            "diameter": ("diameter", units.LENGTH),
            "pressureLoss": ("loss", units.PRESSURE_DIFFERENCE),
        },
    ),
    "valve": (Valve, _MOST_DIFFERENTIAL),
    "controlValve": (
        ControlValve,
        {
            **_REGULATOR,
            **_MOST_DIFFERENTIAL,
            "pressureDifferentialMin": ("differential_min", units.PRESSURE_DIFFERENCE),
            "pressureSet": ("pressure_set", units.PRESSURE),
        },
    ),
    "compressorStation": (Station, _REGULATOR),
}
_UNUSED_ATTRIBUTES = ("fuelGasVertex", "gasCoolerExisting", "gasPreheaterExisting")
_SPEED_LIMIT = "networkPipeSpeedLimit"


def read_network(
    path: str | os.PathLike[str],
    stations: str | os.PathLike[str] | None = None,
    *,
    flow_unit: str | None = None,
) -> Network:
    """The network in a .net file, with the characteristic diagrams of a .cs file if given.

    `flow_unit` is that of flows without one. The default is "1000m_cube_per_hour", with a warning.
    """
    document = Document(path, "network", flow_unit)
    root = document.root
    root.holds(("information", "nodes", "connections", _SPEED_LIMIT))
    items = by_id(root.part("nodes").children(("source", "sink", "innode"), only=True))
    for item in items.values():
        gas_tags = (*_GAS, "calorificValue") if item.tag == "source" else ()
        item.holds((*_NODE, "flowMin", "flowMax", *gas_tags))
    gas = _gas(document, [item for item in items.values() if item.tag == "source"])
    nodes = [_node(item, gas) for item in items.values()]
    connections = root.part("connections").children((*_ARCS, _SPEED_LIMIT), only=True)
    limits = [item.measure(units.VELOCITY) for item in connections if item.tag == _SPEED_LIMIT]
    limit = min([root.value(_SPEED_LIMIT, units.VELOCITY, math.inf), *limits])
    arcs = [_arc(i, items, gas) for i in by_id([c for c in connections if c.tag in _ARCS]).values()]
    arcs = [
        replace(arc, speed_max=min(arc.speed_max, limit)) if isinstance(arc, Pipe) else arc
        for arc in arcs
    ]
    network = Network(nodes, arcs, gas, document.path.stem, document.notes())
    return network if stations is None else with_configurations(network, stations)


def _node(item: Item, gas: Gas) -> Node:
    low, high = (item.value(tag, units.PRESSURE) for tag in ("pressureMin", "pressureMax"))
    if not 0 <= low <= high:
        raise item.error(f"has pressure bounds of {low:g} and {high:g} bar. Make 0 <= min <= max.")
    place = item.value("height", units.LENGTH, 0.0), item.number("x", 0.0), item.number("y", 0.0)
    return Node(item.text("id"), low, high, *place, item.tag, *_flow_range(item, gas, 0.0))


def _flow_range(item: Item, gas: Gas, least: float) -> tuple[float, float]:
    flow = units.flow(gas.norm_density)
    low, high = item.value("flowMin", flow, least), item.value("flowMax", flow, math.inf)
    if low > high:
        raise item.error("has a flowMin above its flowMax. Correct one.")
    return low, high


def _gas(document: Document, sources: list[Item]) -> Gas:
    if not sources:
        raise document.error("<nodes> holds no <source>, so the gas is unknown. Add one.")
    gases = [tuple(item.positive(*pair) for pair in _GAS.items()) for item in sources]
    if len(set(gases)) > 1:
        document.note("the sources' gases differ, and their plain mean is used")
    heats = [item.value("calorificValue", units.CALORIFIC_VALUE, 0.0) for item in sources]
    heat = fmean(filter(None, heats)) if any(heats) else None
    return replace(Gas(*map(fmean, zip(*gases))), calorific_value=heat)


def _arc(item: Item, nodes: dict[str, Item], gas: Gas) -> Arc:
    kind, parts = _ARCS[item.tag]
    given = item.holds((*parts, "flowMin", "flowMax"))
    ends = [item.text("from"), item.text("to")]
    for end in ends:
        if end not in nodes:
            raise item.error(f"ends at the missing node '{end}'. Add the node, or correct the id.")
    if ends[0] == ends[1]:
        raise item.error(f"starts and ends at '{ends[0]}'. Correct one end.")
    for attribute in _UNUSED_ATTRIBUTES:
        if attribute in item.attributes:
            item.document.leave_unused(attribute)
    needed = ["length", "diameter", "roughness"] if kind is Pipe else []
    needed += [
        tag.replace("dragFactor", "diameter")
        for tag in given
        if tag.startswith("dragFactor") and item.value(tag, units.NUMBER)
    ]
    fields: dict[str, Any] = {}
    for tag, (name, unit) in parts.items():
        if tag in needed and tag != "length":
            fields[name] = item.positive(tag, unit)
        elif tag in given or tag in needed:
            fields[name] = item.value(tag, unit)
        if fields.get(name, 0) < 0:
            raise item.part(tag).error("is negative. Correct it.")
    if kind is Resistor and ("drag" in fields) == ("loss" in fields):
        raise item.error("needs either <dragFactor> or <pressureLoss>. Give one of them.")
    if issubclass(kind, Regulator):
        fields["has_bypass"] = item.flag("internalBypassRequired") is not False
    low, high = _flow_range(item, gas, -math.inf)
    return kind(item.text("id"), ends[0], ends[1], flow_min=low, flow_max=high, **fields)
