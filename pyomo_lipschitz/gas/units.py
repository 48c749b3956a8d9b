"""GasLib's units. Each maps to (factor, offset); the first of a quantity is its default."""

Units = dict[str, tuple[float, float]]

PRESSURE: Units = {"barg": (1, 1.01325), "bar": (1, 0), "Pa": (1e-5, 0)}
PRESSURE_DIFFERENCE: Units = {"bar": (1, 0), "barg": (1, 0), "Pa": (1e-5, 0)}
TEMPERATURE: Units = {"K": (1, 0), "Celsius": (1, 273.15), "Fahrenheit": (5 / 9, 459.67 * 5 / 9)}
LENGTH: Units = {"m": (1, 0), "meter": (1, 0), "mm": (1e-3, 0), "cm": (1e-2, 0), "km": (1e3, 0)}
DENSITY: Units = {"kg_per_m_cube": (1, 0)}
MOLAR_MASS: Units = {"kg_per_kmol": (1, 0)}
SPEED: Units = {"per_min": (1, 0)}
NUMBER: Units = {"": (1, 0)}
VELOCITY: Units = {"m_per_s": (1, 0)}
VOLUME: Units = {"m_cube": (1, 0)}
TORQUE: Units = {"kNm": (1, 0)}
CALORIFIC_VALUE: Units = {"MJ_per_m_cube": (1, 0)}
POWER: Units = {"kW": (1, 0), "W": (1e-3, 0), "MW": (1e3, 0), "mW": (1e-6, 0)}
VOLUME_FLOW: Units = {
    "1000m_cube_per_hour": (1 / 3.6, 0),
    "m_cube_per_hour": (1 / 3600, 0),
    "m_cube_per_s": (1, 0),
}
MASS_FLOW: Units = {"kg_per_s": (1, 0), "kg_per_hour": (1 / 3600, 0)}
FLOW_UNITS = (*VOLUME_FLOW, *MASS_FLOW)


def flow(norm_density: float) -> Units:
    """Volumes are at norm conditions."""
    by_volume = {name: (norm_density * factor, 0.0) for name, (factor, _) in VOLUME_FLOW.items()}
    return {**by_volume, **MASS_FLOW}
