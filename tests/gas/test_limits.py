"""Each limit in the files changes the answer as a hand calculation says."""

import math
from dataclasses import replace

import pyomo.environ as pyo
import pytest

from pyomo_lipschitz import gas
from pyomo_lipschitz.gas import operating_range, physics

from ..conftest import solve, status
from .files import CS, NET, write

FLOW = gas.Nomination({"in": (30, 30), "out": (-30, -30)})


def line(arc, inlet=(50, 50), outlet=(20, 70), nomination=FLOW):
    return gas.build_model(
        gas.Network([gas.Node("in", *inlet), gas.Node("out", *outlet)], [arc]), nomination
    )


def extreme(m, node, sense):
    m.cost.deactivate()
    m.goal = pyo.Objective(expr=m.pressure[node], sense=sense)
    return solve(m, rel_gap=1e-6).objective


def test_station_without_a_bypass_has_to_run(tmp_path):
    text = NET.replace('id="station"', 'id="station" internalBypassRequired="0"')
    station = next(a for a in gas.read_network(write(tmp_path, text)[0]).arcs if a.id == "station")
    station = replace(station, start="in", end="out")
    assert solve(line(station)).objective > 10
    assert solve(line(replace(station, has_bypass=True))).objective == pytest.approx(0, abs=1e-6)


def test_control_valve_without_a_bypass():
    valve = gas.ControlValve("v", "in", "out", differential_min=2, has_bypass=False)
    assert extreme(line(valve), "out", pyo.maximize) == pytest.approx(48)


def test_limits_of_a_regulator_hold_at_its_nodes():
    valve = gas.ControlValve("v", "in", "out", outlet_max=40, loss_out=1, has_bypass=False)
    assert extreme(line(valve), "out", pyo.maximize) == pytest.approx(40)


@pytest.mark.parametrize(("inlet", "outlet"), [(50, 33), (30, 30)])
def test_set_pressure(inlet, outlet):
    nomination = replace(FLOW, pressure_set={"v": 33})
    for sense in (pyo.minimize, pyo.maximize):
        m = line(gas.ControlValve("v", "in", "out"), (inlet, inlet), nomination=nomination)
        assert extreme(m, "out", sense) == pytest.approx(outlet)


def test_speed_limit(tmp_path):
    limit = '<networkPipeSpeedLimit unit="m_per_s" value="4"/><framework:nodes>'
    network = gas.read_network(write(tmp_path, NET.replace("<framework:nodes>", limit))[0])
    pipe = replace(
        next(arc for arc in network.arcs if arc.id == "long"), start="in", end="out", length=1e3
    )
    least = 30 * physics.sound_speed_squared(gas.Gas(), 45) / (4 * math.pi / 16) / 1e5
    assert extreme(line(pipe, (20, 70)), "out", pyo.minimize) == pytest.approx(least, rel=1e-5)


def test_operating_volume_flow():
    volume = 30 * physics.sound_speed_squared(gas.Gas(), 50) / 50e5
    for factor, expected in ((1.01, "optimal"), (0.99, "infeasible")):
        valve = gas.ControlValve(
            "v", "in", "out", volume_flow_max=factor * volume, has_bypass=False
        )
        assert status(solve(line(valve))) == expected


def configuration(tmp_path, text):
    net, _, cs = write(tmp_path, cs=text)
    station = next(arc for arc in gas.read_network(net, cs).arcs if arc.id == "station")
    # With R_s z T = 1e5, the throughput is the volume flow.
    return operating_range.tabulate(station.configurations["single"], 1e5)


@pytest.mark.parametrize(
    ("mode", "most", "most_at_low_head"),
    [
        ("chokeline", (60 / 14) ** 0.5, 1.2),
        ("constMaxVolFlow", (60 / 14) ** 0.5, (60 / 14) ** 0.5),
        ("maxSpeedIsoline", 15**0.5, (45.6 / 4) ** 0.5),
    ],
)
def test_choke_modes(tmp_path, mode, most, most_at_low_head):
    """At full speed the head is 60 - 4 Q^2. The choke line is 10 Q^2."""
    table = configuration(tmp_path, CS.replace('id="one">', f'id="one" chokelineMode="{mode}">'))
    assert table.most.max() == pytest.approx(most, rel=0.02)
    assert table.at(physics.ratio_at(14.4, 1e5))[1] == pytest.approx(most_at_low_head, rel=0.03)


def test_piston_compressor(tmp_path):
    piston = """<pistonCompressor id="one"><speedMin value="120"/><speedMax value="360"/>
    <operatingVolume value="0.5"/><maximalTorque value="0"/><maximalCompressionRatio value="1.7"/>
    <adiabaticEfficiency value="0.9"/>
    <additionalReductionVolFlow value="0.4"/></pistonCompressor>"""
    table = configuration(
        tmp_path, CS.replace('<turboCompressor id="one">', piston + '<turboCompressor id="old">')
    )
    assert (table.least.min(), table.most.max(), table.ratio.max()) == pytest.approx((0.4, 3, 1.7))
