from dataclasses import replace

import pytest

from pyomo_lipschitz.gas import GasDataError, document, read_network, read_nomination

from ..conftest import SHARED, needs_shared
from .files import CS, NET, SCN, write


def read(folder, **texts):
    net, scn, cs = write(folder, **texts)
    network = read_network(net, cs)
    return network, read_nomination(scn, network)


def test_units(tmp_path):
    network, nomination = read(tmp_path)
    nodes, arcs = ({item.id: item for item in items} for items in (network.nodes, network.arcs))
    assert nodes["Köln"].pressure_max == pytest.approx(50)
    assert nodes["town"].height == 120
    assert network.gas.temperature == pytest.approx(283.15)
    assert (arcs["long"].length, arcs["long"].diameter, arcs["long"].roughness) == (8e4, 0.5, 5e-5)
    assert arcs["short"].flow_max == 99
    assert nomination.supply == {"Köln": pytest.approx((40, 40)), "town": pytest.approx((-40, -40))}
    assert nomination.pressure["town"][0] == pytest.approx(25.01325)
    assert [len(stages) for stages in arcs["station"].configurations.values()] == [1, 1, 2]
    assert all(word in " ".join(network.notes) for word in ("drives", "<roughness> without a unit"))


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (lambda text: text, "utf-8-sig"),
        (lambda text: text, "utf-16"),
        (lambda text: text.replace("UTF-8", "UTF-16"), "utf-16-be"),
        (lambda text: text.replace("UTF-8", "ISO-8859-1"), "latin-1"),
        (lambda text: text, "latin-1"),
        (lambda text: "\r\n" + text.replace("\n", "\r\n"), "utf-8"),
        (lambda text: text.replace("/>\n", "/><!-- a <comment> -->\n"), "utf-8"),
        (lambda text: text.replace("framework:", "f:").replace(":framework", ":f"), "utf-8"),
    ],
)
def test_files_as_people_save_them(tmp_path, change, encoding):
    expected = read(tmp_path)
    found = read(tmp_path, net=change(NET), scn=change(SCN), cs=change(CS), encoding=encoding)
    assert [replace(part, notes=()) for part in found] == [
        replace(part, notes=()) for part in expected
    ]


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("net", 'unit="km"', 'unit="mile"', "<length> of pipe 'long' has the unknown unit 'mile'"),
        ("net", "<valve ", "<tap ", "unknown or unsupported element <tap>"),
        ("net", 'to="f"', 'to="g"', "valve 'gate' ends at the missing node 'g'"),
        ("net", 'id="gate"', 'id="long"', "valve 'long' has a duplicate id"),
        ("net", 'value="80"/><diam', 'value="8,0"/><diam', "'8,0'"),
        ("net", '<roughness value="0.00005"/>', "", "pipe 'long' lacks <roughness>"),
        ("net", "</network>", "", "not well-formed"),
        ("net", "<network ", '<!DOCTYPE n [<!ENTITY a "b">]><network ', "entities"),
        ("net", NET, SCN, "holds a nomination .* where a network"),
        ("scn", 'value="180"', 'value="181"', "scenario 'day' is unbalanced"),
        ("scn", 'id="town"', 'id="city"', "node 'city' is missing"),
        ("scn", 'bound="both"', 'bound="all"', "bound='all'"),
        ("scn", 'type="exit"', 'type="entry"', "is a sink"),
        ("cs", 'id="station"', 'id="other"', "'other' is not a station"),
        ("cs", "turboCompressor", "pistonCompressor", "lacks <operatingVolume>"),
        ("cs", '<compressor id="two"/>', '<compressor id="six"/>', "not among"),
        ("net", 'id="station"', 'id="station" internalBypassRequired="no"', "Write 0 or 1"),
        ("net", "innode", "storage", "<storage>"),
    ],
)
def test_faults_name_the_file_and_element(tmp_path, file, old, new, message):
    text = {"net": NET, "scn": SCN, "cs": CS}[file]
    with pytest.raises(GasDataError, match=rf"test\.{file}: .*{message}") as caught:
        read(tmp_path, **{file: text.replace(old, new)})
    assert "\n" not in str(caught.value)


def test_slight_imbalance_is_mended_and_noted(tmp_path):
    _, nomination = read(tmp_path, scn=SCN.replace('value="180"', 'value="180.05"'))
    assert nomination.supply["Köln"] == pytest.approx((40, 40), abs=1e-12)
    assert "to balance" in nomination.notes[0]


