"""The voltage along the line as each end's phasors alone imply it. The curves cross at the fault."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rtlocator.location.propagation import carry
from rtlocator.model.line import Line, Place
from rtlocator.model.phasors import NEGATIVE, POSITIVE, EndPhasors, to_sequences

POINTS_A_SECTION = 9


def voltage_profiles(
    line: Line, ends: Mapping[str, EndPhasors], fault_type: str, place: Place
) -> dict[str, Any] | None:
    """Between two ends with voltages, on a line where nothing else feeds the fault."""
    measured = {name: end for name, end in ends.items() if end.voltage is not None}
    if len(measured) != 2:
        return None
    path = line.path(*measured)
    if len(path) < len(line.sections) or place.section not in path:
        return None
    sequence = POSITIVE if fault_type == "ABC" else NEGATIVE
    shares = np.linspace(0, 1, POINTS_A_SECTION)
    profiles_kv, distances_km = {}, np.empty(0)
    for name, end in measured.items():
        assert end.voltage is not None
        voltage, current, node = to_sequences(end.voltage), to_sequences(end.current), name
        points: list[tuple[float, float]] = []
        for section in line.path(name, next(other for other in measured if other != name)):
            voltages, currents = carry(section, line.frequency_hz, voltage, current, shares * section.length_km)
            offsets_km = section.length_km * (shares if node == section.start else 1 - shares)
            points += zip(line.node_km(section.start) + offsets_km, np.abs(voltages[:, sequence]) / 1e3, strict=True)
            voltage, current, node = voltages[-1], currents[-1], section.other_end(node)
        distances_km, profiles_kv[name] = np.array(sorted(points)).T
    return {
        "sequence": "positive" if sequence == POSITIVE else "negative",
        "distance_km": distances_km,
        "kv": profiles_kv,
    }
