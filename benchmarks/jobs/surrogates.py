"""Trained models and measured maps, as they are. The rivals need omlt and maingopy."""

import time
from functools import partial
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
from scipy import interpolate

from pyomo_lipschitz import LipschitzFunction

from .common import network
from .job import GAP, Job, highs, multistart

LIMITS = np.array([0.34, 0.40])


def layers(net):
    """Weights and biases, with the scaler folded into the first."""
    scaler, mlp = net
    weights, biases = list(mlp.coefs_), list(mlp.intercepts_)
    biases[0] = biases[0] - (scaler.mean_ / scaler.scale_) @ weights[0]
    weights[0] = weights[0] / scaler.scale_[:, None]
    return list(zip(weights, biases))


def reformer(inputs, activation, seed):
    """One network gives four outputs of a flowsheet: the most of one, with limits on two."""
    rng = np.random.default_rng(seed)
    x, a = rng.uniform(0, 1, (1500, inputs)), rng.uniform(0.3, 1, (3, inputs))
    u, v, w = (x @ (a / a.sum(axis=1, keepdims=True)).T).T
    peak = ((x - rng.uniform(0.4, 0.9, inputs)) ** 2).mean(axis=1)
    y = np.c_[
        0.3 + 0.2 * np.tanh(3 * u - 1) - 0.5 * peak + 0.03 * np.sin(5 * x[:, 0]),
        0.25 + 0.25 * v**2 + 0.05 * x[:, 0] * x[:, -1],
        0.2 * np.exp(1.5 * w) - 0.1 * x[:, 1],
        0.1 + 0.4 * u * w,
    ]
    mean, std = y.mean(axis=0), y.std(axis=0)
    net, m = network(x, (y - mean) / std, (10,) * 4, activation, seed), pyo.ConcreteModel()
    m.x, m.y, m.law = pyo.Var(range(inputs), bounds=(0, 1)), pyo.Var(range(4)), pyo.ConstraintList()
    for k in range(4):
        m.add_component(f"net{k}", LipschitzFunction.from_sklearn(net, output=k))
        m.law.add(m.y[k] == mean[k] + std[k] * m.component(f"net{k}")(m.x))
    m.limits = pyo.Constraint([0, 1], rule=lambda m, k: m.y[k + 1] <= LIMITS[k])
    m.hydrogen = pyo.Objective(expr=m.y[0], sense=pyo.maximize)
    m.data = SimpleNamespace(net=net, mean=mean, std=std)
    return m


def reformer_by_descents(solved):
    def y(x):
        return solved.data.mean + solved.data.std * solved.data.net.predict([x])[0]

    box = [(0, 1)] * len(solved.x)
    return -multistart(lambda x: -y(x)[0], box, lambda x: LIMITS - y(x)[1:3], 10), None


def omlt_block(net, low):
    from omlt import OmltBlock
    from omlt.neuralnet import FullSpaceNNFormulation, NetworkDefinition
    from omlt.neuralnet.layer import DenseLayer, InputLayer

    parts, m = layers(net), pyo.ConcreteModel()
    last = InputLayer([len(parts[0][0])])
    definition = NetworkDefinition(
        scaled_input_bounds=dict.fromkeys(range(len(parts[0][0])), (low, 1.0))
    )
    definition.add_layer(last)
    for k, (w, b) in enumerate(parts, 1):
        layer = DenseLayer(
            [len(w)], [len(b)], w, b, activation="relu" if k < len(parts) else "linear"
        )
        definition.add_layer(layer)
        definition.add_edge(last, layer)
        last = layer
    m.net = OmltBlock()
    m.net.build_formulation(FullSpaceNNFormulation(definition))
    return m


def reformer_by_omlt(solved):
    m = omlt_block(solved.data.net, 0.0)
    y = [solved.data.mean[k] + solved.data.std[k] * m.net.outputs[k] for k in range(4)]
    m.limits = pyo.Constraint([0, 1], rule=lambda m, k: y[k + 1] <= LIMITS[k])
    m.hydrogen = pyo.Objective(expr=y[0], sense=pyo.maximize)
    seconds = highs(m, 60)
    return pyo.value(m.hydrogen), seconds


def least_prediction(fitted, inputs):
    m = pyo.ConcreteModel()
    m.x, m.f = pyo.Var(range(inputs), bounds=(-1, 1)), LipschitzFunction.from_sklearn(fitted)
    m.cost, m.data = pyo.Objective(expr=m.f(m.x)), SimpleNamespace(fitted=fitted)
    return m


