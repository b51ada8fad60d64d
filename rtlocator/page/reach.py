"""The line in the R-X plane, as a distance relay at each terminal sees it."""

from collections.abc import Mapping
from typing import Any

from rtlocator.model.line import Line, Section
from rtlocator.model.report import in_json_types


def reaches(line: Line, report: Mapping[str, Any]) -> dict[str, Any]:
    """For each terminal: `path_ohm` through the fault to an end, `fault_ohm` on it, and the earth factor `k0`."""
    return in_json_types({terminal: _reach(line, terminal, report) for terminal in line.terminals})


def _reach(line: Line, terminal: str, report: Mapping[str, Any]) -> dict[str, Any]:
    def worth(route: list[Section]) -> tuple[bool, float]:
        return any(each.name == report["section"] for each in route), sum(each.length_km for each in route)

    route = max((line.path(terminal, node) for node in line.nodes), key=worth)
    path_ohm, fault_ohm, node = [0j], None, terminal
    elements = list(line.series_elements)
    for section in route:
        at_km, node = line.node_km(node), section.other_end(node)
        low_km, high_km = line.node_km(section.start), line.node_km(section.end)
        here = [e for e in elements if e.section in (None, section.name) and low_km <= e.distance_km <= high_km]
        elements = [element for element in elements if element not in here]
        stops: list[tuple[float, float | None]] = [(element.distance_km, element.reactance_ohm) for element in here]
        if section.name == report["section"] and report["distance_km"] is not None:
            stops.append((report["distance_km"], None))
        stops.sort(key=lambda stop: stop[0], reverse=node == section.start)
        for km, reactance_ohm in [*stops, (line.node_km(node), 0.0)]:
            path_ohm.append(path_ohm[-1] + section.z1_ohm_per_km * abs(km - at_km))
            at_km = km
            if reactance_ohm is None:
                fault_ohm = path_ohm[-1]
            elif reactance_ohm:
                path_ohm.append(path_ohm[-1] + 1j * reactance_ohm)
    z1_ohm = sum(each.z1_ohm_per_km * each.length_km for each in route)
    z0_ohm = sum(each.z0_ohm_per_km * each.length_km for each in route)
    return {"path_ohm": path_ohm, "fault_ohm": fault_ohm, "far_end": node, "k0": (z0_ohm - z1_ohm) / (3 * z1_ohm)}
