"""Gas properties, friction and compression, in bar, kg/s, m, K and kW."""

from __future__ import annotations

import math
from typing import Any

from .network import Gas, Pipe

GRAVITY = 9.80665
PASCAL_PER_BAR = 1e5
VISCOSITY = 1.1e-5
# (kappa - 1) / kappa, for an isentropic exponent kappa of 1.296.
ADIABATIC_EXPONENT = 0.296 / 1.296
# A pipe's Reynolds number is taken at this speed, in m/s, and its mean pressure.
REFERENCE_SPEED = 5.0


def compressibility(gas: Gas, pressure: Any) -> Any:
    """The American Gas Association's formula, which is linear in the pressure."""
    slope = 0.257 - 0.533 * gas.critical_temperature / gas.temperature
    return 1 + slope / gas.critical_pressure * pressure


def sound_speed_squared(gas: Gas, pressure: float) -> float:
    """R_s z T in J/kg: pressure over density."""
    return float(8314.462618 / gas.molar_mass * gas.temperature * compressibility(gas, pressure))


def area(diameter: float) -> float:
    return math.pi * diameter**2 / 4


def nikuradse(pipe: Pipe) -> float:
    return (2 * math.log10(pipe.diameter / pipe.roughness) + 1.138) ** -2


def colebrook(pipe: Pipe, gas: Gas, pressure: float) -> float:
    density = pressure * PASCAL_PER_BAR / sound_speed_squared(gas, pressure)
    reynolds = max(density * REFERENCE_SPEED * pipe.diameter / VISCOSITY, 4000.0)
    inverse_root = 10.0
    for _ in range(30):
        inverse_root = -2 * math.log10(
            2.51 * inverse_root / reynolds + pipe.roughness / (3.71 * pipe.diameter)
        )
    return inverse_root**-2


def resistance(loss_factor: float, diameter: float, sound_squared: float) -> float:
    """The drop in bar^2 for each (kg/s)^2. A pipe's loss factor is friction * length / diameter."""
    return loss_factor * sound_squared / (area(diameter) * PASCAL_PER_BAR) ** 2


def lift(climb: float, sound_squared: float) -> float:
    """By how much the logarithm of p^2 falls over this climb, in gas at rest."""
    return 2 * GRAVITY * climb / sound_squared


def head(ratio: Any, sound_squared: float) -> Any:
    """The adiabatic head in kJ/kg at this pressure ratio."""
    return sound_squared / 1e3 / ADIABATIC_EXPONENT * (ratio**ADIABATIC_EXPONENT - 1)


def ratio_at(head: Any, sound_squared: float) -> Any:
    return (1 + head * 1e3 * ADIABATIC_EXPONENT / sound_squared) ** (1 / ADIABATIC_EXPONENT)
