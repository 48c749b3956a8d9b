"""Functions that solve an equation or an ODE inside, beside SCIP and differential evolution.

SCIP gets the same problem with the unknowns as bounded variables: as a residual, or by Radau
collocation on four elements a stage. Its optimum is then that of the collocation.
"""

from __future__ import annotations

import math
import time

import numpy as np
import pyomo.environ as pyo
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, differential_evolution, newton

from pyomo_lipschitz import LipschitzFunction

from .scip import solve_with_scip
from .tables import Table, outcome, solve

SECONDS, ELEMENTS = 20, 4
# The two-stage method Radau IIA.
RADAU = (5 / 12, -1 / 12), (3 / 4, 1 / 4)


class Numbers:
    """The cost is written once. This solves what it asks for, and `Equations` writes that down."""

    exp, log10 = math.exp, math.log10

    def root(self, residual, low, high):
        return brentq(residual, low, high)

    def root_from(self, residual, start, low, high):
        return newton(residual, start)

    def fixed_point(self, body, start, low, high):
        change = 1.0
        while change > 1e-10:
            new = body(start)
            start, change = new, abs(new - start)
        return start

    def end_state(self, rates, start, span, ranges):
        return solve_ivp(lambda t, y: rates(*y), (0, span), start, rtol=1e-8, atol=1e-10).y[:, -1]


class Equations:
    exp, log10 = staticmethod(pyo.exp), staticmethod(lambda x: pyo.log(x) / math.log(10))

    def __init__(self, m):
        m.unknowns, m.rows = pyo.VarList(), pyo.ConstraintList()
        self._m = m

    def _unknown(self, low, high):
        unknown = self._m.unknowns.add()
        unknown.bounds = low, high
        return unknown

    def root(self, residual, low, high):
        self._m.rows.add(residual(unknown := self._unknown(low, high)) == 0)
        return unknown

    def root_from(self, residual, start, low, high):
        return self.root(residual, low, high)

    def fixed_point(self, body, start, low, high):
        return self.root(lambda x: body(x) - x, low, high)

    def end_state(self, rates, start, span, ranges):
        for _ in range(ELEMENTS):
            stages = [[self._unknown(*ends) for ends in ranges] for _ in RADAU]
            slopes = [rates(*stage) for stage in stages]
            for stage, weights in zip(stages, RADAU):
                for k, state in enumerate(stage):
                    rise = sum(weight * slope[k] for weight, slope in zip(weights, slopes))
                    self._m.rows.add(state == start[k] + span / ELEMENTS * rise)
            start = stages[-1]
        return start


def panel(by, volts, sun):
    def balance(amps):
        drop = volts + 0.35 * amps
        return 9 * sun - 2e-9 * (by.exp(drop / 1.7) - 1) - drop / 400 - amps

    return 130 * sun**2 - volts * by.root(balance, -30, 12)


def water_main(by, flow, diameter):
    speed = flow / (math.pi / 4 * diameter**2)

    def colebrook(x):
        return -2 * by.log10((1e-4 / 3.7 + 2.51e-6 * x / speed) / diameter)

    head = by.fixed_point(colebrook, 7.0, 3, 15) ** -2 * 5000 / diameter * speed**2 / 19.62
    return 500 + 900 * diameter**1.5 + 25 * head * flow - 2500 * flow


def gas_tank(by, kelvin, bar):
    a, b = 0.42748 * (bar / 46) / (kelvin / 190.6) ** 2.5, 0.08664 * (bar / 46) / (kelvin / 190.6)
    z = by.root_from(lambda z: z**3 - z**2 + (a - b - b * b) * z - a * b, 1.0, 0.3, 1.5)
    return 4000 * z * kelvin / 300 / bar + 0.2 * bar + 0.004 * (320 - kelvin) ** 2


def batch(by, *kelvins):
    state = 1.0, 0.0
    for kelvin in kelvins:
        first, second = 4000 * by.exp(-2500 / kelvin), 620000 * by.exp(-5000 / kelvin)

        def rates(a, b, first=first, second=second):
            return -first * a**2, first * a**2 - second * b

        state = by.end_state(rates, state, 1 / len(kelvins), [(0, 1)] * 2)
    return -state[1]


def tube(by, feed, coolant, minutes):
    def rates(a, b, kelvin):
        first = 0.6 * by.exp(6000 / 350 - 6000 / kelvin) * a
        second = 0.08 * by.exp(9000 / 350 - 9000 / kelvin) * b
        return -first, first - second, 25 * first + 15 * second - 1.5 * (kelvin - coolant)

    return (
        0.03 * minutes - by.end_state(rates, (1, 0, feed), minutes, [(0, 1), (0, 1), (300, 420)])[1]
    )


JOBS = {
    "panel": (panel, [(10, 38), (0.2, 1.2)]),
    "water-main": (water_main, [(0.02, 0.4), (0.15, 0.8)]),
    "gas-tank": (gas_tank, [(250, 320), (20, 250)]),
    "batch-2": (batch, [(298, 398)] * 2),
    "batch-4": (batch, [(298, 398)] * 4),
    "tube": (tube, [(330, 370), (320, 360), (0.5, 5)]),
}


def _with_arguments(bounds):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(bounds)), bounds=dict(enumerate(bounds)))
    return m


def _row(cost, bounds):
    def function(*x):
        return cost(Numbers(), *x)

    m = _with_arguments(bounds)
    m.f = LipschitzFunction(function, lipschitz="derive")
    m.cost = pyo.Objective(expr=m.f(m.x))
    seconds, _, objective, result = outcome(solve(m, time_limit=SECONDS))

    m = _with_arguments(bounds)
    m.cost = pyo.Objective(expr=cost(Equations(m), *m.x.values()))
    scip = solve_with_scip(m, seconds=SECONDS)

    started = time.perf_counter()
    evolved = differential_evolution(lambda x: function(*np.asarray(x).tolist()), bounds, seed=0)
    return [
        seconds,
        objective,
        result,
        scip.seconds,
        scip.status,
        time.perf_counter() - started,
        float(evolved.fun),
    ]


def inner_solves() -> Table:
    yield [
        *("job", "seconds", "objective", "result", "SCIP's seconds", "SCIP's result"),
        *("evolution's seconds", "evolution's objective"),
    ]
    for name, job in JOBS.items():
        yield [name, *_row(*job)]
