"""A small network with every kind of element, written for these tests."""

NET = """<?xml version="1.0" encoding="UTF-8"?>
<network xmlns="http://gaslib.zib.de/Gas" xmlns:framework="http://gaslib.zib.de/Framework">
<framework:nodes>
<source id="Köln" x="0" y="0">
  <height value="0"/><pressureMin unit="bar" value="40"/><pressureMax unit="barg" value="48.98675"/>
  <gasTemperature unit="Celsius" value="10"/><normDensity value="0.8"/>
  <molarMass unit="kg_per_kmol" value="18"/><calorificValue unit="MJ_per_m_cube" value="36"/>
  <pseudocriticalPressure unit="bar" value="46"/><pseudocriticalTemperature unit="K" value="190"/>
</source>
INNER_NODES
<sink id="town" x="8" y="0">
  <height unit="meter" value="120"/>
  <pressureMin unit="bar" value="20"/><pressureMax unit="bar" value="30"/>
</sink>
</framework:nodes>
<framework:connections>
<shortPipe id="short" from="Köln" to="a"><flowMax unit="kg_per_s" value="99"/></shortPipe>
<resistor id="drag" from="a" to="b"><dragFactor value="20"/><diameter unit="mm" value="500"/></resistor>
<compressorStation id="station" from="b" to="c"><pressureLossIn unit="bar" value="0.5"/></compressorStation>
<pipe id="long" from="c" to="d">
  <length unit="km" value="80"/><diameter unit="mm" value="500"/><roughness value="0.00005"/>
</pipe>
<resistor id="fixed" from="e" to="d"><pressureLoss unit="bar" value="1"/></resistor>
<valve id="gate" from="e" to="f"/>
<controlValve id="reducer" from="f" to="town">
  <pressureDifferentialMin unit="bar" value="2"/><pressureDifferentialMax unit="bar" value="40"/>
</controlValve>
</framework:connections>
</network>
""".replace(
    "INNER_NODES",
    "\n".join(
        f'<innode id="{name}" x="{place + 1}" y="{place % 2}"><height value="0"/>'
        '<pressureMin unit="bar" value="40"/><pressureMax unit="bar" value="80"/></innode>'
        for place, name in enumerate("abcdef")
    ),
)

SCN = """<?xml version="1.0" encoding="UTF-8"?>
<boundaryValue xmlns="http://gaslib.zib.de/Gas"><scenario id="day">
<node id="Köln" type="entry"><flow bound="both" unit="1000m_cube_per_hour" value="180"/></node>
<node id="town" type="exit">
  <flow bound="lower" unit="m_cube_per_s" value="50"/><flow bound="upper" unit="kg_per_s" value="40"/>
  <pressure bound="lower" unit="barg" value="24"/>
</node>
</scenario></boundaryValue>
"""

# The head is n / 200 - 4 Q^2, between 10 Q^2 and 100 Q, at an efficiency of 0.75.
_POLYNOMIALS = {
    "n_isoline": [0, 0.005, 0, 0, 0, 0, -4, 0, 0],
    "eta_ad_isoline": [0.75, *[0] * 8],
    "surgeline": [0, 100, 0],
    "chokeline": [0, 0, 10],
}
_UNIT = '<speedMin value="3000"/><speedMax unit="per_min" value="12000"/>' + "".join(
    f'<{name}_coeff_{place + 1} value="{value}"/>\n'
    for name, values in _POLYNOMIALS.items()
    for place, value in enumerate(values)
)
CS = f"""<compressorStations><compressorStation id="station">
<compressors>
<turboCompressor id="one">{_UNIT}</turboCompressor><turboCompressor id="two">{_UNIT}</turboCompressor>
</compressors>
<drives/>
<configurations>
<configuration confId="single"><stage><compressor id="one"/></stage></configuration>
<configuration confId="parallel"><stage><compressor id="one"/><compressor id="two"/></stage></configuration>
<configuration confId="serial">
  <stage stageNr="1"><compressor id="one"/></stage><stage stageNr="2"><compressor id="two"/></stage>
</configuration>
</configurations>
</compressorStation></compressorStations>
"""


def write(folder, net=NET, scn=SCN, cs=CS, encoding="utf-8"):
    paths = [folder / f"test.{ending}" for ending in ("net", "scn", "cs")]
    for path, text in zip(paths, (net, scn, cs)):
        path.write_bytes(text.encode(encoding))
    return [str(path) for path in paths]
