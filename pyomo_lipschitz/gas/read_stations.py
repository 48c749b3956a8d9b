"""Read a .cs file."""

from __future__ import annotations

import os
from dataclasses import replace

from . import units
from .document import Document, Item, by_id
from .network import Compressor, Configuration, Network, Station

_POLYNOMIALS = {"n_isoline": 9, "eta_ad_isoline": 9, "surgeline": 3, "chokeline": 3}
_COEFFICIENTS = [
    [f"{name}_coeff_{k + 1}" for k in range(size)] for name, size in _POLYNOMIALS.items()
]
_MEASUREMENTS = (
    "efficiencyOfChokeline",
    "surgelineMeasurements",
    "characteristicDiagramMeasurements",
)


def with_configurations(network: Network, path: str | os.PathLike[str]) -> Network:
    document = Document(path, "compressorStations")
    items = by_id(document.root.children(("compressorStation",)))
    stations = [arc.id for arc in network.arcs if isinstance(arc, Station)]
    for name, item in items.items():
        if name not in stations:
            raise item.error(
                f"is not a station of '{network.name}'. Check that the files belong together."
            )
    if missing := [name for name in stations if name not in items]:
        document.note(f"the ratio limits apply to {', '.join(missing)}, for lack of a diagram")
    arcs = [
        replace(arc, configurations=_configurations(items[arc.id]))
        if isinstance(arc, Station) and arc.id in items
        else arc
        for arc in network.arcs
    ]
    return replace(network, arcs=arcs, notes=[*network.notes, *document.notes()])


def _configurations(station: Item) -> dict[str, Configuration]:
    station.holds(("compressors", "configurations"), ("drives",))
    items = by_id(station.part("compressors").children(("turboCompressor",)))
    compressors = {name: _compressor(item) for name, item in items.items()}
    configurations: dict[str, Configuration] = {}
    for name, item in by_id(
        station.part("configurations").children(("configuration",)), "confId"
    ).items():
        stages = sorted(item.children(("stage",)), key=lambda stage: stage.number("stageNr", 0.0))
        members = [stage.children(("compressor",)) for stage in stages]
        if not members or not all(members):
            raise item.error("has no stage, or an empty one. Add compressors to it.")
        for member in (member for stage in members for member in stage):
            if member.text("id") not in compressors:
                raise member.error("is not among its station's <compressors>. Correct the id.")
        configurations[name] = [
            [compressors[member.text("id")] for member in stage] for stage in members
        ]
    if not configurations:
        raise station.error("has no <configuration>. Add one.")
    return configurations


def _compressor(item: Item) -> Compressor:
    item.holds(
        ("speedMin", "speedMax", *(tag for tags in _COEFFICIENTS for tag in tags)), _MEASUREMENTS
    )
    low, high = item.positive("speedMin", units.SPEED), item.positive("speedMax", units.SPEED)
    if low > high:
        raise item.error("has a speedMin above its speedMax. Correct one.")
    return Compressor(
        low, high, *(tuple(item.value(tag, units.NUMBER) for tag in tags) for tags in _COEFFICIENTS)
    )