def valleys(inputs, samples, seed):
    rng = np.random.default_rng([inputs, seed])
    x, turn = rng.uniform(-1, 1, (samples, inputs)), rng.normal(size=(inputs, inputs)) / inputs**0.5
    return x, (0.5 * np.sin(3 * x @ turn) + (x - rng.uniform(-0.5, 0.5, inputs)) ** 2).sum(
        axis=1
    ) - 2


def valley_network(inputs, sizes, activation, seed):
    return least_prediction(network(*valleys(inputs, 2000, seed), sizes, activation, seed), inputs)


def valley_process(inputs, samples, smoothness, seed):
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    reach = 0.35 * inputs**0.5
    kernel = kernels.Matern(2 * reach, nu=smoothness) if smoothness else kernels.RBF(reach)
    process = GaussianProcessRegressor(kernel, alpha=1e-3, optimizer=None)
    return least_prediction(process.fit(*valleys(inputs, samples, seed)), inputs)


def by_descents(solved):
    return multistart(lambda x: solved.data.fitted.predict([x])[0], [(-1, 1)] * len(solved.x)), None


def by_omlt(solved):
    m = omlt_block(solved.data.fitted, -1.0)
    m.cost = pyo.Objective(expr=m.net.outputs[0])
    seconds = highs(m, 60)
    return pyo.value(m.cost), seconds


def by_maingo(solved):
    """MAiNGO branches on the inputs only, with McCormick relaxations of the tanh layers."""
    import maingopy

    class Model(maingopy.MAiNGOmodel):
        def get_variables(self):
            box, kind = maingopy.Bounds(-1, 1), maingopy.VT_CONTINUOUS
            return [maingopy.OptimizationVariable(box, kind) for _ in solved.x]

        def evaluate(self, signal):
            for k, (w, b) in enumerate(layers(solved.data.fitted)):
                signal = list(map(maingopy.tanh, signal)) if k else list(signal)
                sums = [sum(a * x for a, x in zip(column, signal)) for column in w.T.tolist()]
                signal = [total + shift for total, shift in zip(sums, b.tolist())]
            result = maingopy.EvaluationContainer()
            result.objective = signal[0]
            return result

    model = Model()
    solver, start = maingopy.MAiNGO(model), time.perf_counter()
    quiet = {"loggingDestination": 0, "writeResultFile": 0}
    for option in {"maxTime": 60, "epsilonR": GAP, "epsilonA": 1e-6, **quiet}.items():
        solver.set_option(*option)
    solver.solve()
    return solver.get_objective_value(), time.perf_counter() - start


def boosted_mix(seed):
    """A concrete mix: the most strength that 100 boosted trees predict, within a budget."""
    from sklearn.ensemble import GradientBoostingRegressor

    rng = np.random.default_rng(seed)
    x, weight, best = rng.uniform(0, 1, (1000, 8)), rng.uniform(5, 20, 8), rng.uniform(0.3, 0.9, 8)
    y = 60 - 2 * (weight * (x - best) ** 2).sum(axis=1) + 15 * x[:, 0] * (1 - x[:, 1])
    y += 4 * np.sin(7 * x[:, 2]) + rng.normal(0, 2, 1000)
    fitted = GradientBoostingRegressor(random_state=seed).fit(x, y)
    price, m = rng.uniform(0.5, 1.5, 8), pyo.ConcreteModel()
    m.x, m.f = pyo.Var(range(8), bounds=(0, 1)), LipschitzFunction.from_sklearn(fitted)
    m.budget = pyo.Constraint(expr=sum(price[j] * m.x[j] for j in m.x) <= 0.45 * price.sum())
    m.strength = pyo.Objective(expr=m.f(m.x), sense=pyo.maximize)
    m.data = SimpleNamespace(fitted=fitted, trees=fitted.estimators_.ravel(), price=price)
    return m