def test_oversized_file(tmp_path, monkeypatch):
    monkeypatch.setattr(document, "MOST_BYTES", 1000)
    with pytest.raises(GasDataError, match="larger than"):
        read(tmp_path)


ENTRY = '<flow bound="both" unit="1000m_cube_per_hour" value="180"/>'
ENTRY_NODE = f'<node id="Köln" type="entry">{ENTRY}</node>'


def test_flow_without_a_unit(tmp_path, caplog):
    net, scn, _ = write(tmp_path, scn=SCN.replace(' unit="1000m_cube_per_hour"', ""))
    nomination = read_nomination(scn, read_network(net))
    assert nomination.supply["Köln"] == pytest.approx((40, 40))
    assert "schema's default is m_cube_per_s" in nomination.notes[0] in caplog.text
    write(tmp_path, scn=SCN.replace('unit="1000m_cube_per_hour" value="180"', 'value="50"'))
    nomination = read_nomination(scn, read_network(net), flow_unit="m_cube_per_s")
    assert nomination.supply["Köln"] == pytest.approx((40, 40))
    assert not nomination.notes
    with pytest.raises(GasDataError, match="flow_unit='pints'"):
        read_network(net, flow_unit="pints")


@pytest.mark.parametrize(
    ("old", "new", "supply"),
    [
        # 50 m3/s at 36 MJ/m3.
        (ENTRY, '<power bound="both" unit="kW" value="1800000"/>', (40, 40)),
        (ENTRY, '<pressure bound="both" unit="bar" value="45"/>', (0, 40)),
        (ENTRY, '<flow bound="lower" unit="kg_per_s" value="7"/>', (7, 40)),
        (ENTRY_NODE, "", (0, 40)),
    ],
)
def test_nominations_without_a_fixed_flow(tmp_path, old, new, supply):
    assert read(tmp_path, scn=SCN.replace(old, new))[1].supply["Köln"] == pytest.approx(supply)


def test_nodes_that_are_left_out_may_default_to_zero(tmp_path):
    text = SCN.replace(ENTRY_NODE, "").replace('id="day"', 'id="day" defaultPowerAndFlowZero="1"')
    with pytest.raises(GasDataError, match="unbalanced"):
        read(tmp_path, scn=text)


def test_further_entries_of_a_nomination(tmp_path):
    entries = """<innode id="a"><pressure bound="lower" unit="bar" value="41"/></innode>
    <pipe id="long"><physicalPressureMax unit="bar" value="77"/>
    <soilTemperature value="280"/></pipe>
    <controlValve id="reducer"><pressureSet unit="bar" value="27"/></controlValve>
    <compressorStation id="station"><mood value="1"/></compressorStation><meta/></scenario>"""
    contract = '<contractPressureMin unit="bar" value="26"/><pressure bound="lower"'
    text = SCN.replace('<pressure bound="lower"', contract).replace("</scenario>", entries)
    nomination = read(tmp_path, scn=text)[1]
    pressure = nomination.pressure
    assert (pressure["town"][0], pressure["a"][0]) == (26, 41)
    assert pressure["c"][1] == pressure["d"][1] == 77
    assert nomination.pressure_set == {"reducer": 27}
    assert nomination.notes == ["test.scn: the model does not use meta, soilTemperature, mood"]


@pytest.mark.parametrize(
    "stations",
    [
        CS[: CS.index("<configurations>")] + "</compressorStation></compressorStations>",
        CS.replace("turboCompressor", "screwCompressor"),
    ],
)
def test_station_without_a_known_diagram(tmp_path, stations):
    network = read(tmp_path, cs=stations)[0]
    assert not next(arc for arc in network.arcs if arc.id == "station").configurations
    assert any("ratio limits apply to station" in note for note in network.notes)


@needs_shared
def test_every_gaslib_file_loads():
    loaded = set()
    for net in (SHARED / "gaslib").glob("*/*/*.net"):
        stations = next(net.parent.glob("*.cs"), None)
        network = read_network(net, stations)
        assert len(network.arcs) == net.read_text(errors="replace").count(' from="')
        for scn in net.parent.glob("*.scn"):
            least, most = map(sum, zip(*read_nomination(scn, network).supply.values()))
            assert least - 1e-9 <= 0 <= most + 1e-9
            loaded |= {net, scn, stations or net}
    assert loaded == set((SHARED / "gaslib").glob("*/*/*.*"))
