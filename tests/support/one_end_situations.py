"""Lines with one recorder, each short of something, and random faults on them solved by OpenDSS."""

from dataclasses import dataclass, replace

import numpy as np

from rtlocator.model.line import Line, Source, Terminal
from rtlocator.model.report import FAULT_TYPES
from rtlocator.simulation.scenario import Fault
from support import lines
from support.opendss import fault_phasors
from support.phasor_contest import ranking_of

SOURCES_110_KV = {"S": Source(0.5 + 5j, 0.9 + 7j), "R": Source(1.4 + 8j, 2 + 12j), "T": Source(1.5 + 12j, 2 + 15j)}
GENERATOR = Source(0.8 + 7.4j, 1.2 + 4.9j, power_mw=2.0)


def locate_from_one_end(line, terminal, end, sources, **course):
    return ranking_of(line, {terminal: end}, sources, **course).best.location


def without_prefault(end):
    return replace(end, prefault_current=None, prefault_voltage=None)


def without_voltages(end):
    return replace(end, voltage=None, prefault_voltage=None)


def with_delta_vts(end):
    voltage, before = end.voltage - end.voltage.mean(), end.prefault_voltage - end.prefault_voltage.mean()
    return replace(end, voltage=voltage, prefault_voltage=before, lacks_zero_sequence_voltage=True)


def without_parallel_current(end):
    return replace(end, parallel_in=None)


@dataclass(frozen=True)
class Situation:
    line: Line
    known: str  # the nodes whose sources the locator is told
    highest_ohm: float
    degrade: tuple = ()
    fault_types: tuple = FAULT_TYPES
    terminal: str = "S"

    @property
    def sources(self):
        return {node: self.line.sources[node] for node in self.known}


def _measured_at(line, terminal, nodes):
    sources = {node: SOURCES_110_KV[node] for node in nodes}
    return replace(line, terminals={terminal: Terminal(terminal)}, sources=sources)


_LONG = lines.one_ended_line(300.0)
_FEEDER = lines.radial_feeder()
_TO_EARTH = ("AG", "BG", "CG")
SITUATIONS = {
    "long line": Situation(_LONG, "SR", 25),
    "far source unknown": Situation(lines.one_ended_line(), "", 10),
    "no prefault": Situation(_LONG, "SR", 10, (without_prefault,)),
    "cable and overhead": Situation(_measured_at(lines.mixed_line(), "S", "SR"), "SR", 3),
    "from the far end": Situation(_measured_at(lines.mixed_line(), "R", "SR"), "S", 3, terminal="R"),
    "three sources": Situation(_measured_at(lines.three_terminal_line(), "S", "SRT"), "RT", 3),
    "double circuit": Situation(lines.double_circuit_line(), "", 50, fault_types=_TO_EARTH),
    "double circuit, between phases": Situation(lines.double_circuit_line(), "", 5, fault_types=("BC", "ABG", "ABC")),
    "double circuit, unmeasured": Situation(
        lines.double_circuit_line(), "SR", 5, (without_parallel_current,), _TO_EARTH
    ),
    "line without voltages": Situation(lines.one_ended_line(), "SR", 3, (without_voltages,)),
    "feeder": Situation(_FEEDER, "", 5),
    "feeder without prefault": Situation(_FEEDER, "", 3, (without_prefault,)),
    "lateral": Situation(lines.radial_feeder(lateral=True), "", 3),
    "generator": Situation(replace(_FEEDER, sources={**_FEEDER.sources, "J": GENERATOR}), "J", 3),
    "delta VTs": Situation(_FEEDER, "S", 3, (with_delta_vts,)),
    "delta VTs, source unknown": Situation(_FEEDER, "", 3, (with_delta_vts,), _TO_EARTH),
    "feeder without voltages": Situation(_FEEDER, "S", 2, (without_voltages,)),
    "magnitudes alone": Situation(_FEEDER, "S", 1, (without_voltages, without_prefault)),
}


def random_fault(situation, rng):
    line = situation.line
    section = line.sections[rng.integers(len(line.sections))]
    return Fault(
        fault_type=str(rng.choice(situation.fault_types)),
        section=section.name,
        distance_km=line.node_km(section.start) + rng.uniform(0.03, 0.9) * section.length_km,
        resistance_ohm=rng.uniform(0, situation.highest_ohm),
    )


def measure(situation, fault, rng, *, imperfect=False):
    """With `imperfect`, the true line, sources and instruments are off by draws from the line's tolerances."""
    line = drawn_line(situation, rng) if imperfect else situation.line
    end = fault_phasors(line, fault, load_angle_deg=rng.uniform(-15, 15), bus_capacitance_nf=0)[situation.terminal]
    if imperfect:
        tolerances = line.tolerances
        vt, ct = (_gain(rng, p, p, 3) for p in (tolerances.voltage_percent, tolerances.current_percent))
        end = replace(end, voltage=end.voltage * vt, prefault_voltage=end.prefault_voltage * vt)
        end = replace(end, current=end.current * ct, prefault_current=end.prefault_current * ct)
    for degrade in situation.degrade:
        end = degrade(end)
    return end


def _gain(rng, percent, angle_percent, size=None):
    return (1 + rng.normal(0, percent / 196, size)) * np.exp(1j * rng.normal(0, angle_percent / 196, size))


def drawn_line(situation, rng):
    line, tolerances = situation.line, situation.line.tolerances
    z1, z0 = (complex(_gain(rng, percent, percent / 2)) for percent in (tolerances.z1_percent, tolerances.z0_percent))
    sections = tuple(
        replace(
            s,
            z1_ohm_per_km=s.z1_ohm_per_km * z1,
            z0_ohm_per_km=s.z0_ohm_per_km * z0,
            z0m_ohm_per_km=s.z0m_ohm_per_km * z0,
        )
        for s in line.sections
    )
    sources = {}
    for node, source in line.sources.items():
        percent = tolerances.source_percent if node in situation.known else 40
        z1, z0 = map(complex, _gain(rng, percent, min(percent / 3, 8), 2))
        sources[node] = replace(source, z1_ohm=source.z1_ohm * z1, z0_ohm=source.z0_ohm * z0)
    return replace(line, sections=sections, sources=sources)
