"""Read a .net file."""

from __future__ import annotations

import math
import os
from dataclasses import astuple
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
_UNUSED_AT_NODES = (
    "flowMin",
    "flowMax",
    "calorificValue",
    *(f"coefficient-{c}-heatCapacity" for c in "ABC"),
)
_REGULATOR = {
    "pressureInMin": ("inlet_min", units.PRESSURE),
    "pressureOutMax": ("outlet_max", units.PRESSURE),
    "pressureLossIn": ("loss_in", units.PRESSURE_DIFFERENCE),
    "pressureLossOut": ("loss_out", units.PRESSURE_DIFFERENCE),
    "dragFactorIn": ("drag_in", units.NUMBER),
    "diameterIn": ("diameter_in", units.LENGTH),
    "dragFactorOut": ("drag_out", units.NUMBER),
    "diameterOut": ("diameter_out", units.LENGTH),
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
        },
    ),
    "compressorStation": (Station, _REGULATOR),
}
_UNUSED_AT_ARCS = (
    "heatTransferCoefficient",
    "speedLimit",
    "path",
    "increasedOutputTemperature",
    "cooledOutputTemperature",
)
_UNUSED_ATTRIBUTES = (
    "fuelGasVertex",
    "internalBypassRequired",
    "gasCoolerExisting",
    "gasPreheaterExisting",
)


def read_network(
    path: str | os.PathLike[str], stations: str | os.PathLike[str] | None = None
) -> Network:
    """The network in a .net file, with the characteristic diagrams of a .cs file if given."""
    document = Document(path, "network")
    root = document.root
    root.holds(("information", "nodes", "connections"))
    items = by_id(root.part("nodes").children(("source", "sink", "innode")))
    nodes = [_node(item) for item in items.values()]
    gas = _gas(document, [item for item in items.values() if item.tag == "source"])
    connections = by_id(root.part("connections").children(_ARCS))
    arcs = [_arc(item, items, gas) for item in connections.values()]
    network = Network(nodes, arcs, gas, document.path.stem, document.notes())
    return network if stations is None else with_configurations(network, stations)


def _node(item: Item) -> Node:
    item.holds((*_NODE, *_GAS) if item.tag == "source" else _NODE, _UNUSED_AT_NODES)
    low, high = (item.value(tag, units.PRESSURE) for tag in ("pressureMin", "pressureMax"))
    if not 0 <= low <= high:
        raise item.error(f"has pressure bounds of {low:g} and {high:g} bar. Make 0 <= min <= max.")
    height = item.value("height", units.LENGTH, 0.0)
    return Node(
        item.text("id"), low, high, height, item.number("x", 0.0), item.number("y", 0.0), item.tag
    )


def _gas(document: Document, sources: list[Item]) -> Gas:
    if not sources:
        raise document.error("<nodes> holds no <source>, so the gas is unknown. Add one.")
    gases = [astuple(Gas(*(item.positive(*pair) for pair in _GAS.items()))) for item in sources]
    if len(set(gases)) > 1:
        document.note("the sources' gases differ, and their plain mean is used")
    return Gas(*map(fmean, zip(*gases)))


def _arc(item: Item, nodes: dict[str, Item], gas: Gas) -> Arc:
    kind, parts = _ARCS[item.tag]
    given = item.holds((*parts, "flowMin", "flowMax"), _UNUSED_AT_ARCS)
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
    flow = units.flow(gas.norm_density)
    low, high = item.value("flowMin", flow, -math.inf), item.value("flowMax", flow, math.inf)
    if low > high:
        raise item.error("has a flowMin above its flowMax. Correct one.")
    return kind(item.text("id"), ends[0], ends[1], flow_min=low, flow_max=high, **fields)