def trees_by_milp(solved):
    """Misic, "Optimization of tree ensembles" (2020). Each input sits just above its last cut."""
    d, m = solved.data, pyo.ConcreteModel()
    trees = [estimator.tree_ for estimator in d.trees]
    cuts = sorted(
        {(int(j), float(v)) for t in trees for j, v in zip(t.feature, t.threshold) if j >= 0}
    )
    m.above, m.leaf = pyo.Var(cuts, domain=pyo.Binary), pyo.VarList(bounds=(0, 1))
    m.rows, x, terms = pyo.ConstraintList(), [0] * len(d.price), []
    for before, (j, v) in zip([(-1, 0), *cuts], cuts):
        if before[0] == j:
            m.rows.add(m.above[j, v] <= m.above[before])
        x[j] += (v - before[1] if before[0] == j else v + 1e-6) * m.above[j, v]

    def leaves(tree, node):
        if tree.feature[node] < 0:
            terms.append((tree.value[node, 0, 0], m.leaf.add()))
            return terms[-1][1]
        left, right = (
            leaves(tree, tree.children_left[node]),
            leaves(tree, tree.children_right[node]),
        )
        above = m.above[int(tree.feature[node]), float(tree.threshold[node])]
        m.rows.add(left <= 1 - above)
        m.rows.add(right <= above)
        return left + right

    for tree in trees:
        m.rows.add(leaves(tree, 0) == 1)
    m.rows.add(sum(p * term for p, term in zip(d.price, x)) <= 0.45 * d.price.sum())
    base = (
        d.fitted.init_.constant_[0, 0] / d.fitted.learning_rate if hasattr(d.fitted, "init_") else 0
    )
    m.total = pyo.Objective(
        expr=base + sum(value * leaf for value, leaf in terms), sense=pyo.maximize
    )
    seconds = highs(m, 60)
    return d.fitted.predict([[pyo.value(term) for term in x]])[0], seconds


def compressors(kind, seed):
    """Three machines share a flow. Each one's power is a map through 150 scattered readings."""
    rng, m, maps = np.random.default_rng(seed), pyo.ConcreteModel(), []
    m.q, m.ratio = pyo.Var(range(3), bounds=(0.3, 1)), pyo.Var(bounds=(1.5, 2.5))
    corners = [[0.3, 1.5], [0.3, 2.5], [1, 1.5], [1, 2.5]]
    for k in m.q:
        x = np.r_[rng.uniform(corners[0], corners[3], (146, 2)), corners]
        eta = 0.84 - 0.02 * k - 0.9 * (x[:, 0] - 0.55 - 0.1 * k) ** 2 - 0.15 * (x[:, 1] - 2) ** 2
        y = 10 * x[:, 0] * (x[:, 1] ** 0.286 - 1) / eta * (1 + rng.normal(0, 0.005, 150))
        fitted = interpolate.RBFInterpolator(x, y, smoothing=1e-3)
        if kind == "triangles":
            fitted = interpolate.LinearNDInterpolator(x, y)
        elif kind == "cubic":
            axes = np.linspace(0.3, 1, 12), np.linspace(1.5, 2.5, 12)
            grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)
            fitted = interpolate.RegularGridInterpolator(
                axes, fitted(grid).reshape(12, 12), "cubic"
            )
        m.add_component(f"power{k}", LipschitzFunction.from_interpolator(fitted))
        maps.append(fitted)
    m.demand = pyo.Constraint(expr=sum(m.q.values()) == 2.04)
    power = sum(m.component(f"power{k}")(m.q[k], m.ratio) for k in m.q)
    m.cost, m.data = pyo.Objective(expr=power - 5.2 * m.ratio), SimpleNamespace(maps=maps)
    return m


def compressors_by_grid(solved):
    q, best = np.linspace(0.3, 1, 351), np.inf
    third = 570 - np.arange(351)[:, None] - np.arange(351)
    for ratio in np.linspace(1.5, 2.5, 101):
        a, b, c = (f(np.c_[q, np.full(351, ratio)]) for f in solved.data.maps)
        total = np.where(
            (third >= 0) & (third <= 350), a[:, None] + b + c[third.clip(0, 350)], np.inf
        )
        best = min(best, np.nanmin(total) - 5.2 * ratio)
    return best, None


JOBS = {
    "reformer-tanh-4": Job(partial(reformer, 4, "tanh"), reformer_by_descents, 3),
    "reformer-tanh-6": Job(partial(reformer, 6, "tanh"), reformer_by_descents, 10),
    "reformer-tanh-8": Job(partial(reformer, 8, "tanh"), reformer_by_descents, 60),
    "reformer-relu-4": Job(partial(reformer, 4, "relu"), reformer_by_omlt),
    "reformer-relu-8": Job(partial(reformer, 8, "relu"), reformer_by_omlt),
    "valleys-tanh-4": Job(partial(valley_network, 4, (20, 20), "tanh"), by_maingo),
    "valleys-tanh-6": Job(partial(valley_network, 6, (20, 20), "tanh"), by_maingo),
    "valleys-relu-5": Job(partial(valley_network, 5, (30, 30), "relu"), by_omlt),
    "valleys-rbf-5": Job(partial(valley_process, 5, 200, None), by_descents, 10),
    "valleys-matern-4": Job(partial(valley_process, 4, 150, 2.5), by_descents),
    "boosted-trees": Job(boosted_mix, trees_by_milp),
    **{
        f"compressors-{kind}": Job(partial(compressors, kind), compressors_by_grid, 10)
        for kind in ("triangles", "rbf", "cubic")
    },
}
