"""Python functions with no constant given, most from fluids, ht, chemicals and pvlib."""

import math
from functools import partial
from types import SimpleNamespace

import chemicals
import fluids
import ht
import numpy as np
import pvlib
import pyomo.environ as pyo

from pyomo_lipschitz import LipschitzFunction

from .job import Job, multistart


def design(cost, bounds, limit, seed):
    """The least cost within bounds that the seed narrows a little, with limit(x) <= 0."""
    shares = np.random.default_rng(seed).uniform(0, 0.05, len(bounds)) * bool(seed)
    bounds = [(a + s * (b - a), b - s * (b - a)) for (a, b), s in zip(bounds, shares)]
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(bounds)), bounds=lambda _, j: bounds[j])
    m.f = LipschitzFunction(cost, lipschitz="derive")
    m.cost = pyo.Objective(expr=m.f(m.x))
    if limit:
        m.g = LipschitzFunction(limit, lipschitz="derive")
        m.limit = pyo.Constraint(expr=m.g(m.x) <= 0)
    m.data = SimpleNamespace(cost=cost, bounds=bounds, limit=limit)
    return m


def by_descents(solved):
    d = solved.data
    low, high = np.array(d.bounds).T

    def on_cube(function, sign):
        return function and (
            lambda u: sign * function(*(low + u.clip(0, 1) * (high - low)).tolist())
        )

    return multistart(on_cube(d.cost, 1), [(0, 1)] * len(low), on_cube(d.limit, -1), 40), None


def job(cost, bounds, limit=None, seconds=10):
    return Job(partial(design, cost, bounds, limit), by_descents, seconds)


def oil_line(flow, diameter):
    """The friction factor jumps where the flow turns turbulent."""
    drop = fluids.one_phase_dP(flow, 900, 0.03, diameter, 5e-5, 2000)
    return 400 * diameter**1.3 + 2e-5 * drop * flow - 8 * flow + 300


def exchanger(units, ratio):
    """Two shells in series."""
    return (
        100 + 9 * units**0.8 + 12 / ratio - 120 * ht.effectiveness_from_NTU(units, ratio, "S&T", 2)
    )


def recovery(hot_out, cold_out):
    """The log mean divides 0 by 0 where both ends differ alike, unless its branch is followed."""
    return 150 + 900 / ht.LMTD(150, hot_out, 30, cold_out) + 0.3 * hot_out - 0.3 * cold_out


def two_phase_drop(flow, quality, diameter):
    return fluids.Friedel(flow, quality, 915, 2.67, 180e-6, 14e-6, 0.0487, diameter) / 2000 - 1


def evaporator(flow, quality, diameter):
    return 50 + 300 * diameter - 40 * flow * quality + 10 * quality**2


def steam(kelvin, pascal):
    """The saturation line of IAPWS-97."""
    return chemicals.iapws.Psat_IAPWS(kelvin) / pascal - 0.9


def panel(tilt, azimuth):
    """The sun at five times of a day. NumPy inside, with a clipped cosine."""
    suns = [(75, 95, 400), (52, 125, 750), (40, 180, 850), (52, 235, 500), (75, 265, 150)]
    total = 0
    for zenith, bearing, beam in suns:
        sun = pvlib.irradiance.get_total_irradiance(
            tilt, azimuth, zenith, bearing, beam, beam * 0.7, 90
        )
        cell = pvlib.temperature.sapm_cell(sun["poa_global"], 25, 2, -3.47, -0.0594, 3)
        total += pvlib.pvsystem.pvwatts_dc(sun["poa_global"], cell, 250, -0.004)
    return -total


def wind_farm(*degrees):
    """Yaw angles along a row of turbines. The last one does not yaw."""
    yaw, total = [*map(np.radians, degrees), 0.0], 0.0
    for j, own in enumerate(yaw):
        loss = 0.0
        for i, angle in enumerate(yaw[:j]):
            distance, thrust = 6.0 * (j - i), 0.8 * np.cos(angle) ** 2
            width = 0.025 * distance + 0.35
            shift = 0.3 * thrust * np.sin(angle) * distance / (1 + 0.05 * distance) - 0.05 * (j - i)
            deficit = 1 - np.sqrt(1 - thrust / 8 / width**2)
            loss += (deficit * np.exp(-(shift**2) / 2 / width**2)) ** 2
        total += 5 * (1 - np.sqrt(loss)) ** 3 * np.cos(own) ** 1.88
    return -total


class Cascade:
    """Three stirred tanks, A -> B -> C, as a method with a loop."""

    def __init__(self, minutes):
        self.minutes = minutes

    def loss(self, *kelvins):
        a, b = 1.0, 0.0
        for kelvin, minutes in zip(kelvins, self.minutes):
            first = 1.2 * math.exp(-6000 * (1 / kelvin - 1 / 350)) * minutes
            a /= 1 + first
            b = (b + first * a) / (1 + 0.08 * math.exp(-9000 * (1 / kelvin - 1 / 350)) * minutes)
        return 1 - b


def well(x, y):
    """A well a thousandth as wide as the box, which samples miss."""
    return 2 + 0.1 * math.hypot(x - 1, y) - math.exp(-((x + 2.137) ** 2 + (y - 1.618) ** 2) / 2e-5)


JOBS = {
    "oil-line": job(oil_line, [(1, 40), (0.05, 0.5)]),
    "exchanger": job(exchanger, [(0.1, 6), (0.1, 0.95)]),
    # Its least value has equal ends, where rounding is wild, so no proof is asked for.
    "log-mean": Job(
        partial(design, recovery, [(60, 100), (50, 120)], None), lambda _: (160.476, None), 10, None
    ),
    "evaporator": job(evaporator, [(0.3, 1), (0.05, 0.9), (0.03, 0.1)], two_phase_drop),
    "steam": job(lambda T, p: 100 - 0.15 * T + 3e-6 * p, [(300, 600), (1e5, 1e7)], steam),
    "panel": job(panel, [(0, 90), (90, 270)]),
    "wind-farm-5": job(wind_farm, [(-30, 30)] * 5, seconds=30),
    "cascade": job(Cascade([1, 2, 3]).loss, [(320, 390)] * 3),
    "narrow-well": Job(
        partial(design, well, [(-3, 3)] * 2, None), lambda _: (well(-2.137, 1.618), None), 10
    ),
}
