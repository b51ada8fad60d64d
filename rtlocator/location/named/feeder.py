"""Radial feeders without voltages, or with a generator (Das, 2015, chapters 4 and 6)."""

import cmath
import math
from collections.abc import Sequence

from rtlocator.location.named.loops import NotApplicable, real_roots
from rtlocator.model.phasors import TURN, faulted_phases

Phases = Sequence[complex]


def through_impedance(currents: Phases, z1_ohm: complex, z0_ohm: complex) -> list[complex]:
    """Each phase's voltage drop across a balanced impedance."""
    earth_v = (z0_ohm - z1_ohm) * sum(currents) / 3
    return [z1_ohm * current + earth_v for current in currents]


def balanced(phase_a: complex) -> list[complex]:
    return [phase_a, phase_a / TURN, phase_a * TURN]


def voltages_from_currents(
    currents: Phases,
    prefault: Phases,
    bus_v: float,
    load_angle_rad: float,
    source_z1_ohm: complex,
    source_z0_ohm: complex,
) -> list[complex]:
    """The bus voltage before the fault, placed by the load's power factor, less the fault's drop in the source."""
    load_a = prefault[0] + TURN * prefault[1] + prefault[2] / TURN
    before = balanced(cmath.rect(bus_v, cmath.phase(load_a) + load_angle_rad))
    changes = [now - then for now, then in zip(currents, prefault, strict=True)]
    return [v - drop for v, drop in zip(before, through_impedance(changes, source_z1_ohm, source_z0_ohm), strict=True)]


def bolted_loop_ohm(fault_type: str, z1_ohm: complex, z0_ohm: complex) -> complex:
    """The impedance that, across the phase voltage, draws a bolted fault's phase current."""
    phases = faulted_phases(fault_type)
    if len(phases) == 1:
        return (2 * z1_ohm + z0_ohm) / 3
    if len(phases) == 3:
        return z1_ohm
    if fault_type.endswith("G"):
        raise NotApplicable("it does not cover two phases to earth")
    return 2 * z1_ohm / math.sqrt(3)


def current_magnitude(fault_a: float, bus_v: float, source_loop_ohm: complex, line_loop_ohm: complex) -> float:
    """Per-unit distance, taking the source's and the line's drops as in phase, which errs on the near side."""
    return abs(bus_v / fault_a - abs(source_loop_ohm)) / abs(line_loop_ohm)


def current_profile(
    fault_a: float, bus_v: float, source_loop_ohm: complex, sections_loop_ohm: Sequence[complex]
) -> tuple[int, float]:
    """The section, and the share of it, at which a bolted fault would draw the measured current."""
    wanted_ohm, behind_ohm = bus_v / fault_a, source_loop_ohm
    index = 0
    while index < len(sections_loop_ohm) - 1 and abs(behind_ohm + sections_loop_ohm[index]) < wanted_ohm:
        behind_ohm += sections_loop_ohm[index]
        index += 1
    own_ohm = sections_loop_ohm[index]
    return index, max(
        real_roots(abs(own_ohm) ** 2, 2 * (behind_ohm * own_ohm.conjugate()).real, abs(behind_ohm) ** 2 - wanted_ohm**2)
    )


def generator_currents(
    voltages: Phases, prefault_v: Phases, output_va: complex, z1_ohm: complex, z0_ohm: complex
) -> list[complex]:
    """What a generator feeds in: its output before the fault, and the voltage's fall across its impedance."""
    falls = [then - now for now, then in zip(voltages, prefault_v, strict=True)]
    surges = through_impedance(falls, 1 / z1_ohm, 1 / z0_ohm)
    return [(output_va / 3 / v).conjugate() + surge for v, surge in zip(prefault_v, surges, strict=True)]
