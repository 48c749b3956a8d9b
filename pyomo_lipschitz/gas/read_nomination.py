"""Read a .scn file."""

from __future__ import annotations

import math
import os

from . import units
from .document import Document, Item, by_id
from .ids import some_of
from .network import Arc, ControlValve, Gas, GasDataError, Network, Node, Nomination, Pipe, Station

# Published nominations are rounded. Up to this share of the flow, the entries make up for it.
MOST_IMBALANCE = 1e-3

Range = tuple[float, float]
_ANY = -math.inf, math.inf
_NODE_TAGS = ("node", "innode")
_ARC_KINDS: dict[str, type[Arc]] = {
    "pipe": Pipe,
    "controlValve": ControlValve,
    "compressorStation": Station,
}
_PRESSURE_LIMITS = ("contractPressureMin", "contractPressureMax", "physicalPressureMax")


def read_nomination(
    path: str | os.PathLike[str], network: Network, *, flow_unit: str | None = None
) -> Nomination:
    """The nomination in a .scn file. `flow_unit` is as for `read_network`."""
    document = Document(path, "boundaryValue", flow_unit)
    document.root.holds(("scenario",))
    scenario = document.root.part("scenario")
    entries = scenario.children((*_NODE_TAGS, *_ARC_KINDS))
    nodes, arcs = {node.id: node for node in network.nodes}, {arc.id: arc for arc in network.arcs}
    flows: dict[str, Range | None] = {}
    pressure: dict[str, Range] = {}
    pressure_set = {}
    for name, item in by_id([entry for entry in entries if entry.tag in _NODE_TAGS]).items():
        if name not in nodes:
            raise _missing(item, network)
        parts = item.children(("flow", "power", "pressure", *_PRESSURE_LIMITS))
        pressure[name] = _common(_range(item, parts, "pressure", units.PRESSURE), _limits(parts))
        flows[name] = _flow(item, parts, nodes[name], network.gas)
    for name, item in by_id([entry for entry in entries if entry.tag in _ARC_KINDS]).items():
        if not isinstance(arc := arcs.get(name), _ARC_KINDS[item.tag]):
            raise _missing(item, network)
        is_valve = item.tag == "controlValve"
        parts = item.children(
            {"pipe": _PRESSURE_LIMITS, "controlValve": ["pressureSet"]}.get(item.tag, ())
        )
        for part in parts if is_valve else ():
            pressure_set[name] = part.measure(units.PRESSURE)
        for end in (arc.start, arc.end) if parts and not is_valve else ():
            pressure[end] = _common(pressure.get(end, _ANY), _limits(parts))
    supply = _balanced(scenario, _supply(scenario, network, flows))
    return Nomination(supply, pressure, document.notes(), pressure_set)


def _missing(item: Item, network: Network) -> GasDataError:
    return item.error(
        f"is missing in the network '{network.name}'. Check that the files belong together."
    )


def _common(*ranges: Range) -> Range:
    return max(low for low, _ in ranges), min(high for _, high in ranges)


def _limits(parts: list[Item]) -> Range:
    found = [
        (part.tag, part.measure(units.PRESSURE)) for part in parts if part.tag in _PRESSURE_LIMITS
    ]
    return _common(
        _ANY, *((p, math.inf) if tag.endswith("Min") else (-math.inf, p) for tag, p in found)
    )


def _flow(item: Item, parts: list[Item], node: Node, gas: Gas) -> Range | None:
    """What enters at a source or leaves at a sink, if the nomination says."""
    given = {part.tag for part in parts} & {"flow", "power"}
    expected = {"source": "entry", "sink": "exit"}.get(node.kind)
    if (item.tag == "node" and item.text("type") != expected) if expected else given:
        raise item.error(
            f"has type='{item.attributes.get('type', item.tag)}', but is a {node.kind}. "
            "Sources are 'entry' and sinks 'exit', and only these have a flow."
        )
    if not given:
        return None
    low, high = _range(item, parts, "flow", units.flow(gas.norm_density))
    if "power" in given:
        if not gas.calorific_value:
            raise item.error("gives a <power>, but no source has a <calorificValue>. Add one.")
        least, most = _range(item, parts, "power", units.POWER)
        per_kw = gas.norm_density / (1e3 * gas.calorific_value)
        low, high = _common((low, high), (least * per_kw, most * per_kw))
        if low > high:
            raise item.error("has a <flow> and a <power> that disagree. Keep one.")
    least, most = _common((low, high), (node.flow_min, node.flow_max))
    if least > most:
        item.document.note("some flows are beyond their nodes' bounds, and the nomination prevails")
        return (min(high, 0.0) if low == -math.inf else low), high
    return least, most


