"""Which functions of engineering libraries lipschitz="derive" follows."""

from __future__ import annotations

import re
from collections.abc import Callable
from pydoc import locate
from typing import Any

import pyomo.environ as pyo

from pyomo_lipschitz import LipschitzFunction, ModelError

from .tables import Table, solve

# By name, the arguments. A pair is the range of a variable.
REYNOLDS, KELVIN = (5e3, 1e6), (300, 600)
TWO_PHASE = (0.3, 1), (0.05, 0.9), 915, 2.67
CALLS: dict[str, tuple[Any, ...]] = {
    **{
        f"fluids.{name}": (REYNOLDS, (1e-5, 1e-2))
        for name in ("Haaland", "Churchill_1977", "Swamee_Jain_1976", "Clamond", "Colebrook")
    },
    "fluids.friction_factor": ((500, 1e5), (0, 1e-2)),
    "fluids.one_phase_dP": ((1, 40), 900, 0.03, (0.05, 0.5), 5e-5, 2000),
    "fluids.Ergun": ((1e-3, 1e-2), (0.3, 0.5), (1e-3, 0.1), 1000, 1e-3),
    "fluids.drag_sphere": ((1, 1e5),),
    "fluids.v_terminal": ((1e-4, 1e-2), 2600, 1000, 1e-3),
    "fluids.Friedel": (*TWO_PHASE, 180e-6, 14e-6, 0.0487, 0.05),
    "fluids.Lockhart_Martinelli": (*TWO_PHASE, 180e-6, 14e-6, 0.05),
    "fluids.Zivi": TWO_PHASE[1:],
    "fluids.contraction_sharp": (1.0, (0.2, 0.9)),
    "fluids.isentropic_work_compression": (KELVIN, 1.4, 1, 1e5, (2e5, 9e5), 0.8),
    "fluids.Weymouth": (0.7, 290.0, 1e5, (0.3, 1), (6e6, 9e6), 4e6),
    "ht.LMTD": (150, (60, 100), 30, (50, 120)),
    "ht.effectiveness_from_NTU": ((0.1, 6), (0.1, 0.95), "counterflow"),
    "ht.NTU_from_effectiveness": ((0.1, 0.8), (0.1, 0.9), "crossflow"),
    "ht.F_LMTD_Fakheri": (130, (100, 120), 15, (50, 85)),
    "ht.turbulent_Dittus_Boelter": (REYNOLDS, (0.7, 50)),
    "ht.turbulent_Gnielinski": (REYNOLDS, (0.7, 50), (0.01, 0.04)),
    "ht.Nu_conv_internal": ((500, 1e5), (0.7, 50)),
    "ht.Nu_cylinder_Zukauskas": ((10, 5e5), (0.7, 50)),
    "ht.Nu_vertical_plate_Churchill": ((0.7, 50), (1e4, 1e9)),
    "ht.Cooper": ((1e5, 1e6), 22e6, 18.02, (2, 20)),
    "ht.fin_efficiency_Kern_Kraus": (0.025, (0.04, 0.08), 4e-4, 200, (20, 100)),
    "ht.q_rad": ((0.1, 1), KELVIN, 290),
    "chemicals.Antoine": (KELVIN, 10.1, 1687.5, -42.98),
    "chemicals.Wagner": (KELVIN, 647.1, 22.06e6, -7.86, 1.91, -2.3, -2.06),
    "chemicals.Lee_Kesler": (KELVIN, 617.2, 3.6e6, 0.3),
    "chemicals.Rackett": (KELVIN, 647.1, 22.06e6, 0.229),
    "chemicals.Watson": (KELVIN, 43908, 300.0, 647.1),
    "chemicals.mu_IAPWS": ((300, 360), (960, 1000)),
    "chemicals.k_IAPWS": ((300, 360), (960, 1000)),
    "chemicals.iapws.Psat_IAPWS": (KELVIN,),
    "chemicals.iapws.Tsat_IAPWS": ((1e4, 1e7),),
    "chemicals.iapws97_rho": (KELVIN, (1e5, 1e6)),
    "chemicals.iapws95_rho": (KELVIN, (1e5, 1e6)),
    "chemicals.BVirial_Pitzer_Curl": (KELVIN, 425.2, 38e5, 0.193),
    "pvlib.irradiance.aoi": ((0, 90), (90, 270), 40, 180),
    "pvlib.irradiance.haydavies": ((0, 90), (90, 270), 100, 800, 1367, 40, 180),
    "pvlib.irradiance.erbs": ((50, 900), (10, 80), 170),
    "pvlib.iam.ashrae": ((0, 85),),
    "pvlib.iam.physical": ((0, 85),),
    "pvlib.atmosphere.get_relative_airmass": ((0, 85),),
    "pvlib.temperature.faiman": ((0, 1000), (0, 40), (0, 10)),
    "pvlib.pvsystem.pvwatts_dc": ((0, 1000), (0, 70), 250, -0.004),
    "pvlib.inverter.pvwatts": ((1, 300), 250),
    "pvlib.pvsystem.i_from_v": ((0, 30), (2, 8), 1e-9, 0.3, 300, 1.6),
}


def _verdict(function: Callable[..., Any], arguments: tuple[Any, ...]) -> str:
    ranges = [own for own in arguments if isinstance(own, tuple)]

    def call(*numbers: float) -> Any:
        free = iter(numbers)
        found = function(*(next(free) if isinstance(own, tuple) else own for own in arguments))
        return found["dni"] if isinstance(found, dict) else found

    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(ranges)), bounds=dict(enumerate(ranges)))
    m.f = LipschitzFunction(call, lipschitz="derive")
    m.cost = pyo.Objective(expr=m.f(m.x))
    try:
        status = solve(m, time_limit=2).solver.termination_condition
    except ModelError as error:
        return re.sub(r".*(line \d+, |derived: )|\. Declare a constant.*", "", str(error))
    return "followed, and its minimum proven" if status == "optimal" else "followed"


def libraries() -> Table:
    yield ["outcome", "count", "functions"]
    found: dict[str, list[str]] = {}
    for name, arguments in CALLS.items():
        found.setdefault(_verdict(locate(name), arguments), []).append(name)
    for verdict, names in found.items():
        yield [verdict, len(names), ", ".join(names)]
