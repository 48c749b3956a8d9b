"""Read a .cs file."""

from __future__ import annotations

import os
from dataclasses import replace

from . import units
from .document import Document, Item, by_id
from .ids import some_of
from .network import Compressor, Configuration, Network, Piston, Station

_POLYNOMIALS = {"n_isoline": 9, "eta_ad_isoline": 9, "surgeline": 3, "chokeline": 3}
_COEFFICIENTS = {
    name: [f"{name}_coeff_{k + 1}" for k in range(size)] for name, size in _POLYNOMIALS.items()
}
_MODES = {
    "surgeline": ("surgeline", "maxSpeedIsoline"),
    "chokeline": ("chokeline", "maxSpeedIsoline", "constMaxVolFlow"),
}
_SPEEDS = ("speedMin", "speedMax")


def with_configurations(network: Network, path: str | os.PathLike[str]) -> Network:
    document = Document(path, "compressorStations")
    items = by_id(document.root.children(("compressorStation",)))
    stations = [arc.id for arc in network.arcs if isinstance(arc, Station)]
    for name, item in items.items():
        if name not in stations:
            raise item.error(
                f"is not a station of '{network.name}'. Check that the files belong together."
            )
    found = {name: _configurations(item) for name, item in items.items()}
    if missing := [name for name in stations if not found.get(name)]:
        document.note(f"the ratio limits apply to {some_of(missing)}, for lack of a diagram")
    arcs = [
        replace(arc, configurations=found.get(arc.id, {})) if isinstance(arc, Station) else arc
        for arc in network.arcs
    ]
    return replace(network, arcs=arcs, notes=[*network.notes, *document.notes()])


def _configurations(station: Item) -> dict[str, Configuration]:
    """Empty if the file does not tell all that the station can do."""
    parts = station.holds(("compressors", "configurations"))
    if len(parts) < 2:
        return {}
    items = by_id(parts["compressors"].children(("turboCompressor", "pistonCompressor")))
    compressors = {
        name: _turbo(item) if item.tag == "turboCompressor" else _piston(item)
        for name, item in items.items()
    }
    configurations: dict[str, Configuration] = {}
    for name, item in by_id(parts["configurations"].children(("configuration",)), "confId").items():
        stages = sorted(item.children(("stage",)), key=lambda stage: stage.number("stageNr", 0.0))
        members = [stage.children(("compressor",)) for stage in stages]
        if not members or not all(members):
            raise item.error("has no stage, or an empty one. Add compressors to it.")
        for member in (member for stage in members for member in stage):
            if member.text("id") not in parts["compressors"].child_ids():
                raise member.error("is not among its station's <compressors>. Correct the id.")
            if member.text("id") not in compressors:
                return {}
        configurations[name] = [
            [compressors[member.text("id")] for member in stage] for stage in members
        ]
    return configurations


def _speeds(item: Item) -> tuple[float, float]:
    low, high = item.positive("speedMin", units.SPEED), item.positive("speedMax", units.SPEED)
    if low > high:
        raise item.error("has a speedMin above its speedMax. Correct one.")
    return low, high


def _turbo(item: Item) -> Compressor:
    coefficients = [tag for tags in _COEFFICIENTS.values() for tag in tags]
    item.holds((*_SPEEDS, *coefficients, *(f"{line}Mode" for line in _MODES)))
    modes = {line: item.choice(f"{line}Mode", choices) for line, choices in _MODES.items()}
    head, efficiency, surge, choke = (
        # A line that does not limit the diagram may be left out.
        tuple(
            item.value(tag, units.NUMBER, None if modes.get(name, name) == name else 0.0)
            for tag in tags
        )
        for name, tags in _COEFFICIENTS.items()
    )
    return Compressor(*_speeds(item), head, efficiency, surge, choke, *modes.values())


def _piston(item: Item) -> Piston:
    numbers = ("maximalCompressionRatio", "adiabaticEfficiency", "additionalReductionVolFlow")
    item.holds((*_SPEEDS, "operatingVolume", "maximalTorque", *numbers))
    if item.value("maximalTorque", units.TORQUE, 0.0):
        item.document.leave_unused("maximalTorque")
    low, high = (n / 60 * item.positive("operatingVolume", units.VOLUME) for n in _speeds(item))
    reduction = item.value(numbers[2], units.NUMBER, 1.0)
    return Piston(
        low * min(reduction, 1.0), high, *(item.positive(tag, units.NUMBER) for tag in numbers[:2])
    )
