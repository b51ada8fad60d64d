"""What lies behind a line's nodes, where neither the settings nor the scenario say."""

import cmath
import math

from rtlocator.model.errors import SettingsError
from rtlocator.model.line import Line, Source
from rtlocator.simulation.scenario import Scenario

SHORT_CIRCUIT_A = (20e3, 12e3, 8e3)  # of the default sources, in turn
LOAD_A = 100.0
LOAD_POWER_FACTOR = 0.95


def sources_of(line: Line, scenario: Scenario) -> dict[str, Source]:
    """The angle reference comes first. Terminals and the first node have a source unless the scenario removes it."""
    sources: dict[str, Source | None] = {}
    for index, node in enumerate(dict.fromkeys((line.first_node, *line.terminals))):
        ohm = line.phase_voltage_v / SHORT_CIRCUIT_A[index % len(SHORT_CIRCUIT_A)]
        sources[node] = Source(cmath.rect(ohm, math.radians(85)), cmath.rect(1.3 * ohm, math.radians(80)))
    sources |= {**line.sources, **scenario.sources}
    present = {node: source for node, source in sources.items() if source is not None}
    if not present:
        raise SettingsError(f"line {line.name} has no source to feed it")
    return present


def loads_mw_of(line: Line, scenario: Scenario) -> dict[str, float]:
    sources = sources_of(line, scenario)
    typical_mw = 3 * line.phase_voltage_v * LOAD_A * LOAD_POWER_FACTOR / 1e6
    ends = [node for node in line.nodes if len(line.sections_at(node)) == 1 and node not in sources]
    return dict.fromkeys(ends, typical_mw) | dict(scenario.loads_mw)


def load_impedance_ohm(line: Line, power_mw: float) -> complex:
    """Of each phase of an unearthed star."""
    return cmath.rect(line.voltage_kv**2 * LOAD_POWER_FACTOR / power_mw, math.acos(LOAD_POWER_FACTOR))


def buses_of(line: Line, scenario: Scenario) -> list[str]:
    """The nodes that have a bus, joined to the line by a breaker."""
    equipped = {*line.terminals, *sources_of(line, scenario), *loads_mw_of(line, scenario)}
    return [node for node in line.nodes if node in equipped]
