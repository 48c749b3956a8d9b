import math

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.integrate import solve_ivp

from benchmarks.scip import solve_with_scip
from pyomo_lipschitz import gas
from pyomo_lipschitz.gas import operating_range, physics
from pyomo_lipschitz.gas.laws import PipeOde

from ..conftest import SHARED, assert_optimal, needs_shared, solve, status
from .files import write


@pytest.fixture
def files(tmp_path):
    return write(tmp_path)


def build(net, scn, cs=None, scale=1, **options):
    network = gas.read_network(net, cs)
    return gas.build_model(network, gas.read_nomination(scn, network).scaled(scale), **options)


def assert_agrees_with_scip(*files, **options):
    reference = solve_with_scip(build(*files, open_formulas=True, **options), gap=1e-5)
    m = build(*files, **options)
    results = solve(m, tolerance=0.01, time_limit=120)
    assert status(results) == reference.status
    if reference.objective is not None:
        assert results.objective == pytest.approx(reference.objective, rel=1.5e-3, abs=1e-3)
    return m


@pytest.mark.parametrize("exact_power", [False, True])
@pytest.mark.parametrize("with_diagram", [False, True])
def test_every_element(files, with_diagram, exact_power):
    m = assert_agrees_with_scip(*files[: 2 + with_diagram], exact_power=exact_power)
    state = gas.read_state(m)
    station, pressure = state["stations"]["station"], state["pressures_bar"]
    assert state["valves"] == {"gate": "open", "reducer": "active"}
    assert pressure["d"] - pressure["e"] == pytest.approx(1)
    assert 0 < station["power_kw"] <= station["adiabatic_power_kw"] + 0.5
    # The textbook formula, with R_s z T at the inlet's mean pressure of 60 bar.
    rzt = 8.314463 / 18 * 283.15 * (1 + (0.257 - 0.533 * 190 / 283.15) * 60 / 46)
    ratio, exponent = pressure["c"] / (pressure["b"] - 0.5), 0.296 / 1.296
    power = 40 * rzt / exponent * (ratio**exponent - 1) / (0.75 if with_diagram else 0.8)
    assert station["adiabatic_power_kw"] == pytest.approx(power, rel=1e-5)
    assert station["power_kw"] >= power * (0.999 if exact_power else 0.8)


def test_model_can_be_extended(files):
    m = build(*files)
    m.no_compression = pyo.Constraint(expr=m.arc["station"].running == 0)
    assert status(solve(m)) == "infeasible"


def one_pipe(height, **options):
    nodes = [gas.Node("in", 60, 60), gas.Node("out", 30, 70, height)]
    network = gas.Network(nodes, [gas.Pipe("pipe", "in", "out", length=5e4, diameter=0.5)])
    m = gas.build_model(
        network,
        gas.Nomination({"in": (30, 30), "out": (-30, -30)}),
        friction="nikuradse",
        **options,
    )
    assert status(solve(m)) == "optimal"
    return m.pressure["out"].value


@pytest.mark.parametrize("height", [0, 400, -400])
def test_pipe_laws_against_the_momentum_equation(height):
    friction, rt, area = (
        (2 * math.log10(1e4) + 1.138) ** -2,
        8314.463 / 18.5674 * 283.15,
        math.pi / 16,
    )

    def outlet(z):
        def slope(_, p):
            density = p / (rt * z(p / 1e5))
            return -friction * (30 / area) ** 2 / density - 9.80665 * density * height / 5e4

        return solve_ivp(slope, (0, 5e4), [60e5], rtol=1e-10).y[0, -1] / 1e5

    def z(p):
        return 1 + (0.257 - 0.533 * 188.5498 / 283.15) * p / 45.9293

    assert one_pipe(height, pipes="ode") == pytest.approx(outlet(z), abs=1e-4)
    assert one_pipe(height) == pytest.approx(outlet(lambda _: z(55)), abs=1e-4)


def test_colebrook_solves_its_equation():
    pipe, medium = gas.Pipe("p", "a", "b", length=1, diameter=0.3, roughness=1e-5), gas.Gas()
    friction = physics.colebrook(pipe, medium, 20)
    reynolds = 20e5 / physics.sound_speed_squared(medium, 20) * 5 * 0.3 / 1.1e-5
    assert friction**-0.5 == pytest.approx(
        -2 * math.log10(2.51 / reynolds / friction**0.5 + 1e-5 / 0.3 / 3.71)
    )
    assert friction > physics.nikuradse(pipe)


