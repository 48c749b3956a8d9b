"""Small gas networks with loops and heights, held against Newton's method on the pipe ODE."""

import math

import numpy as np
from scipy.optimize import root

from pyomo_lipschitz import gas

INLET, STEPS = 60.0, 12
GAS = gas.Gas()
IDEAL = 8314.462618 / GAS.molar_mass * GAS.temperature
Z_SLOPE = (0.257 - 0.533 * GAS.critical_temperature / GAS.temperature) / GAS.critical_pressure


class GasLoops:
    def __init__(self, seed):
        random = np.random.default_rng([seed, 5])
        count, pipes = int(random.integers(3, 6)), str(random.choice(["weymouth"] * 3 + ["ode"]))
        self.heights = random.choice([0, 0, 50, 300, 600], count).astype(float)
        self.ends = [(k, (k + 1) % count) for k in range(count)]
        self.ends += [(0, 2)] * (count > 3 and random.random() < 0.5)
        self.lengths = random.uniform(2e3, 2e4, len(self.ends))
        self.diameters = random.choice([0.6, 0.8, 1.0], len(self.ends))
        arcs = [
            gas.Pipe(f"a{k}", f"n{i}", f"n{j}", length=self.lengths[k], diameter=self.diameters[k])
            for k, (i, j) in enumerate(self.ends)
        ]
        if random.random() < 0.25:
            arcs[1], self.lengths[1] = gas.ShortPipe("a1", "n1", "n2"), 0.0
        self.demand = random.choice([0, 0, 2, 20]) * random.uniform(0, 1, count)
        self.demand[0] = -self.demand[1:].sum()
        bounds = [(INLET, INLET)] + [(random.choice([40, 50]), 70)] * (count - 1)
        nodes = [gas.Node(f"n{k}", *bounds[k], self.heights[k]) for k in range(count)]
        nomination = gas.Nomination({f"n{k}": (-q, -q) for k, q in enumerate(self.demand)})
        network = gas.Network(nodes, arcs)
        self.model = gas.build_model(network, nomination, pipes=pipes, friction="nikuradse")
        self.kind, self.options = f"gas loops, {pipes}", {"tolerance": 1e-3}

    def _outlet_pressures(self, pressure, flow):
        """Momentum in the pressure itself, in pascals, by the midpoint rule."""
        start, end = np.array(self.ends).T
        climb, area = self.heights[end] - self.heights[start], math.pi * self.diameters**2 / 4
        friction = (2 * np.log10(self.diameters / 5e-5) + 1.138) ** -2
        drag = friction * self.lengths / self.diameters * flow * np.abs(flow) / (2 * area**2)

        def slope(p):
            density = p / (IDEAL * (1 + Z_SLOPE * p / 1e5))
            return -drag / density - 9.80665 * climb * density

        p = 1e5 * pressure[start]
        for _ in range(STEPS):
            p = p + slope(p + slope(p) / (2 * STEPS)) / STEPS
        return p / 1e5

    def reference(self):
        """The pressures and the flows."""
        count, (start, end) = len(self.heights), np.array(self.ends).T
        incidence = np.eye(count)[:, end] - np.eye(count)[:, start]

        def residuals(unknown):
            pressure, flow = np.r_[INLET, unknown[: count - 1]], unknown[count - 1 :]
            laws = self._outlet_pressures(pressure, flow) - pressure[end]
            return np.r_[1e3 * laws, (incidence @ flow - self.demand)[1:]]

        guess = np.r_[np.full(count - 1, INLET), np.linalg.pinv(incidence) @ self.demand + 0.1]
        found = root(residuals, guess, method="lm").x
        assert np.abs(residuals(found)).max() < 1e-2
        return np.r_[INLET, found[: count - 1]], found[count - 1 :]

    def judge(self, results):
        if results.solver.termination_condition == "infeasible":
            return "a network with a stationary flow was called infeasible"
        if results.objective is None:
            return None
        pressures, flows = self.reference()
        found = np.array([p.value for p in self.model.pressure.values()])
        # Weymouth's law has a constant compressibility, which is off by up to 3 %.
        if np.abs(found - pressures).max() > 0.01 + 0.03 * np.ptp(pressures):
            return f"the pressures are {found}, and the ODE gives {pressures}"
        # Near rest, the tolerance on a pipe's law leaves its flow open by about 1 kg/s.
        found = np.array([q.value for q in self.model.flow.values()])
        if np.abs(found - flows).max() > 1.5 + 0.02 * abs(self.demand[0]):
            return f"the flows are {found}, and the ODE gives {flows}"
        return None
