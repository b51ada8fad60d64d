"""Refuses scenarios that do not fit their line, and turns distances into places."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from rtlocator.model.block import WAVE_RATE_HZ
from rtlocator.model.errors import SettingsError
from rtlocator.model.line import Line, Place, Section
from rtlocator.model.report import FAULT_TYPES
from rtlocator.simulation.scenario import Fault, Scenario, Stretch
from rtlocator.simulation.surroundings import sources_of

RATE_RANGE_HZ = (500.0, 10e6)
MOST_SECTIONS = 100
SAME_PLACE_KM = 1e-6


def place_at(line: Line, distance_km: float, section_name: str | None = None) -> Place:
    if section_name is not None:
        _require_known("section", [section_name], [section.name for section in line.sections])
    places = []
    for section in line.sections:
        offset_km = distance_km - line.node_km(section.start)
        if section_name in (None, section.name) and -SAME_PLACE_KM <= offset_km <= section.length_km + SAME_PLACE_KM:
            places.append(Place(section, min(max(offset_km, 0.0), section.length_km)))
    if not places:
        where = f"section {section_name}" if section_name else f"line {line.name}, which is {line.length_km:g} km long"
        raise SettingsError(f"{distance_km:g} km is not on {where}")
    # A junction is the end of one section and the start of the next, yet one place.
    distinct = [place for place in places if place.offset_km > SAME_PLACE_KM] or places[:1]
    if len(distinct) > 1:
        names = " and ".join(place.section.name for place in distinct)
        raise SettingsError(f"{distance_km:g} km lies on sections {names}: name one")
    return distinct[0]


def check_scenario(line: Line, scenario: Scenario, buses: Collection[str]) -> None:
    require_within("the number of sections to simulate", len(line.sections), 1, MOST_SECTIONS)
    sections = {section.name: section for section in line.sections}
    _require_known("section", scenario.stretches, sections)
    for name, stretches in scenario.stretches.items():
        _check_stretches(sections[name], stretches)
    for fault in scenario.faults:
        _check_fault(line, fault, buses)
    for surge in scenario.surges:
        _require_known("phase", [surge.phase], list("ABC"))
    for broken in scenario.breaks:
        _require_known("phase", [broken.phase], list("ABC"))
        require_within("the time of a break in seconds", broken.time_s, 0, math.inf)
        require_within("the fault resistance in ohms", broken.resistance_ohm, 0, 1e9)
    for step in scenario.clock_steps.values():
        require_within("a clock step in seconds", step.step_s, -10, 10)
        if scenario.adc_bits is not None and step.step_s > 0:
            raise SettingsError("a clock that steps forward leaves a gap, which integer samples cannot mark")
    for limit_pu in scenario.clipping_pu.values():
        require_within("the clipping level per unit", limit_pu, 0.01, 100)
    if scenario.capacitor_protection and (gap_mj := scenario.capacitor_protection.gap_mj) is not None:
        require_within("the gap's energy in MJ", gap_mj, 1e-6, math.inf)
    if scenario.dead_time_s is not None:
        require_within("the dead time in seconds", scenario.dead_time_s, 0, math.inf)
    ends = [scenario.closing_from, scenario.reclosing_from, *scenario.open_ends]
    _require_known("bus", [node for node in ends if node is not None], buses)
    _require_known("source", [change.node for change in scenario.tap_changes], sources_of(line, scenario))
    for opening in scenario.openings or ():
        _require_known("pole", opening.poles, list("ABC"))
    for events in (scenario.load_steps, scenario.inrushes, scenario.openings or ()):
        _require_known("bus", [event.node for event in events], buses)
    _require_known("node", [*scenario.sources, *scenario.loads_mw, *scenario.converters], line.nodes)
    _require_known("bus", [scenario.swing.node] if scenario.swing else [], buses)
    per_terminal = (scenario.clock_error_s, scenario.gains, scenario.cts, scenario.cvt_time_constant_s)
    also = (scenario.clock_steps, scenario.drifts_per_s, scenario.clipping_pu)
    for setting in (*per_terminal, *also, scenario.rate_hz, scenario.locked):
        if isinstance(setting, Mapping):
            _require_known("terminal", setting, line.terminals)
    for terminal in line.terminals:
        if isinstance(scenario.rate_hz, Mapping) and terminal not in scenario.rate_hz:
            raise SettingsError(f"terminal {terminal} has no sampling rate")
        require_within("the sampling rate in Hz", scenario.rate_hz_at(terminal), *RATE_RANGE_HZ)
        if scenario.stretches and scenario.rate_hz_at(terminal) >= WAVE_RATE_HZ:
            raise SettingsError(f"untransposed stretches carry no sharp fronts: sample below {WAVE_RATE_HZ} Hz")
        require_within("the duration in seconds", scenario.duration_s, 2 / scenario.rate_hz_at(terminal), math.inf)
        require_within("a clock error in seconds", scenario.clock_error_s.get(terminal, 0.0), -1e6, 1e6)
    require_within("the noise in percent", scenario.noise_percent, 0, 100)
    require_within("the seed", scenario.seed, 0, math.inf)
    if scenario.clearing_cycles is not None:
        require_within("the clearing time in cycles", scenario.clearing_cycles, 0, math.inf)
    if scenario.adc_bits is not None:
        require_within("the number of bits", scenario.adc_bits, 4, 31)


def _check_stretches(section: Section, stretches: Sequence[Stretch]) -> None:
    size = 6 if section.z0m_ohm_per_km else 3
    for number, stretch in enumerate(stretches, 1):
        which = f"stretch {number} of section {section.name}"
        require_within(f"the length in km of {which}", stretch.length_km, SAME_PLACE_KM, math.inf)
        series, shunt = np.asarray(stretch.series_ohm_per_km), np.asarray(stretch.shunt_nf_per_km)
        for name, matrix in (("resistance", series.real), ("reactance", series.imag), ("capacitance", shunt)):
            if matrix.shape != (size, size) or np.iscomplexobj(matrix) or not np.isfinite(matrix).all():
                raise SettingsError(f"the {name} of {which} must be a {size} by {size} matrix of real numbers")
            if not np.allclose(matrix, matrix.T) or np.linalg.eigvalsh(matrix).min() <= 0:
                raise SettingsError(f"the {name} of {which} must be symmetric and positive definite")
    total_km = sum(stretch.length_km for stretch in stretches)
    if abs(total_km - section.length_km) > SAME_PLACE_KM / 2:
        raise SettingsError(
            f"section {section.name} is {section.length_km:.10g} km long, but its stretches make {total_km:.10g} km"
        )


def _check_fault(line: Line, fault: Fault, buses: Collection[str]) -> None:
    _require_known("fault type", [fault.fault_type], FAULT_TYPES)
    require_within("the fault resistance in ohms", fault.resistance_ohm, 0, 1e9)
    require_within("the inception in seconds", fault.inception_s, 0, math.inf)
    if fault.end_s is not None:
        require_within("the fault's duration in seconds", fault.end_s - fault.inception_s, 0, math.inf)
    require_within("the growth time in seconds", fault.growth_s, 0, math.inf)
    require_within("the initial resistance in ohms", fault.initial_ohm, 1e-3, 1e9)
    if (fault.distance_km is None) == (fault.behind is None):
        raise SettingsError("a fault needs either a distance or a node that it is behind")
    if fault.to_parallel_phase is not None:
        _require_known("phase", [fault.to_parallel_phase], list("ABC"))
        if fault.fault_type not in ("AG", "BG", "CG") or fault.on_parallel or fault.behind is not None:
            raise SettingsError("a flashover to the parallel circuit must be an AG, BG or CG fault on the line itself")
    if fault.behind is not None:
        _require_known("bus", [fault.behind], buses)
    elif fault.distance_km is not None:
        section = place_at(line, fault.distance_km, fault.section).section
        if (fault.on_parallel or fault.to_parallel_phase) and not section.z0m_ohm_per_km:
            raise SettingsError(f"section {section.name} has no parallel circuit: z0m_ohm_per_km is not set")


def _require_known(kind: str, names: Iterable[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            raise SettingsError(f"there is no {kind} {name!r}; choose from {', '.join(known)}")


def require_within(what: str, value: float, low: float, high: float) -> None:
    if not (math.isfinite(value) and low <= value <= high):
        span = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise SettingsError(f"{what} must be {span}, not {value:g}")
