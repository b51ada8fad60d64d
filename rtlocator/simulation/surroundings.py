"""What lies behind a line's nodes, where neither the settings nor the scenario say."""

import cmath
import math

from rtlocator.model.errors import SettingsError
from rtlocator.model.line import Line, Source
from rtlocator.simulation.scenario import Scenario

SHORT_CIRCUIT_A = (20e3, 12e3, 8e3)  # of the default sources, in turn
LOAD_A = 100.0
LOAD_POWER_FACTOR = 0.95
CONVERTER_RESISTANCE_PU = 5.0  # all that its negative sequence sees
CONVERTER_TRANSFORMER_PU = 0.004 + 0.12j  # all that its zero sequence sees
COIL_OVERCOMPENSATION, COIL_LOSS = 0.05, 0.03  # as Petersen coils are run


def sources_of(line: Line, scenario: Scenario) -> dict[str, Source]:
    """The angle reference comes first. Terminals and the first node have a source unless the scenario removes it."""
    sources: dict[str, Source | None] = {}
    for index, node in enumerate(dict.fromkeys((line.first_node, *line.terminals))):
        ohm = line.phase_voltage_v / SHORT_CIRCUIT_A[index % len(SHORT_CIRCUIT_A)]
        sources[node] = Source(cmath.rect(ohm, math.radians(85)), cmath.rect(1.3 * ohm, math.radians(80)))
    sources |= {**line.sources, **scenario.sources}
    present = {node: source for node, source in sources.items() if source and node not in scenario.converters}
    if not present:
        raise SettingsError(f"line {line.name} has no source to feed it")
    for node, converter in scenario.converters.items():
        if not converter.rating_mva > 0:
            raise SettingsError(f"a converter's rating in MVA must be above 0, not {converter.rating_mva:g}")
        base_ohm, power_mw = line.voltage_kv**2 / converter.rating_mva, converter.power_pu * converter.rating_mva
        present[node] = Source(CONVERTER_RESISTANCE_PU * base_ohm + 0j, CONVERTER_TRANSFORMER_PU * base_ohm, power_mw)
    return present


def zero_sequence_ohm(line: Line, scenario: Scenario, node: str) -> complex | None:
    """Of a node's source; None where it has no path to earth."""
    sources = sources_of(line, scenario)
    if scenario.earthing == "solid":
        return sources[node].z0_ohm or sources[node].z1_ohm
    if scenario.earthing == "isolated" or node != next(iter(sources)):
        return None
    nanofarads = sum(section.c0_nf_per_km * section.length_km for section in line.sections)
    nanofarads += scenario.bus_capacitance_nf * len(buses_of(line, scenario))
    return complex(COIL_LOSS, 1) / (2e-9 * math.pi * line.frequency_hz * nanofarads * (1 + COIL_OVERCOMPENSATION))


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
