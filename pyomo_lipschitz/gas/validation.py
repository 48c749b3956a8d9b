"""Refuse a network or a nomination that cannot exist, whether it was read or typed in."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import fields
from numbers import Real
from typing import Any

from .network import (
    Arc,
    Compressor,
    GasDataError,
    Network,
    Nomination,
    Pipe,
    Piston,
    Resistor,
    Station,
)

_SIGNED = {"height", "x", "y", "flow_min", "flow_max"}
_POSITIVE = {"diameter", "roughness", "speed_max", "temperature", "norm_density", "molar_mass"}
_POSITIVE |= {"critical_pressure", "critical_temperature", "efficiency", "ratio_max"}


def validate(network: Network, nomination: Nomination) -> None:
    heights = {node.id: node.height for node in network.nodes}
    if len(heights) < len(network.nodes) or len({a.id for a in network.arcs}) < len(network.arcs):
        raise GasDataError(f"'{network.name}' has a duplicate id. Give each node and arc its own.")
    ends = [end for arc in network.arcs for end in (arc.start, arc.end)]
    for name in (*ends, *nomination.supply, *nomination.pressure):
        if name not in heights:
            raise GasDataError(f"'{network.name}' has no node '{name}'. Add it, or correct the id.")
    for subject, fault in _faults(network, nomination, heights):
        raise GasDataError(f"{subject} of '{network.name}' {fault}.")


def _faults(
    network: Network, nomination: Nomination, heights: dict[str, float]
) -> Iterator[tuple[str, str]]:
    yield from (("The gas", fault) for fault in _bad_numbers(network.gas))
    for node in network.nodes:
        yield from ((f"Node '{node.id}'", fault) for fault in _bad_numbers(node))
    for arc in network.arcs:
        for fault in _arc_faults(arc, abs(heights[arc.end] - heights[arc.start])):
            yield f"{type(arc).__name__} '{arc.id}'", fault
    for what, ranges in (("supply", nomination.supply), ("pressure", nomination.pressure)):
        for name, (low, high) in ranges.items():
            if not low <= high or low == math.inf or high == -math.inf:
                yield f"Node '{name}'", f"is nominated a {what} from {low} to {high}. Correct it"


def _arc_faults(arc: Arc, climb: float) -> Iterator[str]:
    yield from _bad_numbers(arc)
    if arc.start == arc.end:
        yield f"starts and ends at '{arc.start}'. Correct one end"
    if isinstance(arc, Pipe) and climb > arc.length:
        yield f"is {arc.length:g} m long, and climbs {climb:g} m. Correct its length or the heights"
    if isinstance(arc, Pipe) and arc.roughness >= arc.diameter:
        yield "has a roughness that is not below its diameter. Give both in metres"
    if isinstance(arc, Resistor) and arc.drag and arc.loss:
        yield "has both a drag and a loss. Give one of them"
    for drag, diameter in (("drag_in", "diameter_in"), ("drag_out", "diameter_out")):
        if getattr(arc, drag, 0) and not getattr(arc, diameter):
            yield f"has a {drag} and no {diameter}. Give one above 0"
    for stages in arc.configurations.values() if isinstance(arc, Station) else ():
        for machine in (machine for stage in stages for machine in stage):
            if isinstance(machine, Compressor | Piston):
                yield from _bad_numbers(machine)


def _bad_numbers(element: Any) -> Iterator[str]:
    """Only limits may be infinite, and only places and flows negative."""
    for name in (
        field.name for field in fields(element) if field.type in ("float", "float | None")
    ):
        number = getattr(element, name)
        if number is None and name in ("calorific_value", "pressure_set"):
            continue
        is_limit = name.endswith("_max") or name == "flow_min"
        if not isinstance(number, Real) or math.isnan(number):
            yield f"has {name}={number!r}. Give a number"
        elif math.isinf(number) and not (is_limit and (float(number) > 0) == name.endswith("_max")):
            yield f"has {name}={number}. Give a finite number"
        elif name in _POSITIVE and number <= 0 and getattr(element, "drag", True):
            yield f"has {name}={number}. Give a number above 0"
        elif name not in _SIGNED and number < 0:
            yield f"has {name}={number}. Give a number of at least 0"
    for name in (field.name for field in fields(element) if field.name.endswith("_min")):
        if getattr(element, name) > getattr(element, most := f"{name[:-3]}max", math.inf):
            yield f"has a {name} above its {most}. Correct one"
