"""Small fitted models of each kind, held against their own predictions on a grid."""

import warnings

import numpy as np
import pyomo.environ as pyo
from scipy import interpolate
from sklearn import compose, cross_decomposition, ensemble, linear_model, preprocessing, svm, tree
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.kernel_ridge import KernelRidge
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline

from pyomo_lipschitz import LipschitzFunction

from .claims import ABS_GAP, false_bound, false_point


def network(activation):
    return MLPRegressor(
        hidden_layer_sizes=(6, 4),
        activation=activation,
        solver="lbfgs",
        max_iter=30,
        random_state=0,
    )


def process(kernel):
    return GaussianProcessRegressor(kernel, alpha=1e-2, optimizer=None, normalize_y=True)


MODELS = {
    **{name: lambda name=name: network(name) for name in ("tanh", "relu", "logistic")},
    "radial process": lambda: process(
        2 * kernels.RBF(0.7) * kernels.RBF(3) + 1 + kernels.WhiteKernel(0.01)
    ),
    **{f"matern {nu}": lambda nu=nu: process(kernels.Matern(1.5, nu=nu)) for nu in (0.5, 1.5, 2.5)},
    "kernel ridge": lambda: KernelRidge(0.1, kernel="rbf"),
    "machine": lambda: svm.SVR(C=10),
    "polynomial machine": lambda: svm.SVR(kernel="poly"),
    "polynomial": lambda: make_pipeline(
        preprocessing.PolynomialFeatures(3), linear_model.Ridge(0.01)
    ),
    "poisson": linear_model.PoissonRegressor,
    "pls": lambda: cross_decomposition.PLSRegression(1),
    "scaled target": lambda: compose.TransformedTargetRegressor(
        network("relu"), transformer=preprocessing.StandardScaler()
    ),
    "tree": lambda: tree.DecisionTreeRegressor(max_depth=5, random_state=0),
    "forest": lambda: ensemble.RandomForestRegressor(4, max_depth=3, random_state=0),
    "boosting": lambda: ensemble.GradientBoostingRegressor(n_estimators=8, random_state=0),
    "histogram boosting": lambda: ensemble.HistGradientBoostingRegressor(
        max_iter=6, min_samples_leaf=4
    ),
}
SCALERS = (
    lambda: "passthrough",
    preprocessing.StandardScaler,
    lambda: preprocessing.MinMaxScaler((-1, 2), clip=True),
    lambda: preprocessing.RobustScaler(with_centering=False),
    lambda: compose.make_column_transformer(
        (preprocessing.MaxAbsScaler(), [0]), remainder="passthrough"
    ),
)
MAPS = {"triangles": interpolate.LinearNDInterpolator, "radial map": interpolate.RBFInterpolator}


def fitted(kind, inputs, random):
    """The derived function, and the object's own predictions by row."""
    x = random.uniform(-1.5, 1.5, (40, inputs))
    x[: 2**inputs] = 3 * np.indices((2,) * inputs).reshape(inputs, -1).T - 1.5
    y = 3 + np.sin(x @ random.normal(size=inputs)) + 0.5 * np.cos(2 * x[:, 0] * x[:, -1])
    if kind in MAPS:
        given = MAPS[kind](x, y)
        return LipschitzFunction.from_interpolator(given), given
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        given = make_pipeline(SCALERS[random.integers(len(SCALERS))](), MODELS[kind]()).fit(x, y)
    return LipschitzFunction.from_sklearn(given), lambda rows: np.ravel(given.predict(rows))


class FittedModel:
    def __init__(self, seed):
        random = np.random.default_rng([seed, 6])
        kind, self.place = (
            str(random.choice([*MODELS, *MAPS])),
            str(random.choice(["objective", "constraint", "switch"])),
        )
        inputs = 2 if kind in MAPS else int(random.choice([1, 2, 2, 3, 4]))
        self.kind = f"{kind} of {inputs}, {self.place}"
        self.model = m = pyo.ConcreteModel()
        m.f, self.predict = fitted(kind, inputs, random)
        m.x, m.on = pyo.Var(range(inputs), bounds=(-1, 1.2)), pyo.Var(domain=pyo.Binary)
        axis = np.linspace(-1, 1.2, int(5000 ** (1 / inputs)))
        self.grid = np.stack(np.meshgrid(*[axis] * inputs), -1).reshape(-1, inputs)
        self.tilt, self.level = (
            random.normal(0, 0.3, inputs),
            np.median(self.predict(self.grid)) + 1e-3,
        )
        self.budget = random.uniform(-0.5, 1) * inputs
        m.budget = pyo.Constraint(expr=sum(m.x.values()) <= self.budget)
        if self.place == "constraint":
            m.cap = pyo.Constraint(expr=m.f(m.x) <= self.level)
        m.cost = pyo.Objective(
            expr=self._cost(m.f(m.x), sum(c * m.x[k] for k, c in enumerate(self.tilt)), m.on)
        )
        self.options = {"abs_gap": ABS_GAP}

    def _cost(self, value, line, on):
        return (
            5
            + line
            + {"objective": value, "constraint": 0, "switch": on * value - self.level * on}[
                self.place
            ]
        )

    def _at(self, rows, on):
        value = self.predict(rows)
        miss = np.maximum(
            rows.sum(axis=1) - self.budget, (value - self.level) * (self.place == "constraint")
        )
        return self._cost(value, rows @ self.tilt, on), miss

    def judge(self, results):
        if results.objective is not None:
            cost, miss = self._at(
                np.array([[x.value for x in self.model.x.values()]]), self.model.on.value or 0
            )
            if fault := false_point(results, cost[0], miss[0]):
                return fault
        pairs = (self._at(self.grid, on) for on in (0, 1))
        return false_bound(
            results, min(cost[miss <= 0].min(initial=np.inf) for cost, miss in pairs)
        )