@pytest.mark.parametrize("lift", [0, 0.3, -0.3])
@pytest.mark.parametrize("pressures", [(1.0, 81.0), (40.0, 70.0)])
def test_ode_constants_hold(lift, pressures):
    law = PipeOde(0.3, lift, gas.Gas(), pressures)
    squares = tuple(pressure**2 for pressure in pressures)
    ranges = [squares, law.capacity(squares, squares)]
    knowledge = law.knowledge(ranges[1])
    points = np.random.default_rng(0).uniform(*np.transpose(ranges), (20_000, 2)).T
    for step, constant, sign in zip(
        1e-4 * np.eye(2), knowledge["lipschitz"], knowledge["monotone"]
    ):
        slopes = sign * (law.end_square(*(points + step[:, None])) - law.end_square(*points)) / 1e-4
        assert -1e-6 <= slopes.min() <= slopes.max() <= constant * 1.00001
    assert law.end_square(squares[1], ranges[1][1]) < squares[0]
    assert law.end_square(squares[0], ranges[1][0]) > squares[1]


def test_bands_enclose_the_diagram(files):
    station = next(arc for arc in gas.read_network(files[0], files[2]).arcs if arc.id == "station")
    random, rzt = np.random.default_rng(0), 1.2e5
    limits = operating_range.Table.rectangle((1, 3), (0, 100))

    def unit(volume):
        head = random.uniform(3000, 12000, len(volume)) / 200 - 4 * volume**2
        inside = (10 * volume**2 <= head) & (head <= 100 * volume)
        return np.where(inside, physics.ratio_at(head.clip(min=0), rzt), np.nan)

    volume = random.uniform(0, 3, 5000)
    ratio = unit(volume)
    cases = {
        "single": (volume, ratio),
        "parallel": (2 * volume, ratio),
        "serial": (volume, ratio * unit(volume / ratio)),
    }
    for name, (total, overall) in cases.items():
        flow = total * 1e5 / rzt
        points = np.array(
            [np.ones(len(flow)), overall, flow, flow * physics.head(overall, rzt) / 0.75]
        )[:, ~np.isnan(overall)]
        table = operating_range.tabulate(station.configurations[name], rzt)
        bands = list(operating_range.bands(table, limits, 3, rzt, 0.75))
        assert (
            np.any([(band.facets @ points <= 1e-9).all(axis=0) for band in bands], axis=0).mean()
            > 0.999
        )
        assert not any((band.facets @ [1, 1.2, 9, 300] <= 0).all() for band in bands)


def gaslib(kind, name):
    return [
        SHARED / "gaslib" / kind / f"GasLib-{name}" / f"GasLib-{name}.{end}"
        for end in ("net", "scn", "cs")
    ]


@needs_shared
@pytest.mark.parametrize(
    ("name", "optimum"), [("4-Tree", 6.7408), (4, 9.5747), (11, 12.9333), (24, 27.7561)]
)
def test_study_preset(name, optimum):
    assert_optimal(
        solve(build(*gaslib("study", name)[:2], preset="study"), tolerance=0.01), optimum
    )


@needs_shared
@pytest.mark.parametrize(
    ("name", "scale"), [(11, 1), (24, 1), (40, 1), (40, 1.2), ("Integration", 1)]
)
def test_original_networks(name, scale):
    assert_agrees_with_scip(*gaslib("original", name), scale=scale)


@needs_shared
def test_gaslib_134():
    net = gaslib("original", 134)[0]
    for scn in sorted(net.parent.glob("*.scn")):
        assert_agrees_with_scip(net, scn)


@needs_shared
def test_ode_on_gaslib_11():
    assert status(solve(build(*gaslib("original", 11), pipes="ode"), tolerance=0.01)) == "optimal"


@needs_shared
def test_gaslib_134_has_no_bypass():
    net = gaslib("original", 134)[0]
    m = build(net, net.parent / "2012-03-05.scn")
    assert solve(m, tolerance=0.01).objective > 50
    assert [s["mode"] for s in gas.read_state(m)["stations"].values()] == ["active"]


@needs_shared
def test_compression_on_gaslib_39():
    net, _, cs = gaslib("original", 39)
    assert_optimal(solve(build(net, net.parent / "set07.scn", cs), tolerance=0.01), 575.351)


@needs_shared
def test_gaslib_135_needs_no_compression():
    assert_optimal(solve(build(*gaslib("original", 135)), tolerance=0.01, iteration_limit=3), 0)


@pytest.mark.parametrize("pipes", ["weymouth", "ode"])
def test_a_pipes_law_tells_its_residual(pipes):
    network = gas.Network(
        nodes=[gas.Node("in", 60, 60), gas.Node("out", 30, 60)],
        arcs=[gas.Pipe("pipe", "in", "out", length=5e4, diameter=0.5)],
    )
    m = gas.build_model(network, gas.Nomination({"in": (30, 30), "out": (-30, -30)}), pipes=pipes)
    solve(m, tolerance=1e-4)
    outlet = m.pressure["out"].value
    assert m.arc["pipe"].law.residual() <= 1e-4
    m.pressure["out"].value = outlet - 1
    assert m.clone().arc["pipe"].law.residual() == pytest.approx(2 * outlet - 1, abs=1e-3)
