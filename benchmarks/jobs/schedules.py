"""One curve, called in every period of a schedule. The rival is mostly a piecewise-linear MILP."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunction
from scipy import interpolate

from pyomo_lipschitz import ImplicitLipschitzConstraint, LipschitzFunction

from .common import network, prices
from .job import Job, highs

LOADS, YIELDS = [0, 1.5, 2.5, 4, 5.5, 7, 8.5, 10], [0, 24, 48, 80, 108, 134, 158, 180]  # MW, kg/h
CURVE = interpolate.PchipInterpolator(LOADS, YIELDS)


def plant(price):
    """A 10 MW electrolyser with a tank meets a steady offtake. Its law is still missing."""
    m, last = pyo.ConcreteModel(), len(price) - 1
    m.T = pyo.RangeSet(0, last)
    m.on, m.start = pyo.Var(m.T, domain=pyo.Binary), pyo.Var(m.T, bounds=(0, 1))
    m.p, m.h2 = pyo.Var(m.T, bounds=(0, 10)), pyo.Var(m.T, bounds=(0, 180))
    m.tank, m.rows = pyo.Var(m.T, bounds=(0, 1500)), pyo.ConstraintList()
    for t in m.T:
        m.rows.add(m.tank[t] == (m.tank[t - 1] if t else 750) + m.h2[t] - 100)
        m.rows.add(m.p[t] >= 1.5 * m.on[t])
        m.rows.add(m.p[t] <= 10 * m.on[t])
        m.rows.add(m.start[t] >= m.on[t] - (m.on[t - 1] if t else 0))
    m.rows.add(m.tank[last] >= 750)
    m.cost = pyo.Objective(expr=sum(price[t] * m.p[t] + 50 * m.start[t] for t in m.T))
    m.data = SimpleNamespace(price=price)
    return m


def electrolyser(periods, form, seed):
    """The same plant, in the ways that people write on and off."""
    m = plant(prices(periods, seed))
    m.curve = LipschitzFunction.from_interpolator(CURVE)
    if form == "equality":
        m.law = pyo.Constraint(m.T, rule=lambda m, t: m.h2[t] == m.curve(m.p[t]))
    elif form == "product":
        m.level = pyo.Var(m.T, bounds=(1.5, 10))
        m.law = pyo.Constraint(m.T, rule=lambda m, t: m.h2[t] <= m.on[t] * m.curve(m.level[t]))
        m.draw = pyo.Constraint(m.T, rule=lambda m, t: m.p[t] == m.on[t] * m.level[t])
    elif form == "disjunction":
        m.law = Disjunction(
            m.T,
            rule=lambda m, t: [
                [m.on[t] == 0, m.h2[t] == 0],
                [m.on[t] == 1, m.h2[t] == m.curve(m.p[t])],
            ],
        )
    elif form == "implicit":
        m.law = ImplicitLipschitzConstraint(
            m.T,
            rule=lambda m, t: {"variables": [m.p[t], m.h2[t]], "when": m.on[t]},
            function=lambda p, h2: CURVE(p) - h2,
            lipschitz=[27, 1],
            vectorized=True,
        )
        m.idle = pyo.Constraint(m.T, rule=lambda m, t: m.h2[t] <= 180 * m.on[t])
    return m


def electrolyser_by_chords(solved):
    """The chords lie just below the curve, so their schedule can be run."""
    m, x = plant(solved.data.price), np.r_[1.5, np.linspace(2.5, 10, 16)]
    y = CURVE(x)
    for t in m.T:
        for k, slope in enumerate(np.diff(y) / np.diff(x)):
            m.rows.add(m.h2[t] <= (y[k] - slope * x[k]) * m.on[t] + slope * m.p[t])
    seconds = highs(m)
    return pyo.value(m.cost), seconds


def cold_store(m, demand, made):
    m.store, m.rows = pyo.Var(m.T, bounds=(0, 15)), pyo.ConstraintList()
    for t in m.T:
        m.rows.add(m.store[t] == 0.99 * (m.store[t - 1] if t else 5) + 5 * made(t) - demand[t])
        m.rows.add(m.on[0, t] >= m.on[1, t])
        m.rows.add(m.on[1, t] >= m.on[2, t])
    m.rows.add(m.store[len(demand) - 1] >= 5)


def chillers(periods, seed):
    """Three chillers and a store. Power is a small network of part load and the given wet bulb."""
    rng, t = np.random.default_rng(seed), np.arange(periods)
    x = rng.uniform([0.2, 14], [1, 30], (400, 2))
    power = np.polyval([0.35, 0.2, 0.25, 0.16], x[:, 0]) * (1 + 0.025 * (x[:, 1] - 22))
    net = network(x, power + rng.normal(0, 0.004, 400), (16,), "tanh", seed)
    wet = 22 + 5 * np.sin(2 * np.pi * (t - 9) / 24) + rng.normal(0, 0.4, periods)
    demand = 7 + 4.5 * np.sin(2 * np.pi * (t - 8) / 24) + rng.normal(0, 0.3, periods)
    price, m = prices(periods, seed), pyo.ConcreteModel()
    m.T, m.C = pyo.RangeSet(0, periods - 1), pyo.RangeSet(0, 2)
    m.on = pyo.Var(m.C, m.T, domain=pyo.Binary)
    m.data = SimpleNamespace(net=net, wet=wet, demand=demand, price=price)
    m.share, m.net = pyo.Var(m.C, m.T, bounds=(0.2, 1)), LipschitzFunction.from_sklearn(net)
    cold_store(m, demand, lambda t: sum(m.on[c, t] * m.share[c, t] for c in m.C))
    m.cost = pyo.Objective(
        expr=sum(price[t] * m.on[c, t] * m.net(m.share[c, t], wet[t]) for c, t in m.on)
    )
    return m


def chillers_by_weights(solved):
    d, x, m = solved.data, np.linspace(0.2, 1, 17), pyo.ConcreteModel()
    m.T, m.C, m.K = pyo.RangeSet(0, len(d.wet) - 1), pyo.RangeSet(0, 2), pyo.RangeSet(0, 16)
    m.on, m.w = pyo.Var(m.C, m.T, domain=pyo.Binary), pyo.Var(m.C, m.T, m.K, bounds=(0, 1))
    m.mix = pyo.Constraint(m.C, m.T, rule=lambda m, c, t: sum(m.w[c, t, :]) == m.on[c, t])
    share = {(c, t): sum(x[k] * m.w[c, t, k] for k in m.K) for c, t in m.on}
    cold_store(m, d.demand, lambda t: sum(share[c, t] for c in m.C))
    y = [d.net.predict(np.c_[x, np.full(len(x), wet)]) for wet in d.wet]
    m.cost = pyo.Objective(expr=sum(d.price[t] * y[t][k] * m.w[c, t, k] for c, t, k in m.w))
    seconds = highs(m)
    running = [(pyo.value(share[c, t]), t) for c, t in m.on if m.on[c, t].value > 0.5]
    return sum(d.price[t] * d.net.predict([[s, d.wet[t]]])[0] for s, t in running), seconds


def hydro(hours, seed):
    """A plant sells at day-ahead prices. Its power is a hill chart of flow and net head."""
    flows, heads = np.array([0, 30, 40, 50, 60, 70, 80, 90, 100.0]), np.linspace(40, 60, 5)
    q, h = np.meshgrid(flows, heads, indexing="ij")
    eta = 0.93 - 0.45 * ((q - 72 - 0.5 * (h - 50)) / 72) ** 2 - 0.3 * ((h - 52) / 52) ** 2
    table = interpolate.RegularGridInterpolator((flows, heads), 9.81e-3 * eta * q * h)
    price, m = prices(hours, seed), pyo.ConcreteModel()
    m.T = pyo.RangeSet(0, hours - 1)
    m.on, m.start = pyo.Var(m.T, domain=pyo.Binary), pyo.Var(m.T, bounds=(0, 1))
    m.q, m.spill = pyo.Var(m.T, bounds=(0, 100)), pyo.Var(m.T, bounds=(0, 200))  # m3/s
    m.v, m.h = pyo.Var(m.T, bounds=(1, 5)), pyo.Var(m.T, bounds=(40, 60))  # hm3, m
    m.hill, m.rows = LipschitzFunction.from_interpolator(table), pyo.ConstraintList()
    for t in m.T:
        m.rows.add(m.v[t] == (m.v[t - 1] if t else 3) + 0.0036 * (35 - m.q[t] - m.spill[t]))
        m.rows.add(m.h[t] == 40 + 4 * m.v[t] - 0.02 * m.q[t])
        m.rows.add(m.q[t] >= 30 * m.on[t])
        m.rows.add(m.q[t] <= 100 * m.on[t])
        m.rows.add(m.start[t] >= m.on[t] - (m.on[t - 1] if t else 0))
    m.rows.add(m.v[hours - 1] >= 3)
    sales = sum(price[t] * m.hill(m.q[t], m.h[t]) - 150 * m.start[t] for t in m.T)
    m.profit = pyo.Objective(expr=sales, sense=pyo.maximize)
    m.data = SimpleNamespace(price=price, table=table)
    return m


def hydro_by_recursion(solved):
    """Dynamic programming. Whole flows keep the volume on a grid, so the schedule can be run."""
    level, q = np.arange(-555, 556), np.r_[0, 30:101]
    after = np.arange(len(level))[:, None] + 35 - q
    fits, after = (after >= 0) & (after < len(level)), after.clip(0, len(level) - 1)
    head = 40 + 4 * (3 + 0.0036 * level[after]) - 0.02 * q
    power = solved.data.table((np.broadcast_to(q, after.shape), head))
    value = np.tile(np.where(level >= 0, 0, -np.inf), (2, 1))
    for price in solved.data.price[::-1]:
        gain = np.where(fits, price * power + value[(q > 0).astype(int), after], -np.inf)
        value = np.array([(gain - 150 * (q > 0)).max(axis=1), gain.max(axis=1)])
    return value[0, 555], None


# Count, the cost's five coefficients, least and most MW. The 13 units of Sinha, Chakrabarti and
# Chattopadhyay (2003), whose optimum at 1,800 MW is 17963.83.
UNITS = [
    (1, 550, 8.1, 0.00028, 300, 0.035, 0, 680),
    (1, 309, 8.1, 0.00056, 200, 0.042, 0, 360),
    (1, 307, 8.1, 0.00056, 200, 0.042, 0, 360),
    (6, 240, 7.74, 0.00324, 150, 0.063, 60, 180),
    (2, 126, 8.6, 0.00284, 100, 0.084, 40, 120),
    (2, 126, 8.6, 0.00284, 100, 0.084, 55, 120),
]


def fuel(a, b, c, e, f, least, p):
    return a + b * p + c * p * p + abs(e * np.sin(f * (least - p)))


def valve_points(seed):
    """Economic dispatch on rippled cost curves, each a black box with its constant."""
    units, m, costs = [unit[1:] for unit in UNITS for _ in range(unit[0])], pyo.ConcreteModel(), []
    m.p = pyo.Var(range(len(units)), bounds=lambda _, k: units[k][5:])
    for k, (a, b, c, e, f, least, most) in enumerate(units):
        curve, slope = partial(fuel, a, b, c, e, f, least), b + 2 * c * most + e * f
        m.add_component(f"fuel{k}", LipschitzFunction(curve, lipschitz=slope, vectorized=True))
        costs.append(m.component(f"fuel{k}")(m.p[k]))
    m.demand = pyo.Constraint(expr=sum(m.p.values()) == 1800)
    m.cost = pyo.Objective(expr=sum(costs))
    return m


def batch_reactor(elements, seed):
    """pyomo.dae: the temperatures that make the most B from A -> B -> C. No constant is known."""
    from pyomo.dae import ContinuousSet, DerivativeVar

    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.a, m.b = pyo.Var(m.t, bounds=(0, 1)), pyo.Var(m.t, bounds=(0, 1))
    m.kelvin = pyo.Var(m.t, bounds=(298, 398))
    m.da, m.db = DerivativeVar(m.a), DerivativeVar(m.b)
    m.first = LipschitzFunction(lambda c, T: 4000 * np.exp(-2500 / T) * c**2)
    m.second = LipschitzFunction(lambda c, T: 620000 * np.exp(-5000 / T) * c)
    m.ode_a = pyo.Constraint(m.t, rule=lambda m, t: m.da[t] == -m.first(m.a[t], m.kelvin[t]))
    m.ode_b = pyo.Constraint(
        m.t, rule=lambda m, t: m.db[t] == -m.da[t] - m.second(m.b[t], m.kelvin[t])
    )
    m.a[0].fix(1)
    m.b[0].fix(0)
    scheme = pyo.TransformationFactory("dae.collocation")
    scheme.apply_to(m, nfe=elements, ncp=2)
    scheme.reduce_collocation_points(m, var=m.kelvin, ncp=1, contset=m.t)
    m.product = pyo.Objective(expr=m.b[1], sense=pyo.maximize)
    return m


JOBS = {
    **{
        f"electrolyser-96-{form}": Job(partial(electrolyser, 96, form), electrolyser_by_chords)
        for form in ("equality", "product", "disjunction", "implicit")
    },
    "electrolyser-672": Job(partial(electrolyser, 672, "equality"), electrolyser_by_chords),
    "electrolyser-8760": Job(partial(electrolyser, 8760, "equality"), electrolyser_by_chords, 120),
    "chillers-24": Job(partial(chillers, 24), chillers_by_weights),
    "chillers-96": Job(partial(chillers, 96), chillers_by_weights),
    "hydro-24": Job(partial(hydro, 24), hydro_by_recursion, 10),
    "hydro-168": Job(partial(hydro, 168), hydro_by_recursion, gap=1e-2),
    "valve-points": Job(valve_points, lambda _: (17963.83, None)),
    # SCIP's best point on the formulas. Single shooting with SLSQP gives 0.61045 in half a second.
    "batch-reactor": Job(partial(batch_reactor, 20), lambda _: (0.610497, None), 10, gap=None),
}
