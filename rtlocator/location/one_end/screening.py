"""What can be ruled out before locating: events that are no fault, and faults that lie elsewhere."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from rtlocator.location.one_end import typical
from rtlocator.location.one_end.fault_type import has_displaced_neutral, has_sound_prefault, was_dead
from rtlocator.location.result import Cause, Location
from rtlocator.model.line import Line, Source
from rtlocator.model.phasors import NEGATIVE, POSITIVE, ZERO, EndPhasors, to_sequences
from rtlocator.model.report import Finding

_Ruling = tuple[Cause, str, str]
_BEHIND: _Ruling = (
    Cause.FAULT_ELSEWHERE,
    "fault_behind",
    "The fault current flows out of the line: the fault is behind {}.",
)
_LOAD_OR_FAULT: _Ruling = (
    Cause.UNKNOWN,
    "load_or_fault",
    "From {} alone, this could be load or a fault of high resistance.",
)


def screen(line: Line, terminal: str, end: EndPhasors, fault_type: str | None) -> Location | None:
    """A cause, or None for what looks like a fault ahead of the recorder."""
    ruling: _Ruling | None
    change = _change(end) if has_sound_prefault(line, end) else None
    if has_displaced_neutral(line, end):
        ruling = (
            Cause.UNKNOWN,
            "unearthed_neutral",
            "An earth fault moved the neutral at {} but draws too little current to be located.",
        )
    elif change is not None:
        ruling = _switching(line, end) or _elsewhere(line, terminal, change, without_load=True)
    else:
        ruling = None if was_dead(line, end) else _elsewhere(line, terminal, end, without_load=False)
    ruling = ruling or _load(line, terminal, end, change, fault_type)
    if ruling is None and change is None and fault_type == "ABC" and _flows_out(line, end):
        ruling = _BEHIND
    if ruling is None:
        return None
    cause, code, message = ruling
    return Location(
        cause=cause,
        fault_type=fault_type if code == "unearthed_neutral" else None,
        findings=(Finding(code, terminal, message.format(terminal)),),
    )


def shows_direction(line: Line, end: EndPhasors) -> bool:
    """A bolted three-phase fault at the bus leaves no voltage to compare with, unless it was recorded before."""
    if end.voltage is None:
        return False
    return has_sound_prefault(line, end) or bool(abs(end.voltage).max() > 0.02 * line.phase_voltage_v)


def _flows_out(line: Line, end: EndPhasors) -> bool:
    """A fault ahead takes active and reactive power."""
    if end.voltage is None or not shows_direction(line, end):
        return False
    power = np.vdot(end.current, end.voltage)
    return bool(power.real + power.imag < 0)


def could_be_behind(
    line: Line, terminal: str, end: EndPhasors, fault_type: str, fed: Mapping[str, str], sources: Mapping[str, Source]
) -> bool:
    """Currents alone have no direction, unless they exceed what the line could feed into a fault on its bus."""
    sound = has_sound_prefault(line, end)
    backfeed_a = abs(end.prefault_current).max() if sound and end.prefault_current is not None else 0.0
    for node in (node for node, role in fed.items() if role != "load"):
        source_ohm = sources[node].z1_ohm if node in sources else 0.3 * typical.source_ohm(line)
        backfeed_a += line.phase_voltage_v / abs(source_ohm + _path_ohm(line, terminal, node))
    current = abs(to_sequences((_change(end) if sound else end).current))
    # An unbalanced fault puts at most half the voltage into the negative sequence.
    return bool((current[POSITIVE] if fault_type == "ABC" else 2 * current[NEGATIVE]) < 1.15 * backfeed_a)


def _path_ohm(line: Line, start: str, end: str) -> complex:
    return sum((section.z1_ohm_per_km * section.length_km for section in line.path(start, end)), 0j)


def charging_s(line: Line) -> complex:
    nanofarads = sum(section.c1_nf_per_km * section.length_km for section in line.sections)
    return 2j * math.pi * line.frequency_hz * 1e-9 * nanofarads


def _change(end: EndPhasors) -> EndPhasors:
    assert end.prefault_current is not None
    voltage = None if end.voltage is None or end.prefault_voltage is None else end.voltage - end.prefault_voltage
    return replace(end, current=end.current - end.prefault_current, voltage=voltage)


def _switching(line: Line, end: EndPhasors) -> _Ruling | None:
    assert end.prefault_current is not None
    before, now, change = abs(end.prefault_current), abs(end.current), abs(end.current - end.prefault_current)
    beyond_charging, loaded = now, True
    if end.voltage is not None and end.prefault_voltage is not None:
        sag = abs(end.voltage - end.prefault_voltage).max() / line.phase_voltage_v
        if sag > 0.1 and change.max() < 0.2 * sag * before.max() + 4 * end.current_error_a:
            return (
                Cause.NO_FAULT,
                "vt_failure",
                "A voltage at {} changed while the currents did not: check the VT fuses.",
            )
        loaded = bool((abs(end.prefault_current - charging_s(line) * end.prefault_voltage) > 0.3 * before).all())
        if loaded:
            beyond_charging = np.minimum(now, abs(end.current - charging_s(line) * end.voltage))
    changed = change > 0.6 * change.max()
    left, was = beyond_charging[changed], before[changed]
    # Poles part at different current zeros, so a window may hold some of the later ones' current.
    if (left < 0.1 * was).any() and (left < (0.6 if loaded else 0.1) * was).all():
        return Cause.NO_FAULT, "breaker_opened", "The load current at {} stopped: a breaker or a conductor opened."
    return None


def _elsewhere(line: Line, terminal: str, end: EndPhasors, *, without_load: bool) -> _Ruling | None:
    current = to_sequences(end.current)
    section = line.sections_at(terminal)[0]
    voltage = None if end.voltage is None else to_sequences(end.voltage)
    if end.parallel_in is not None and section.z0m_ohm_per_km:
        own, parallel = current[ZERO], end.parallel_in / 3
        # Both terms point along the fault current, and one of them is large whatever the source's strength.
        forward = own + parallel
        if voltage is not None:
            forward -= voltage[ZERO] / (section.z0_ohm_per_km * line.length_km)
        margin = 0.03 * (abs(own) + abs(parallel)) + 0.02 * abs(current[POSITIVE]) + 3 * end.current_error_a
        if ((parallel - own) * forward.conjugate()).real > margin * abs(forward):
            return (
                Cause.FAULT_ELSEWHERE,
                "fault_on_parallel_circuit",
                "The residual currents at {} point to the other circuit.",
            )
    if voltage is None:
        return None
    if without_load and abs(current[NEGATIVE]) < 0.15 * abs(current[POSITIVE]):
        sequence = POSITIVE
        if abs(voltage[POSITIVE]) < 0.05 * line.phase_voltage_v:
            return None
    elif abs(current[NEGATIVE]) > 0.1 * abs(current[POSITIVE]):
        sequence = NEGATIVE
    else:
        return None
    # A fault ahead shows the source's impedance, negated. One behind shows the line and what it feeds.
    seen_ohm = voltage[sequence] / current[sequence]
    if (seen_ohm / (section.z1_ohm_per_km * section.length_km)).real > 0.3:
        return _BEHIND
    only_charging = abs(current[sequence] - charging_s(line) * voltage[sequence]) < 0.3 * abs(current[sequence])
    return _BEHIND if only_charging else None


def _load(
    line: Line, terminal: str, end: EndPhasors, change: EndPhasors | None, fault_type: str | None
) -> _Ruling | None:
    """One end cannot tell load from a fault that draws no more than load and leaves the voltage standing."""
    if fault_type is None:
        return Cause.NO_FAULT, "no_fault_current", "The currents at {} show no fault."
    added = to_sequences((change or end).current)
    heavy_a = typical.heavy_load_a(line)
    if abs(end.current).max() > heavy_a:
        return None
    bus_pu, lowest_pu = _voltages_pu(line, terminal, end)
    if lowest_pu < 0.75:
        sag_from_elsewhere = change is None and fault_type == "ABC" and lowest_pu > 0.7 * bus_pu
        return _LOAD_OR_FAULT if sag_from_elsewhere else None
    if fault_type == "ABC":
        if change is None:
            if abs(added[POSITIVE]) < 0.5 * heavy_a:
                return Cause.NO_FAULT, "energized", "The line carries balanced load or charging current at {}."
        elif abs(added[POSITIVE]) < 0.25 * heavy_a or abs(end.current).max() < abs(end.current - change.current).max():
            return Cause.NO_FAULT, "load_change", "The load at {} changed, equally in all phases."
    else:
        unbalance_a = 3 * abs(added[NEGATIVE])
        if unbalance_a < 0.04 * heavy_a:
            return Cause.NO_FAULT, "load_change", "The unbalance at {} is no more than load causes."
        if not typical.is_distribution(line) or unbalance_a > 0.25 * heavy_a:
            return None
    return _LOAD_OR_FAULT


def _voltages_pu(line: Line, terminal: str, end: EndPhasors) -> tuple[float, float]:
    """The lowest between phases: at the bus, and anywhere, were the current to flow on to the farthest end."""
    if end.voltage is None:
        return 1.0, 1.0
    line_ohm = max((_path_ohm(line, terminal, node) for node in line.nodes), key=abs)
    through = end.current - charging_s(line) * end.voltage / 2
    along = end.voltage - np.multiply.outer(np.linspace(0, 1, 5), line_ohm * through)
    between_pu = abs(along - along[:, [1, 2, 0]]) / (line.voltage_kv * 1e3)
    return float(between_pu[0].min()), float(between_pu.min())
