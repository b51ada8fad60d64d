"""What is taken for granted, and how doubtfully, where neither the settings nor the record say."""

import cmath
import math

from rtlocator.model.line import Line

LOAD_ANGLE_RAD = math.acos(0.9)  # by which a feeder's current lags its voltage
LOAD_ANGLE_DOUBT_RAD = math.radians(15)  # power factors from 0.75 to 0.98
BUS_VOLTAGE_PU = 1.02  # supply buses are held a little above nominal, to allow for the drop along the line
BUS_VOLTAGE_DOUBT_PU = 0.05  # the band within which a tap changer holds them
SOURCE_ANGLE_RAD = math.radians(80)
SOURCE_ANGLE_DOUBT_RAD = math.radians(9)  # from a bus that thin lines feed to one behind a transformer
FAULT_ANGLE_DOUBT_RAD = math.radians(1.5)  # an arc is not quite a resistor
# The same, where what the far end feeds in is not known: its network may hold series capacitors or converters, and a
# circuit that the settings leave out may join the two buses.
INFEED_ANGLE_DOUBT_RAD = math.radians(6)
# Times the tolerances of Z0 and Z1, which are of the whole line's means; one end measures one loop over a part of it.
# There the phases are not transposed (5 %), the soil and the earth wires differ, and neighbouring circuits induce
# their own voltage (a quarter of Z0, on utility records).
LOOP_WIDENING = 2.5
STRONGEST_SOURCE, WEAKEST_SOURCE = 0.3, 8.0  # times a middling bus's impedance: 40 kA, and a long radial supply
LOWEST_TRANSMISSION_KV = 50.0  # below it, networks are run radially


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


def high_fault_resistance_ohm(line: Line, fault_type: str) -> float:
    """What most faults stay below, per phase."""
    to_earth = len(fault_type) == 2 and fault_type.endswith("G")
    return (5.0 if to_earth else 1.5) * (1 if is_distribution(line) else 4)
