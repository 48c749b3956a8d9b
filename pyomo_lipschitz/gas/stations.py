"""The constraints of a compressor station."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from . import physics
from .elements import Physics, Port, add_modes, black_box, within
from .network import Station
from .operating_range import Band, Table, bands, mean_efficiency, tabulate

DEFAULT_EFFICIENCY = 0.8
# A diagram narrows the flow, so its bands approximate the power far better.
BANDS_WITH_DIAGRAM, BANDS_WITHOUT = 3, 16
STUDY_BOOST = (5, 30)


@dataclass(frozen=True)
class Compression:
    """The adiabatic power law of one station."""

    sound_squared: float
    efficiency: float

    def power(self, flow: Any, ratio: Any) -> Any:
        return flow * physics.head(ratio, self.sound_squared) / self.efficiency

    def __call__(self, flow: Any, ratio: Any, power: Any) -> Any:
        return self.power(flow, ratio) - power

    def knowledge(self, most_flow: float, ratios: tuple[float, float]) -> dict[str, Any]:
        exponent = physics.ADIABATIC_EXPONENT
        slope = most_flow * self.sound_squared / 1e3 / self.efficiency * ratios[0] ** (exponent - 1)
        return {
            "lipschitz": [self.power(1.0, ratios[1]), slope, 1],
            "curvature": [0, slope * (1 - exponent) / ratios[0], 0],
        }


def _ratio_law(inlet: Any, ratio: Any, outlet: Any) -> Any:
    return inlet * ratio - outlet


def add_study_station(port: Port) -> None:
    port.block.boost = pyo.Var(bounds=STUDY_BOOST)
    port.block.rows.add(port.end == port.start + port.block.boost)


def add_station(port: Port, station: Station, chosen: Physics) -> None:
    block = port.block
    add_modes(port, station, chosen)
    # Drag has no fixed size, so behind it the station's limits say little.
    least = 0.0 if station.drag_in else station.inlet_min - station.loss_in
    most = math.inf if station.drag_out else station.outlet_max + station.loss_out
    inlet = max(block.inlet.lb, least, 1.0), block.inlet.ub
    outlet = block.outlet.lb, min(block.outlet.ub, most)
    efficiency = mean_efficiency(list(station.configurations.values())) or DEFAULT_EFFICIENCY
    block.compression = law = Compression(chosen.sound_squared_at(port.start), efficiency)
    found = _bands(station, chosen, law, inlet, outlet, port.flow.ub)
    most_ratio = max((band.ratios[1] for band in found.values()), default=1.0)
    most_power = law.power(port.flow.ub, most_ratio)
    block.power = pyo.Var(bounds=(0, most_power))
    block.bands = pyo.Set(initialize=list(found), dimen=2)
    block.in_band = pyo.Var(block.bands, domain=pyo.Binary)
    block.rows.add(block.running == sum(block.in_band.values()))
    # Each band has its own share of the four quantities, which is 0 unless it is chosen.
    wholes = block.inlet, block.outlet, port.flow, block.power
    block.share = pyo.Var(block.bands, range(len(wholes)), domain=pyo.NonNegativeReals)
    for key, band in found.items():
        shares = [block.share[key, k] for k in range(len(wholes))]
        most_flow = min(port.flow.ub, band.most_flow_per_bar * inlet[1])
        for share, (low, high) in zip(shares, (inlet, outlet, (0, most_flow), (0, most_power))):
            block.rows.add(share <= high * block.in_band[key])
            if low > 0:
                block.rows.add(share >= low * block.in_band[key])
        for facet in band.facets.tolist():
            block.rows.add(sum(a * share for a, share in zip(facet, shares) if a) <= 0)
    for k, whole in enumerate(wholes):
        rest = whole - sum(block.share[key, k] for key in found)
        low, high = (0, 0) if whole is block.power else whole.bounds
        block.rows.add(rest <= high * (1 - block.running))
        block.rows.add(rest >= low * (1 - block.running))
    if chosen.exact_power and found:
        _add_exact_power(port, chosen, law, (1.0, most_ratio))


def _bands(
    station: Station,
    chosen: Physics,
    law: Compression,
    inlet: tuple[float, float],
    outlet: tuple[float, float],
    most_flow: float,
) -> dict[tuple[str, int], Band]:
    """By configuration and number, the bands that the station's bounds leave open."""
    low, high = (1.0, float("inf")) if station.configurations else chosen.ratios
    if inlet[0] > inlet[1]:
        return {}
    ratios = max(low, outlet[0] / inlet[1]), min(high, outlet[1] / inlet[0])
    if ratios[0] > ratios[1]:
        return {}
    limits = Table.rectangle(ratios, (0.0, most_flow / inlet[0]))
    tables = {
        name: tabulate(stages, law.sound_squared) for name, stages in station.configurations.items()
    }
    count = chosen.bands or (BANDS_WITH_DIAGRAM if tables else BANDS_WITHOUT)
    return {
        (name, number): band
        for name, table in (tables or {"": limits}).items()
        for number, band in enumerate(
            bands(table, limits, count, law.sound_squared, law.efficiency)
        )
    }


def _add_exact_power(
    port: Port, chosen: Physics, law: Compression, ratios: tuple[float, float]
) -> None:
    """Through the ratio, as two constraints of three arguments: far quicker than one of four."""
    block = port.block
    block.ratio = pyo.Var(bounds=ratios)
    within(block.rows, 1 - block.running, 1, block.ratio, 1, ratios)
    variables = [block.inlet, block.ratio, block.outlet]
    # The solver's tolerance is meant for bar^2. This residual is in bar.
    bilinear = {"curvature": [0, 0, 0], "tolerance": 1e-4}
    block.ratio_law = black_box(chosen, variables, _ratio_law, bilinear, block.running)
    knowledge = law.knowledge(max(map(abs, port.flow.bounds)), ratios)
    block.power_law = black_box(chosen, [port.flow, block.ratio, block.power], law, knowledge)
