"""From the terminals' bursts to the place where their fronts began."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from rtlocator.location.waves.arrivals import time_arrivals
from rtlocator.location.waves.ends import End, NoFrontError, read_end
from rtlocator.location.waves.fault_current import LATE_S, SURGE_S
from rtlocator.location.waves.lattice import longest_travel_s, travel_s
from rtlocator.location.waves.one_ended import locate_by_echoes
from rtlocator.location.waves.reflections import find_echoes
from rtlocator.location.waves.result import Guide, WaveResult
from rtlocator.location.waves.two_ended import METHOD as TWO_ENDED
from rtlocator.location.waves.two_ended import locate_by_arrivals
from rtlocator.model.block import NS_PER_S, Block
from rtlocator.model.line import Line
from rtlocator.model.report import Finding

_BEFORE_S = 400e-6
_FRONT_S = 250e-6  # holds a slow front, even at the lowest rate
_TIME_ZONE_NS = 900 * NS_PER_S
_SMOOTHING_SAMPLES = 1.5  # of the slowest recorder
_LEAST_SMOOTHING_S = 0.5e-6
_ECHO_REACH = 3.0  # in smoothings
_FINER = 0.55
_LOAD_OVER_REST = 5.0


def burst_span_s(line: Line) -> tuple[float, float, float]:
    """What to cut round an event's earliest trigger: before it, after it for a first report, and after it in full."""
    crossing_s = 1.15 * longest_travel_s(line)
    # A weak first front may pass one trigger by, and so lie a whole crossing before the earliest.
    return _BEFORE_S + crossing_s, crossing_s + _FRONT_S, max(3 * crossing_s + _FRONT_S, crossing_s + SURGE_S + LATE_S)


def locate_by_waves(
    line: Line, bursts: Mapping[str, Block], *, early: bool = False, guide: Guide | None = None
) -> WaveResult:
    """Judge bursts whose channels are named by role."""
    period_s = max((1 / block.rate_hz for block in bursts.values()), default=0.0)
    smoothing_s = max(_LEAST_SMOOTHING_S, _SMOOTHING_SAMPLES * period_s)
    location = _locate(line, bursts, smoothing_s, early, guide)
    place = location.place
    if place is None or location.method != TWO_ENDED:
        return location
    to_node_km = min(place.offset_km, place.section.length_km - place.offset_km)
    if 2 * to_node_km / place.section.wave_speed_km_per_s > _ECHO_REACH * smoothing_s:
        return location
    # So near a bus or junction, its echo merges with the front. Less smoothing parts them, at some cost in noise.
    finer = _locate(line, bursts, _FINER * smoothing_s, early, guide)
    if finer.place is None or finer.half_width_km is None or finer.method != TWO_ENDED:
        return location
    return replace(finer, half_width_km=finer.half_width_km + line.between_km(place, finer.place))


def _locate(
    line: Line, bursts: Mapping[str, Block], smoothing_s: float, early: bool, guide: Guide | None
) -> WaveResult:
    ends, findings = _read_ends(line, bursts, smoothing_s)
    if not ends:
        findings = findings or [Finding("wave_missing", None, "No terminal has a wave record of this event.")]
        return WaveResult(origin="unknown", findings=tuple(findings))
    ends = _without_doubtful_directions(line, ends, guide)
    timed = [end for end in ends if end.block.locked is not False]
    if len(ends) > 1:
        message = "The clock is not locked, so this end's arrival time is not compared with the others."
        findings += [Finding("clock_unlocked", end.name, message) for end in ends if end.block.locked is False]
    indices = {end.name: end.front.steepest for end in ends}
    location = None
    if len(timed) > 1:
        arrivals = time_arrivals(timed)
        indices |= {name: arrival.sample for name, arrival in arrivals.items()}
        location = locate_by_arrivals(line, _in_one_time_zone(timed), arrivals, early=early, guide=guide)
        if location is None:
            message = "No place explains the waves' arrival times: a clock or a wave speed is wrong."
            findings.append(Finding("wave_times_disagree", None, message))
    echoes = {end.name: [] if early else find_echoes(line, end) for end in ends}
    if location is None and early:
        findings.append(Finding("wave_ambiguous", None, "The first fronts alone do not give a place."))
        location = WaveResult(origin="unknown")
    elif location is None or (location.origin == "unknown" and not early):
        by_echoes = locate_by_echoes(line, ends, echoes, guide)
        location = by_echoes if location is None or by_echoes.origin == "line" else location
    names = list(line.terminals)
    waves: dict[str, Any] = {
        "arrivals_ns": {end.name: end.start_ns + round(indices[end.name] * NS_PER_S / end.rate_hz) for end in ends},
        "travel_time_s": travel_s(line, names[0], names[1]) if len(names) > 1 else longest_travel_s(line),
        "reflections_s": {name: [echo.delay_s for echo in heard] for name, heard in echoes.items()},
        "sustained": location.sustained,
        **location.analysis,
    }
    return replace(location, findings=(*location.findings, *findings), analysis={"waves": waves})


def _read_ends(line: Line, bursts: Mapping[str, Block], smoothing_s: float) -> tuple[list[End], list[Finding]]:
    ends, findings = [], []
    for name in [name for name in line.terminals if name in bursts]:
        try:
            ends.append(read_end(line, name, bursts[name], smoothing_s))
        except NoFrontError as reason:
            findings.append(Finding("wave_missing", name, f"The wave record at {name} {reason}."))
    return ends, findings


def _in_one_time_zone(ends: Sequence[End]) -> list[End]:
    zones = [round((end.start_ns - ends[0].start_ns) / _TIME_ZONE_NS) for end in ends]
    return [
        replace(end, start_ns=end.start_ns - zone * _TIME_ZONE_NS) if zone else end
        for end, zone in zip(ends, zones, strict=True)
    ]


def _without_doubtful_directions(line: Line, ends: list[End], guide: Guide | None) -> list[End]:
    """Reversed current transformers make a wave from the line look like one from the bus, and the other way round.

    The load before the event shows that one end is reversed, though not which. Arrival times must then decide alone.
    """
    loads = [complex(end.current[:32].sum()) / 32 for end in ends if end.current is not None]
    total = sum(loads)
    farads = 1e-9 * sum(section.c1_nf_per_km * section.length_km for section in line.sections)
    charging_a = 2 * math.pi * line.frequency_hz * farads * math.sqrt(2) * line.phase_voltage_v
    rest = min((abs(total - 2 * load) for load in loads), default=0.0)
    if abs(total) > _LOAD_OVER_REST * max(rest, charging_a / 2):
        return [replace(end, direction=None) for end in ends]
    if guide:
        return [replace(end, direction=None) if end.direction == "from_bus" else end for end in ends]
    return ends
