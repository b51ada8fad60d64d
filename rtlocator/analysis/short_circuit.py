"""Currents of a bolted fault by IEC 60909-0's equivalent voltage source. Loads and line capacitance are left out."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rtlocator.circuit.circuit import circuit_of
from rtlocator.model.arrays import Complexes, Floats
from rtlocator.model.line import Line, Place
from rtlocator.model.phasors import NEGATIVE, POSITIVE, ZERO, to_phases

HOT_CONDUCTOR_C = 80.0  # at the fault's end, for the minimum
RESISTANCE_PER_K = 0.004  # copper and aluminium alike
EQUIVALENT_FREQUENCY = 0.4  # 20 Hz of 50, 24 of 60: where the standard takes a network's R/X
SHORTEST_KM = 1e-6  # of a stretch, so that a fault at a node leaves the equations solvable


class Currents(NamedTuple):
    """Of the phase that carries the most."""

    minimum_a: float  # initial symmetrical RMS
    maximum_a: float
    peak_a: float  # instantaneous, with the greatest offset


@dataclass(frozen=True)
class FaultLevels:
    total: Currents  # its minimum is without generators and without the parallel circuit
    by_source: Mapping[str, Currents]  # with everything in service


class _Response(NamedTuple):
    """Of one sequence network, seen from the fault."""

    impedance_ohm: complex
    shares: Complexes  # of the fault's current, by source


def missing_setting(line: Line, fault_type: str) -> str | None:
    """What the settings lack for this calculation."""
    for node in (line.first_node, *line.terminals):
        if node not in line.sources:
            return f"sources.{node}"
    for node, source in line.sources.items():
        if fault_type.endswith("G") and source.z0_ohm is None:
            return f"sources.{node}.z0_ohm"
    return None


def fault_current_bounds_a(line: Line, place: Place, fault_type: str) -> tuple[float, float] | None:
    """The least and the most RMS current into a bolted fault, from all sources together."""
    levels = fault_levels(line, place, fault_type)
    return None if levels is None else (levels.total.minimum_a, levels.total.maximum_a)


def fault_levels(line: Line, place: Place, fault_type: str, conductor_c: float = HOT_CONDUCTOR_C) -> FaultLevels | None:
    """None where `missing_setting` names something. The settings' resistances are taken to be for 20 °C."""
    if missing_setting(line, fault_type):
        return None
    least, most = (1.0, 1.1) if line.voltage_kv > 1 else (0.9, 1.1)  # the voltage factor c
    heating = 1 + RESISTANCE_PER_K * (conductor_c - 20)
    maximum = most * _phase_currents_a(line, place, fault_type, 1.0)
    minimum = least * _phase_currents_a(line, place, fault_type, heating)
    minimum[0] = min(minimum[0], least * _phase_currents_a(_weakest(line), place, fault_type, heating)[0])
    peak = math.sqrt(2) * maximum * _peak_factors(line, place)
    total, *by_source = (Currents(*row) for row in np.column_stack([minimum, maximum, peak]).tolist())
    return FaultLevels(total, dict(zip(line.sources, by_source, strict=True)))


def _weakest(line: Line) -> Line:
    grid = {node: source for node, source in line.sources.items() if source.power_mw is None}
    single = tuple(replace(section, z0m_ohm_per_km=0j) for section in line.sections)
    return replace(line, sources=grid or line.sources, sections=single)


def _peak_factors(line: Line, place: Place) -> Floats:
    """Kappa of the total, then of each source's part."""
    response = _respond(line, place, POSITIVE, 1.0, EQUIVALENT_FREQUENCY)
    admittances = np.append(1, response.shares) / response.impedance_ohm
    r_over_x = EQUIVALENT_FREQUENCY * np.abs(admittances.real) / np.maximum(np.abs(admittances.imag), 1e-30)
    return 1.02 + 0.98 * np.exp(-3 * r_over_x)


def _phase_currents_a(line: Line, place: Place, fault_type: str, heating: float) -> Floats:
    """At nominal voltage: the total, then each source's part."""
    positive = _respond(line, place, POSITIVE, heating)
    zero = _respond(line, place, ZERO, heating) if fault_type.endswith("G") else positive
    z1, z0 = positive.impedance_ohm, zero.impedance_ohm
    sequences = np.zeros(3, complex)
    if fault_type == "ABC":
        sequences[POSITIVE] = 1 / z1
    elif not fault_type.endswith("G"):
        sequences[POSITIVE], sequences[NEGATIVE] = 1 / (2 * z1), -1 / (2 * z1)
    elif len(fault_type) == len("AG"):
        sequences[:] = 1 / (2 * z1 + z0)
    else:
        sequences[:] = np.array([-z1, z1 + z0, -z0]) / (z1 * (z1 + 2 * z0))
    shares = np.vstack([np.ones(3), np.column_stack([zero.shares, positive.shares, positive.shares])])
    return line.phase_voltage_v * np.abs(to_phases(shares * sequences)).max(axis=1)


def _respond(line: Line, place: Place, sequence: int, heating: float, frequency: float = 1.0) -> _Response:
    """`heating` scales the line's resistance, and `frequency` every reactance."""
    model, numbers = circuit_of(line), dict[tuple[str, int], int]()
    faulted, offset_km = model.branch_of(place)

    def number(node: str, circuit: int) -> int:
        # A parallel circuit joins the line where the coupled stretch ends.
        if node and sum(bool(branch.section.z0m_ohm_per_km) for branch in model.branches_at(node)) < 2:
            circuit = 0
        return numbers.setdefault((node, circuit), len(numbers))

    nodal = np.zeros((2 * len(model.nodes) + 2,) * 2, complex)
    for branch in model.branches:
        own = branch.series_ohm_per_km[sequence]
        mutual = branch.mutual_ohm_per_km if sequence == ZERO else 0j
        circuits = 2 if branch.section.z0m_ohm_per_km else 1
        per_km = np.array([[own, mutual], [mutual, own]])[:circuits, :circuits]
        per_km = per_km.real + (heating - 1) * own.real * np.eye(circuits) + 1j * frequency * per_km.imag
        # A capacitor counts as bypassed by its varistor or gap.
        stretches = [(branch.start, branch.end, 0.0 if branch.is_capacitor else branch.length_km)]
        if branch is faulted:  # the fault's node has no name
            stretches = [(branch.start, "", offset_km), ("", branch.end, branch.length_km - offset_km)]
        for start, end, length_km in stretches:
            ends = np.array([number(node, circuit) for node in (start, end) for circuit in range(circuits)])
            stamp = np.kron([[1, -1], [-1, 1]], np.linalg.inv(per_km * max(length_km, SHORTEST_KM)))
            np.add.at(nodal, np.ix_(ends, ends), stamp)
    for node, reactor_s in model.shunts_s.items() if sequence == ZERO else ():  # an earthed reactor feeds earth faults
        nodal[number(node, 0), number(node, 0)] += reactor_s[ZERO] / frequency
    behind = np.array([source.z0_ohm if sequence == ZERO else source.z1_ohm for source in line.sources.values()])
    admittances = 1 / (np.maximum(behind.real, 1e-9) + 1j * frequency * behind.imag)
    buses, fault = [number(node, 0) for node in line.sources], number("", 0)
    nodal[buses, buses] += admittances
    voltages = np.linalg.solve(nodal[: len(numbers), : len(numbers)], np.arange(len(numbers)) == fault)
    return _Response(complex(voltages[fault]), voltages[buses] * admittances)
