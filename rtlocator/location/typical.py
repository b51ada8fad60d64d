"""What is assumed of a line's surroundings where neither settings nor record say. Errors are standard errors."""

import cmath
import math

from rtlocator.model.line import Line, Section

LOAD_ANGLE_RAD = math.acos(0.9)  # by which a feeder's current lags its voltage
LOAD_ANGLE_ERROR_RAD = math.radians(7.5)  # power factors from 0.75 to 0.98
BUS_VOLTAGE_PU = 1.02  # supply buses are held a little above nominal, to allow for the drop along the line
BUS_VOLTAGE_ERROR_PU = 0.025  # a tap changer holds them within 5 %
HEALTHY_PU = 0.85  # the lowest voltage at which a network is run, with a margin
SOURCE_ANGLE_RAD = math.radians(80)
SOURCE_ANGLE_ERROR_RAD = math.radians(4.5)  # from a bus that thin lines feed to one behind a transformer
STRONGEST_SOURCE = 0.3  # times a middling bus's impedance: 40 kA
LOWEST_TRANSMISSION_KV = 50.0  # below it, networks are run radially
# Between two link boxes, a fault to a cable's sheath returns through that one sheath, and not as Z0 and Z1 have it.
SHEATH_ERROR_KM, SHEATH_ERROR_SHARE = 0.3, 0.08  # a third of a long minor section; and at most this much of the cable


def sheath_error_km(section: Section, fault_type: str | None) -> float:
    is_to_sheath = section.kind == "cable" and "G" in (fault_type or "")
    return min(SHEATH_ERROR_KM, SHEATH_ERROR_SHARE * section.length_km) if is_to_sheath else 0.0


def is_distribution(line: Line) -> bool:
    return line.voltage_kv < LOWEST_TRANSMISSION_KV


def heavy_load_a(line: Line) -> float:
    """About the most that a line of this voltage carries without a fault."""
    return 500 + 5 * line.voltage_kv


def unbalanced_load_a(line: Line) -> float:
    """About the most by which one phase's load changes alone."""
    return 0.04 * heavy_load_a(line)


def source_ohm(line: Line) -> complex:
    """A bus of middling strength."""
    short_circuit_a = 5e3 if is_distribution(line) else 12e3
    return cmath.rect(line.phase_voltage_v / short_circuit_a, SOURCE_ANGLE_RAD)


def source_z0_over_z1(line: Line) -> float:
    """About one behind an earthed transformer, and more where lines feed the bus."""
    return 1.0 if is_distribution(line) else 1.5


def fault_resistance_ohm(line: Line, *, to_earth: bool) -> float:
    """The RMS over many faults, per phase."""
    return (2.5 if to_earth else 0.75) * (1 if is_distribution(line) else 4)
