"""Read a .scn file."""

from __future__ import annotations

import math
import os

from . import units
from .document import Document, Item, by_id
from .network import Network, Nomination

# Published nominations are rounded. Up to this share of the flow, the entries make up for it.
MOST_IMBALANCE = 1e-3

Range = tuple[float, float]


def read_nomination(path: str | os.PathLike[str], network: Network) -> Nomination:
    document = Document(path, "boundaryValue")
    document.root.holds(("scenario",))
    scenario = document.root.part("scenario")
    children = scenario.children(
        ("node", "pipe"), ("meta", "temperatureMin", "temperatureMax", "contractDate", "dataDate")
    )
    arcs, kinds = {arc.id for arc in network.arcs}, {node.id: node.kind for node in network.nodes}
    for name, item in by_id([child for child in children if child.tag == "pipe"]).items():
        if name not in arcs:
            raise item.error(
                f"is missing in the network '{network.name}'. Check that the files belong together."
            )
        item.children((), ("soilTemperature",))
    supply, pressure = {}, {}
    for name, item in by_id([child for child in children if child.tag == "node"]).items():
        if name not in kinds:
            raise item.error(
                f"is missing in the network '{network.name}'. Check that the files belong together."
            )
        bounds = item.children(("flow", "pressure"), ("contractPressureMin", "contractPressureMax"))
        pressure[name] = _range(item, bounds, "pressure", units.PRESSURE)
        low, high = _range(item, bounds, "flow", units.flow(network.gas.norm_density))
        if high == math.inf:
            raise item.error("has no upper bound on its <flow>. Add one.")
        if (item.text("type"), kinds[name]) not in (("entry", "source"), ("exit", "sink")):
            raise item.error(
                f"has type='{item.text('type')}', but is a {kinds[name]}. "
                "Sources are 'entry' and sinks 'exit'."
            )
        low = min(high, 0.0) if low == -math.inf else low
        supply[name] = (low, high) if kinds[name] == "source" else (-high, -low)
    if idle := [name for name, kind in kinds.items() if kind != "innode" and name not in supply]:
        document.note(f"no flow is nominated at {', '.join(idle)}, so none passes there")
    supply = _balanced(scenario, supply)
    return Nomination(supply, pressure, document.notes())


def _range(node: Item, bounds: list[Item], tag: str, known: units.Units) -> Range:
    ends: dict[str, float] = {}
    for item in (item for item in bounds if item.tag == tag):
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


def _balanced(scenario: Item, supply: dict[str, Range]) -> dict[str, Range]:
    least, most = (sum(ends[side] for ends in supply.values()) for side in (0, 1))
    if least <= 0 <= most:
        return supply
    side, surplus = (0, least) if least > 0 else (1, most)
    entering = sum(max(ends[side], 0.0) for ends in supply.values())
    if abs(surplus) > MOST_IMBALANCE * entering:
        raise scenario.error(
            f"is unbalanced: {entering:.6g} kg/s enter and {entering - surplus:.6g} kg/s leave. "
            f"Correct the flows to within {MOST_IMBALANCE:.1%}."
        )
    if abs(surplus) > 1e-9 * entering:
        scenario.document.note(
            f"entries were scaled by {-surplus / entering:+.2g} of their flow, to balance the exits"
        )
    factor = 1 - surplus / entering
    return {
        name: (factor * ends[0], factor * ends[1]) if ends[side] > 0 else ends
        for name, ends in supply.items()
    }
