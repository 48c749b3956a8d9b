"""Each reader against its library, on whole numbers that are its knots, thresholds and periods."""

import math

import numpy as np
import pyomo.environ as pyo
from scipy import interpolate

from pyomo_lipschitz import LipschitzFunction

from .claims import ABS_GAP, false_bound, false_point

TABLES = "periodic", "descending", "zero", "gaps", "series", "curves"
MODELS = "histogram", "boosting", "onnx trees", "onnx clip"
CODE = "remainder", "angle", "mask", "alias", "argmax", "interp"


class Breakpoints:
    """A limit on a function of one integer. Both are in the objective."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng([seed, 14])
        form = str(random.choice([*TABLES, *MODELS, *CODE]))
        first = int(random.choice([0, 7, -20, 2000]))
        self.whole = np.arange(first, first + int(random.integers(30, 90)))
        self.model = m = pyo.ConcreteModel()
        m.n = pyo.Var(domain=pyo.Integers, bounds=(first, int(self.whole[-1])))
        if form in MODELS:
            m.f, predict = self._trained(form)
        else:
            predict = self._table(form) if form in TABLES else self._code(form)
            is_read = form in TABLES and form != "curves" and random.random() < 0.7
            m.f = (
                LipschitzFunction.from_interpolator(predict)
                if is_read
                else LipschitzFunction(lambda n: predict(n), lipschitz="derive")
            )
        self.kind, self.options = f"breakpoints of {form} from {first}", {"abs_gap": ABS_GAP}
        with np.errstate(all="ignore"):
            self.values = np.array([float(predict(n)) for n in self.whole.tolist()])
        levels = np.unique(self.values[~np.isnan(self.values)].round(2))
        self.level, self.tilt = random.choice(levels) + 0.015, random.normal(0, 0.02)
        self.weight = float(random.choice([-1, 0, 1]))
        m.limit = pyo.Constraint(expr=m.f(m.n) <= self.level)
        m.cost = pyo.Objective(expr=20 + self.tilt * (m.n - first) + self.weight * m.f(m.n))

    def _table(self, form):
        random, whole = self.random, 1.0 * self.whole
        knots = np.unique([whole[0], *random.choice(whole, 5), whole[-1]])
        heights = random.integers(-5, 5, len(knots)) + 0.0
        if form in ("periodic", "descending"):
            breaks = whole[0] + np.array([0, *np.sort(random.choice(23, 2, False)) + 1, 24])
            breaks = breaks[::-1] if form == "descending" else breaks
            return interpolate.PPoly([[3.0, 1.0, -2.0]], breaks, extrapolate="periodic")
        if form == "zero":
            return interpolate.interp1d(knots, heights, kind="zero")
        if form == "gaps":
            values = np.where(
                random.random(len(whole)) < 0.3, np.nan, random.normal(size=len(whole))
            )
            values[:2] = 0.0
            return interpolate.interp1d(whole, values)
        if form == "curves":
            table = interpolate.interp1d(knots, [heights, heights[::-1]])
            return lambda n: table(np.array([n, whole[1]]))[1, 0]
        degree = int(random.choice([5, 20, 60]))
        middle = np.median(whole)
        return np.polynomial.Chebyshev.interpolate(
            lambda x: abs(x - middle) / 9, degree, whole[[0, -1]]
        )

    def _code(self, form):
        special, divisor = int(self.random.choice(self.whole)), self.random.choice([0.1, 0.2, 0.7])
        prices = np.linspace(1, 3, len(self.whole))
        prices[4:7] = np.nan, -4, np.nan

        def with_alias(n):
            own = np.array([n / 1e3, 1.0])
            if n == special:
                np.asarray(own, dtype=float)[1] = -4
            return own.sum()

        return {
            "remainder": lambda n: -10 * (n % float(divisor)) if n == special else -0.1,
            "angle": lambda n: math.atan2(-1.0 * (n - special), -1),
            "mask": lambda n: -np.diff(np.array([n - 1, n, n + 1]) == special).sum(),
            "alias": with_alias,
            "argmax": lambda n: [1, -3][np.argmax([99.0, np.sqrt(abs(n - special) - 0.5)])],
            "interp": lambda n: np.interp(n, self.whole, prices),
        }[form]

    def _trained(self, form):
        from skl2onnx import to_onnx
        from sklearn import ensemble, linear_model, pipeline, preprocessing

        random, whole = self.random, self.whole
        scaler = [preprocessing.StandardScaler, preprocessing.MinMaxScaler][random.integers(2)]()
        # With more values than bins, the histograms' thresholds are data points.
        trees = ensemble.HistGradientBoostingRegressor(max_iter=5, max_bins=9, learning_rate=1)
        if form != "histogram":
            trees = ensemble.GradientBoostingRegressor(n_estimators=4, learning_rate=1)
        # With every other number, the thresholds between two of them are whole.
        rows = 1.0 * random.choice(whole[:: 1 + (form != "histogram")], (300, 1))
        last = linear_model.LinearRegression() if form == "onnx clip" else trees
        fitted = pipeline.make_pipeline(scaler, last).fit(rows, 3 * np.sin(rows[:, 0] / 9))
        if not form.startswith("onnx"):
            return LipschitzFunction.from_sklearn(fitted), lambda n: fitted.predict([[n]])[0]
        from onnx import helper, numpy_helper
        from onnxruntime import InferenceSession

        file = to_onnx(fitted, rows[:1].astype(np.float32), target_opset={"": 17, "ai.onnx.ml": 3})
        if form == "onnx clip":
            ends = {"low": -1, "high": 10.0 ** random.integers(0, 30)}
            file.graph.initializer.extend(
                numpy_helper.from_array(np.array(end, np.float32), name)
                for name, end in ends.items()
            )
            file.graph.node.append(
                helper.make_node("Clip", [file.graph.output[0].name, *ends], ["y"])
            )
            file.graph.output[0].name = "y"
            next(own for own in file.opset_import if not own.domain).version = 17
        session = InferenceSession(file.SerializeToString())
        return (
            LipschitzFunction.from_onnx(file),
            lambda n: session.run(None, {"X": np.array([[n]], np.float32)})[0].item(),
        )

    def judge(self, results):
        costs = 20 + self.tilt * (self.whole - self.whole[0]) + self.weight * self.values
        if results.objective is not None:
            k = round(self.model.n.value) - self.whole[0]
            if fault := false_point(results, costs[k], self.values[k] - self.level):
                return fault
        return false_bound(results, costs[self.values <= self.level].min(), slack=1e-5)

    @staticmethod
    def may_be_refused(message):
        return "Chebyshev does not predict" in message
