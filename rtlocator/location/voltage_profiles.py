"""The voltage along the line as each end's phasors alone imply it. The curves cross at the fault."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rtlocator.circuit.circuit import circuit_of
from rtlocator.model.line import Line
from rtlocator.model.phasors import NEGATIVE, POSITIVE, EndPhasors, to_sequences

POINTS_A_SECTION = 9  # the curves are nearly straight


def voltage_profiles(line: Line, ends: Mapping[str, EndPhasors], fault_type: str) -> dict[str, Any] | None:
    """Between two ends with voltages, on a line where nothing else feeds the fault."""
    measured = {name: end for name, end in ends.items() if end.voltage is not None}
    if len(measured) != 2:
        return None
    circuit = circuit_of(line)
    if len(circuit.path(*measured)) < len(circuit.branches) or line.series_elements:
        return None
    sequence = POSITIVE if fault_type == "ABC" else NEGATIVE
    shares = np.linspace(0, 1, POINTS_A_SECTION)
    profiles_kv, distances_km = {}, np.empty(0)
    for name, end in measured.items():
        assert end.voltage is not None
        voltage, current, node = to_sequences(end.voltage), to_sequences(end.current), name
        points: list[tuple[float, float]] = []
        for branch in circuit.path(name, next(other for other in measured if other != name)):
            current = current - circuit.shunts_s.get(node, 0) * voltage
            voltages, currents = branch.two_port(shares[:, None] * branch.length_km).carry(voltage, current)
            offsets_km = branch.length_km * (shares if node == branch.start else 1 - shares)
            points += zip(line.node_km(branch.start) + offsets_km, np.abs(voltages[:, sequence]) / 1e3, strict=True)
            voltage, current, node = voltages[-1], currents[-1], branch.other_end(node)
        distances_km, profiles_kv[name] = np.array(sorted(points)).T
    return {
        "sequence": "positive" if sequence == POSITIVE else "negative",
        "distance_km": distances_km,
        "kv": profiles_kv,
    }
