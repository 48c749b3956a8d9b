"""Design a two-stage heat pump around CoolProp, with no constant. Needs `pip install CoolProp`."""

import pyomo.environ as pyo
from CoolProp import PT_INPUTS, QT_INPUTS, AbstractState, HmassP_INPUTS, PSmass_INPUTS

from pyomo_lipschitz import LipschitzFunction, Simulation

REFRIGERANTS = ["Propane", "IsoButane", "R1234ze(E)", "Ammonia"]
FLUIDS = [AbstractState("HEOS", name) for name in REFRIGERANTS]
# In degrees Celsius.
EVAPORATOR, CONDENSER, HOTTEST = -5, 70, 85
EFFICIENCY = 0.72


def saturated(fluid, celsius, vapour_share):
    fluid.update(QT_INPUTS, vapour_share, celsius + 273.15)
    return fluid.p(), fluid.hmass(), fluid.smass()


def compressed(fluid, enthalpy, entropy, pressure):
    fluid.update(PSmass_INPUTS, pressure, entropy)
    return enthalpy + (fluid.hmass() - enthalpy) / EFFICIENCY


def cycle(choice, middle, subcooling):
    """Two compressors, and a flash tank between them at the temperature `middle`."""
    fluid = FLUIDS[choice]
    _, *suction = saturated(fluid, EVAPORATOR, 1)
    between, *vapour = saturated(fluid, middle, 1)
    liquid, high = saturated(fluid, middle, 0)[1], saturated(fluid, CONDENSER, 0)[0]
    first, second = compressed(fluid, *suction, between), compressed(fluid, *vapour, high)
    fluid.update(PT_INPUTS, high, CONDENSER + 273.1 - subcooling)
    condensate = fluid.hmass()
    # The tank's energy balance gives the first stage's share of the flow.
    work = second - vapour[0] + (vapour[0] - condensate) / (first - liquid) * (first - suction[0])
    fluid.update(HmassP_INPUTS, second, high)
    return {"cop": (second - condensate) / work, "discharge": fluid.T() - 273.15}


m = pyo.ConcreteModel()
m.choice = pyo.Var(domain=pyo.Integers, bounds=(0, len(FLUIDS) - 1))
m.middle = pyo.Var(bounds=(10, 60))
m.subcooling = pyo.Var(bounds=(0, 20))
simulation, design = Simulation(cycle), (m.choice, m.middle, m.subcooling)
m.cop = LipschitzFunction(simulation["cop"], may_fail=True)
m.discharge = LipschitzFunction(simulation["discharge"], may_fail=True)
m.cool_enough = pyo.Constraint(expr=m.discharge(*design) <= HOTTEST)
m.gain = pyo.Objective(expr=m.cop(*design), sense=pyo.maximize)

results = pyo.SolverFactory("lipschitz_decomp").solve(m, max_evaluations=100, tee=True)
print(f"{REFRIGERANTS[round(m.choice.value)]}, tank at {m.middle.value:.1f} C: COP {m.gain():.3f}")
