"""From a CSV file of readings, through a trained network, to a design that is proven for it."""

from pathlib import Path

import numpy as np
import pyomo.environ as pyo
from sklearn.compose import TransformedTargetRegressor
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from pyomo_lipschitz import LipschitzFunction

DEMAND = 6.5

# Speed and blade angle, and then the flow and the power that were read there.
readings = np.loadtxt(Path(__file__).with_name("fan_readings.csv"), delimiter=",", skiprows=2)
settings, outputs = readings[:, :2], readings[:, 2:]
network = MLPRegressor(
    hidden_layer_sizes=(12,), activation="tanh", solver="lbfgs", max_iter=5000, random_state=0
)
fitted = TransformedTargetRegressor(
    make_pipeline(StandardScaler(), network), transformer=StandardScaler()
)
fitted.fit(settings, outputs)

m = pyo.ConcreteModel()
# A network is not to be believed beyond its data.
m.x = pyo.Var([0, 1], bounds=lambda _, k: (settings[:, k].min(), settings[:, k].max()))
m.fan = LipschitzFunction.from_sklearn(fitted)
flow, power = m.fan(m.x)
m.enough = pyo.Constraint(expr=flow >= DEMAND)
m.cost = pyo.Objective(expr=power)

results = pyo.SolverFactory("lipschitz_decomp").solve(m)
print(results)
print(f"{m.x[0].value:.0f} rpm at {m.x[1].value:.1f} degrees takes {m.cost():.2f} kW")
