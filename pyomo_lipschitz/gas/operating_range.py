"""Outer polyhedra around what a compressor station can do: the paper's constraints (13).

The range is a set in the plane of throughput q / p_in and ratio p_out / p_in, and P / p_in is a
function on it. So a plane through these, times p_in, is linear in p_in, p_out, q and P.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, reduce
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval, polyval2d

from . import physics
from .network import Compressor, Configuration, Piston

Array = Any

# Diagrams are tabulated at so many ratios, flows and speeds. Facets are moved out by this share
# of their set's extent, which is more than the tables' spacing can miss.
TABLE = 400
MARGIN = 0.005
_ANGLES = np.arange(8) * np.pi / 4


@dataclass(frozen=True)
class Band:
    """Rows with `facets @ (p_in, p_out, q, P) <= 0`, for one stretch of ratios."""

    facets: Array
    ratios: tuple[float, float]
    most_flow_per_bar: float


@dataclass(frozen=True)
class Table:
    """At each ratio, the least and the most throughput; NaN where the ratio cannot be had."""

    ratio: Array
    least: Array
    most: Array

    @staticmethod
    def rectangle(ratios: tuple[float, float], throughputs: tuple[float, float]) -> Table:
        ratio = np.linspace(*ratios, 5 * TABLE)
        return Table(ratio, 0 * ratio + throughputs[0], 0 * ratio + throughputs[1])

    def at(self, ratio: Array) -> tuple[Array, Array]:
        least, most = (
            np.interp(ratio, self.ratio, side, np.nan, np.nan) for side in (self.least, self.most)
        )
        return least, most


@cache
def _diagram(compressor: Compressor) -> tuple[Array, Array, Array]:
    """Volume flow, head and efficiency at a fine grid of points within the diagram."""
    volume = np.geomspace(1e-2, 1e2, 200)
    for _ in range(2):
        q, n = np.meshgrid(volume, np.linspace(compressor.speed_min, compressor.speed_max, TABLE))
        head = polyval2d(q, n, np.reshape(compressor.head, (3, 3)))
        inside = head > 0
        if compressor.surge_mode == "surgeline":
            inside &= head <= polyval(q, compressor.surge)
        is_unchoked = inside & (polyval(q, compressor.choke) <= head)
        if compressor.choke_mode == "chokeline":
            inside = is_unchoked
        elif compressor.choke_mode == "constMaxVolFlow":
            inside &= q <= q[_first_stretch(is_unchoked)].max(initial=0.0)
        inside = _first_stretch(inside)
        if not inside.any():
            break
        volume = np.linspace(0.94 * q[inside].min(), 1.06 * q[inside].max(), TABLE)
    q, n = q[inside], n[inside]
    return q, head[inside], polyval2d(q, n, np.reshape(compressor.efficiency, (3, 3)))


def _first_stretch(inside: Array) -> Array:
    """The fitted parabolas meet again far from the data. The diagram is the first stretch."""
    used = inside.any(axis=0)
    return inside & (np.cumsum(np.maximum.accumulate(used) & ~used) == 0)


def mean_efficiency(configurations: list[Configuration]) -> float | None:
    values = [
        np.array([unit.efficiency]) if isinstance(unit, Piston) else _diagram(unit)[2]
        for stages in configurations
        for stage in stages
        for unit in stage
    ]
    means = [value.mean() for value in values if len(value)]
    return float(np.clip(np.mean(means), 0.3, 1.0)) if means else None


def _binned(ratio: Array, least: Array, most: Array) -> Table:
    known = ~np.isnan(least + most)
    ratio, least, most = ratio[known], least[known], most[known]
    if not len(ratio):
        return Table(np.array([1.0]), np.array([np.nan]), np.array([np.nan]))
    grid = np.linspace(ratio.min(), ratio.max(), TABLE // 2)
    place = np.round(np.interp(ratio, grid, np.arange(len(grid)))).astype(int)
    low, high = np.full(len(grid), np.nan), np.full(len(grid), np.nan)
    np.fmin.at(low, place, least)
    np.fmax.at(high, place, most)
    filled = ~np.isnan(low)
    return Table(grid[filled], low[filled], high[filled])


def _parallel(first: Table, second: Table) -> Table:
    least, most = second.at(first.ratio)
    return _binned(first.ratio, first.least + least, first.most + most)


def _serial(first: Table, second: Table) -> Table:
    # The second stage takes in at a pressure that is higher by the first one's ratio.
    ratio = first.ratio[:, None]
    least = np.maximum(first.least[:, None], ratio * second.least)
    most = np.minimum(first.most[:, None], ratio * second.most)
    return _binned(
        (ratio * second.ratio).ravel(), np.where(least <= most, least, np.nan).ravel(), most.ravel()
    )


def tabulate(configuration: Configuration, sound_squared: float) -> Table:
    def of_unit(compressor: Compressor | Piston) -> Table:
        per_volume = physics.PASCAL_PER_BAR / sound_squared
        if isinstance(compressor, Piston):
            ends = per_volume * compressor.volume_flow_min, per_volume * compressor.volume_flow_max
            table = Table.rectangle((1.0, compressor.ratio_max), ends)
            return _binned(table.ratio, table.least, table.most)
        volume, head, _ = _diagram(compressor)
        throughput = volume * per_volume
        return _binned(physics.ratio_at(head, sound_squared), throughput, throughput)

    return reduce(_serial, (reduce(_parallel, map(of_unit, stage)) for stage in configuration))


def bands(
    table: Table, limits: Table, count: int, sound_squared: float, efficiency: float
) -> Iterator[Band]:
    """Cut the part of the table within the `limits` into bands, each of the same growth in head."""
    low, high = table.at(limits.ratio)
    if limits.ratio[0] == limits.ratio[-1]:
        count = 1
    least, most = np.maximum(low, limits.least), np.minimum(high, limits.most)
    known = least <= most
    if not known.any():
        return
    ratio, least, most = limits.ratio[known], least[known], most[known]
    spacing = limits.ratio[1] - limits.ratio[0]
    edges = 1 + np.geomspace(max(ratio[0] - 1, 0.01), max(ratio[-1] - 1, 0.01), count + 1)
    edges[0], edges[-1] = ratio[0] - spacing, ratio[-1] + spacing
    edges = np.clip(edges, limits.ratio[0], limits.ratio[-1])
    for start, end in pairwise(edges):
        inside = np.linspace(start, end, TABLE // 4)
        throughput = np.concatenate([np.interp(inside, ratio, side) for side in (least, most)])
        yield _band(np.tile(inside, 2), throughput, sound_squared, efficiency)


def _band(ratio: Array, throughput: Array, sound_squared: float, efficiency: float) -> Band:
    """Power is linear in the throughput, so the band's two edges are enough to bound it."""
    work = physics.head(ratio, sound_squared) / efficiency
    power, plane = throughput * work, np.stack([ratio, throughput])
    extent = np.ptp(plane, axis=1) + 1e-3 * plane.max(axis=1) + 1e-9
    facets = [[ratio.min(), -1, 0, 0], [-ratio.max(), 1, 0, 0]]
    for normal in np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]).round(9) / extent:
        if normal[1]:
            offset = (normal @ plane).max() + MARGIN
            facets.append(np.array([-offset, *normal, 0]) / np.abs(normal).max())
    rise = np.ptp(work) / (np.ptp(ratio) or 1.0)
    # McCormick's four planes for the product of throughput and work.
    for side, flow, height in (
        (-1, throughput.min(), work.min()),
        (-1, throughput.max(), work.max()),
        (1, throughput.min(), work.max()),
        (1, throughput.max(), work.min()),
    ):
        slopes = np.array([flow * rise, height])
        offset = (side * (power - slopes @ plane)).max() + 1e-5 * np.ptp(power)
        facets.append([-offset, *(-side * slopes), side])
    return Band(
        np.array(facets, dtype=float),
        (ratio.min(), ratio.max()),
        throughput.max() + MARGIN * extent[1],
    )