def _supply(scenario: Item, network: Network, flows: dict[str, Range | None]) -> dict[str, Range]:
    """Signed, and for every source and sink that may have a flow."""
    nodes = [node for node in network.nodes if node.kind != "innode"]

    def signed(node: Node) -> Range:
        low, high = flows.get(node.id) or (node.flow_min, node.flow_max)
        return (low, high) if node.kind == "source" else (-high, -low)

    is_zero = scenario.flag("defaultPowerAndFlowZero")
    named = [n for n in nodes if flows.get(n.id) or (n.id in flows and not is_zero)]
    supply = {node.id: signed(node) for node in named}
    if is_zero is False or (is_zero is None and _imbalance(supply)[0] > MOST_IMBALANCE):
        supply = {node.id: signed(node) for node in nodes}
    if free := [name for name in supply if not flows.get(name)]:
        scenario.document.note(f"the flow at {some_of(free)} is free within the network's bounds")
    if idle := [node.id for node in nodes if node.id not in supply]:
        scenario.document.note(f"no flow is nominated at {some_of(idle)}, so none passes there")
    # No node can carry more than all the others together.
    most = min(sum(max(sign * ends[sign > 0], 0) for ends in supply.values()) for sign in (-1, 1))
    if most == math.inf:
        raise scenario.error("bounds neither the entries' <flow> nor the exits'. Add upper bounds.")
    return {
        name: (
            min(-most, high) if low == -math.inf else low,
            max(most, low) if high == math.inf else high,
        )
        for name, (low, high) in supply.items()
    }


def _range(node: Item, parts: list[Item], tag: str, known: units.Units) -> Range:
    ends: dict[str, float] = {}
    for item in (item for item in parts if item.tag == tag):
        bound = item.text("bound")
        if bound not in ("lower", "upper", "both"):
            raise item.error(f"has bound='{bound}'. Use lower, upper or both.")
        for side in ("lower", "upper") if bound == "both" else (bound,):
            if side in ends:
                raise item.error(f"gives the {side} bound twice. Keep one.")
            ends[side] = item.measure(known)
    low, high = ends.get("lower", -math.inf), ends.get("upper", math.inf)
    if low > high:
        raise node.error(f"has a lower {tag} bound above the upper one. Correct one.")
    return low, high


def _imbalance(supply: dict[str, Range]) -> tuple[float, float, int]:
    """The least surplus: as a share of what enters, signed, and its side of the bounds."""
    least, most = (sum(ends[side] for ends in supply.values()) for side in (0, 1))
    if least <= 0 <= most:
        return 0.0, 0.0, 0
    side, surplus = (0, least) if least > 0 else (1, most)
    entering = sum(max(ends[side], 0.0) for ends in supply.values())
    return abs(surplus) / entering if entering else math.inf, surplus, side


def _balanced(scenario: Item, supply: dict[str, Range]) -> dict[str, Range]:
    share, surplus, side = _imbalance(supply)
    if not share:
        return supply
    entering = sum(max(ends[side], 0.0) for ends in supply.values())
    if share > MOST_IMBALANCE:
        raise scenario.error(
            f"is unbalanced: {entering:.6g} kg/s enter and {entering - surplus:.6g} kg/s leave. "
            f"Correct the flows to within {MOST_IMBALANCE:.1%}."
        )
    if share > 1e-9:
        scenario.document.note(
            f"entries were scaled by {-surplus / entering:+.2g} of their flow, to balance the exits"
        )
    factor = 1 - surplus / entering
    return {
        name: (factor * ends[0], factor * ends[1]) if ends[side] > 0 else ends
        for name, ends in supply.items()
    }
